/**
 * Finds the users of a volume that neither its write lock nor an exclusive open shows. Without
 * Linux's /proc and /sys, nothing is found.
 */
import { FsError, HammerfsError } from "../../core/fs/errors.ts";
import { decodeName } from "../../core/fs/names.ts";
import { host, type HostStat, system } from "../host/host.ts";
import { mountsOfVolume } from "../host/mount_table.ts";
import { closing } from "../host/system.ts";

/** For a file that is about to be formatted, repaired or replaced. */
export function refuseIfInUse(path: string): void {
  const file = host.stat(path);
  if (!file?.ino) return;
  // A mount that only reads takes no lock.
  const [mount] = mountsOfVolume(path);
  if (mount) throw new FsError("EBUSY", `${path} is mounted on ${mount.mountPoint}`);
  const isFile = (other: string): boolean => {
    const stat = orNothing(() => host.stat(other));
    return stat?.ino === file.ino && stat.dev === file.dev;
  };
  const use = loopOf(isFile) ?? lockOf(file);
  if (use) throw new FsError("EBUSY", `${path} is ${use}`);
}

function loopOf(isFile: (path: string) => boolean): string | undefined {
  const names = orNothing(() => closing(system().cwd.openDirectory("/sys/block"), (d) => d.list()));
  const loop = names?.find((name) =>
    name.startsWith("loop") && isFile(textOf(`/sys/block/${name}/loop/backing_file`).slice(0, -1))
  );
  return loop && `attached to /dev/${loop}`;
}

/** QEMU marks its disks with record locks, which flock(2) does not see. */
function lockOf({ dev, ino }: HostStat): string | undefined {
  const [major, minor] = [dev & 0xffff_ffffn, dev >> 32n].map((n) =>
    n.toString(16).padStart(2, "0")
  );
  const isLocked = textOf("/proc/locks").split("\n")
    .some((line) => /POSIX|OFDLCK/.test(line) && line.includes(` ${major}:${minor}:${ino} `));
  return isLocked ? "in use by another program, which has locked it" : undefined;
}

function textOf(path: string): string {
  return orNothing(() => decodeName(host.readFile(path))) ?? "";
}

function orNothing<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch (error) {
    if (error instanceof HammerfsError) return undefined;
    throw error;
  }
}
