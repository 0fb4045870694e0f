/**
 * Finds the users of an image file that its write lock does not show. A block device needs none of
 * this, since the kernel refuses to open it exclusively. Without Linux's /proc, nothing is found.
 */
import { FsError, HammerfsError } from "../core/errors.ts";
import { decodeName } from "../core/names.ts";
import { host, type HostStat, system } from "./host/host.ts";
import { closing } from "./host/system.ts";

/** For a file that is about to be formatted or replaced, and that the caller has not yet opened. */
export function refuseIfInUse(path: string): void {
  const file = host.stat(path);
  if (!file?.ino || (file.type !== "file" && file.type !== "block")) return;
  const isFile = (other: string): boolean => {
    const stat = orNothing(() => host.stat(other));
    return stat?.ino === file.ino && stat.dev === file.dev;
  };
  const use = mountOf(isFile) ?? loopOf(isFile) ?? lockOf(file);
  if (use) throw new FsError("EBUSY", `${path} is ${use}`);
}

/** A FUSE mount gives its image as its source. One that only reads takes no lock. */
function mountOf(isFile: (path: string) => boolean): string | undefined {
  for (const line of textOf("/proc/self/mounts").split("\n")) {
    const [source, directory, type] = line.split(" ").map((field) =>
      field.replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(parseInt(octal, 8)))
    );
    if (!type?.startsWith("fuse")) continue;
    const names = [source, ...source.replace(/@[^/]*(\/.*)?$/, "").split(":")];
    if (names.some((name) => name.startsWith("/") && isFile(name))) {
      return `mounted on ${directory}`;
    }
  }
  return undefined;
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
