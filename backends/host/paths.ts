/** Finds the mount that a host path leads into, without a system call that the caller cannot risk. */
import { isRemoteDisk } from "../cluster/address.ts";
import { host, system } from "./host.ts";
import { isOurs, mountAt, type MountEntry, type OurMount, readMountTable } from "./mount_table.ts";
import { FsError } from "../../core/fs/errors.ts";
import { joinPath, splitPath } from "../../core/fs/names.ts";
import { MAX_SYMLINKS } from "../../core/fs/paths.ts";

/** Where the symlink at an absolute path points. Undefined for anything else, or nothing. */
export type LinkReader = (path: string, isLast: boolean) => string | undefined;

/** The path, absolute and without symlinks, `.` or `..`. It need not exist. */
export function canonical(path: string, readLink: LinkReader, cwd: () => string): string {
  const pending = (path.startsWith("/") ? path : `${cwd()}/${path}`).split("/").reverse();
  let reached = "/";
  for (let links = 0; pending.length > 0;) {
    const name = pending.pop()!;
    if (name === "..") reached = splitPath(reached)[0];
    if (name === "" || name === "." || name === "..") continue;
    const next = joinPath(reached, name);
    const target = readLink(next, pending.length === 0);
    if (target === undefined) reached = next;
    else {
      if (++links > MAX_SYMLINKS) throw new FsError("ELOOP").during("open", path);
      if (target.startsWith("/")) reached = "/";
      pending.push(...target.split("/").reverse());
    }
  }
  return reached;
}

export function readHostLink(path: string, from = system().cwd): string | undefined {
  try {
    return from.readlink(path);
  } catch (error) {
    if (error instanceof FsError) return undefined;
    throw error;
  }
}

/** The working directory, with bytes that are not UTF-8 kept. */
export function workingDirectory(): string {
  return readHostLink("/proc/self/cwd") ?? Deno.cwd();
}

/** Like `canonical`. A last name that lies in one of our mounts stands for itself. */
export function placeOf(path: string, table: readonly MountEntry[]): string {
  const readLink: LinkReader = (link, isLast) => {
    const mount = mountAt(table, link);
    // A mount point is no symlink, and asking would wait for a server that may be stuck.
    const isSettled = isOurs(mount) && (isLast || mount.mountPoint === link);
    return isSettled ? undefined : readHostLink(link);
  };
  return canonical(path, readLink, workingDirectory);
}

/** The mount of ours that a path lies in. */
export function mountHolding(path: string): OurMount | undefined {
  const table = readMountTable();
  if (table.length === 0 || path === "" || isRemoteDisk(path)) return undefined;
  const mount = mountAt(table, placeOf(path, table));
  return isOurs(mount) ? mount : undefined;
}

/** Only root and a mount's owner may administer it. */
export function mayAdminister({ uid }: OurMount): boolean {
  return host.uid() === 0 || host.uid() === uid;
}
