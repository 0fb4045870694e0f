/** Finds the file systems that hammerfs has mounted, and asks their servers how they are. */
import { HammerfsError, InputError } from "../../core/fs/errors.ts";
import type { FormatName } from "../../core/fs/volume.ts";
import type { HammerCounters } from "../../core/hammer/ondisk/counters.ts";
import { isOurs, mountAt, type OurMount, readMountTable } from "../host/mount_table.ts";
import { launcherForNode } from "../host/program.ts";
import { mayAdminister, mountHolding, placeOf } from "../host/paths.ts";
import type { AccessOptions } from "../images/access.ts";
import { mountOfLocation } from "../images/location.ts";
import { runCommand } from "./by_command.ts";
import { type Description, notAllowed, reach, tryToDescribe } from "./channel.ts";

/** One mount. */
export interface MountInfo {
  /** The location that is mounted, with absolute paths. */
  source: string;
  /** The absolute path of the directory that it is mounted on. */
  mountPoint: string;
  /** The format of the file system. */
  type: FormatName;
  /** Whether it refuses writes, by its options or after a device error. */
  readOnly: boolean;
  /** The user who mounted it. */
  uid: number;
  /** The device error after which it refuses all writes. */
  error?: string;
}

/** What the server of a HAMMER file system has done since it opened the volume. */
export interface MountCounters extends HammerCounters {
  /** The kernel's requests that it has answered. */
  requests: number;
}

/** Every mount that hammerfs has made on this machine, as far as this process can see. */
export async function listMounts(): Promise<MountInfo[]> {
  const launcher = launcherForNode();
  if (launcher) return JSON.parse(await runCommand([launcher, "mount"], { json: true }, [], {}));
  return await Promise.all(
    readMountTable().filter(isOurs).map(async (mount) => {
      // The kernel may not know yet that a server has stopped writing.
      const error = (await tryToDescribe(mount))?.stoppedBy;
      return error === undefined ? infoOf(mount) : { ...infoOf(mount), readOnly: true, error };
    }),
  );
}

/** Whether a location is a path in one of hammerfs's mounts, and not one in an image. */
export function isInMount(location: string): boolean {
  return mountOfLocation(location) !== undefined;
}

/**
 * One mount point for each mounted file system of a format that this user may administer. Where a
 * file system is mounted several times, a writable mount is preferred.
 */
export function mountedFileSystems(type: FormatName, options: AccessOptions = {}): string[] {
  const mounts = readMountTable().filter(isOurs).filter((mount) => mount.type === type);
  return [...onePerServer(mounts, options).values()].map(({ mountPoint }) => mountPoint);
}

/**
 * The counters of each mounted HAMMER file system that this user may administer, by the process id
 * of its server. With `path`, only those of the mount that holds it.
 */
export async function mountCounters(
  path?: string,
  options: AccessOptions = {},
): Promise<Map<number, MountCounters>> {
  const mounts = (path === undefined ? readMountTable() : [mountHolding(path)])
    .filter(isOurs).filter(({ type }) => type === "hammer");
  if (mounts.length === 0) {
    throw new InputError(`no HAMMER file system is mounted${path ? ` at ${path}` : ""}`);
  }
  const totals = new Map<number, MountCounters>();
  for (const [pid, mount] of onePerServer(mounts, options)) {
    const { counters } = await reach(mount).askOnce<Description>({ do: "describe" });
    if (counters) totals.set(pid, counters);
  }
  if (totals.size === 0) throw new InputError("no mounted HAMMER file system has a server");
  return totals;
}

export function infoOf({ source, mountPoint, type, uid, options }: OurMount): MountInfo {
  return { source, mountPoint, type, readOnly: options.includes("ro"), uid };
}

/** The mount of ours whose mount point the path is. */
export function mountOn(path: string): OurMount | undefined {
  const table = readMountTable();
  const place = placeOf(path.replace(/(?<=[^/])\/+$/, ""), table);
  const mount = mountAt(table, place);
  return isOurs(mount) && mount.mountPoint === place && path !== "" ? mount : undefined;
}

export function notMounted(text: string): InputError {
  return new InputError(`${text} is not mounted by hammerfs`);
}

/** The keys are the servers' process ids. */
function onePerServer(mounts: OurMount[], { onError }: AccessOptions): Map<number, OurMount> {
  const allowed = mounts.filter(mayAdminister);
  if (mounts.length > 0 && allowed.length === 0) throw notAllowed(mounts[0].mountPoint);
  const chosen = new Map<number, OurMount>();
  for (const mount of allowed) {
    try {
      const channel = reach(mount);
      const { pid } = channel.socket.peer();
      channel.close();
      const isBetter = chosen.get(pid)?.options.includes("ro") && !mount.options.includes("ro");
      if (isBetter ?? true) chosen.set(pid, mount);
    } catch (error) {
      if (!onError || !(error instanceof HammerfsError)) throw error;
      onError(error);
    }
  }
  return chosen;
}
