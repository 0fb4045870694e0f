/** Puts attributes on host files, and reports those that the host or the user's rights refuse. */
import { hasCode } from "../../core/fs/errors.ts";
import type { Attributes } from "../../core/fs/filesystem.ts";
import { system } from "./host.ts";
import type { HostDirectory, HostFile, HostInode } from "./system.ts";

const SET_ID = 0o6000;

/** Whether the call worked. A refusal is an answer here; any other failure is thrown. */
export function permitted(call: () => void): boolean {
  try {
    call();
    return true;
  } catch (error) {
    // EINVAL is what a user namespace says of an id that it does not map.
    if (hasCode(error, "EPERM", "EACCES", "EINVAL", "ENOTSUP")) return false;
    throw error;
  }
}

/** Returns whether the owner is kept in full. If it is not, the group alone may be. */
function restoreOwner(inode: HostInode, { uid, gid }: Partial<Attributes>): boolean {
  if (uid === undefined && gid === undefined) return true;
  if (permitted(() => inode.setOwner(uid ?? -1, gid ?? -1))) return true;
  if (gid !== undefined) permitted(() => inode.setOwner(-1, gid));
  return false;
}

/**
 * Saves a chown for each file. All the new files of a directory start with the same owner, so if
 * the call changed nothing for the first (the owner was right, or it was refused), it is skipped
 * for the rest.
 */
export class NewFileOwners {
  #last?: { directory: HostDirectory; uid?: number; gid?: number; answer?: boolean };

  /** Returns whether the owner is kept in full. */
  restore(file: HostFile, directory: HostDirectory, attributes: Partial<Attributes>): boolean {
    const [{ uid, gid }, last] = [attributes, this.#last];
    if (last?.directory === directory && last.uid === uid && last.gid === gid) {
      return last.answer ?? restoreOwner(file, attributes);
    }
    const before = file.stat();
    const isOwned = restoreOwner(file, attributes);
    const after = isOwned ? attributes : file.stat();
    const isUnchanged = after.uid === before.uid && after.gid === before.gid;
    this.#last = { directory, uid, gid, answer: isUnchanged ? isOwned : undefined };
    return isOwned;
  }
}

/** The mode goes last: a new owner clears set-id bits, and the mode may bar any further call. */
export function restoreAttributes(
  inode: HostInode,
  attributes: Partial<Attributes>,
  lose: (what: string) => void,
  owned: boolean = restoreOwner(inode, attributes),
): void {
  const { mode, atimeUs, mtimeUs } = attributes;
  if (!owned) lose("owners");
  if (mtimeUs !== undefined) {
    if (!permitted(() => inode.setTimes(atimeUs ?? mtimeUs, mtimeUs))) lose("times");
    else if (mtimeUs % system().timeResolutionUs !== 0) lose("times finer than a millisecond");
  }
  if (mode !== undefined) {
    // They would hand out the rights of whoever runs this, instead of the true owner's.
    const kept = owned ? mode : mode & ~SET_ID;
    if (kept !== mode) lose("set-id bits");
    if (!permitted(() => inode.setMode(kept))) lose("modes");
  }
}

/** For a regular file or a directory, when nothing more is to be done to it. */
export function restoreFlags(
  directory: HostDirectory,
  name: string,
  flags: number,
  lose: (what: string) => void,
): void {
  const known = flags & system().flags;
  const set = (some: number): boolean => permitted(() => directory.setFlags(name, some));
  if (known !== 0 && set(known)) {
    if (known !== flags) lose("file flags");
    return;
  }
  // The flags of the lower half are the owner's to set, and need no privilege.
  if (known & 0xffff) set(known & 0xffff);
  lose("file flags");
}
