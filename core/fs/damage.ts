/** How a walk of an image tells a damaged file, which it can pass over, from any other failure. */
import { CorruptionError, type FsError, hasCode } from "./errors.ts";
import type { FileSystem, InodeStat } from "./filesystem.ts";

/** Told of each file that cannot be read, by its path within the tree. The walk then goes on. */
export type DamageListener = (error: FsError, path: string) => void;

/** Whether a failure to read concerns one file, so that the others may still be read. */
export function isDamage(error: unknown): error is FsError {
  return hasCode(error, "EIO", "ENOENT", "ENOTSUP");
}

/** The inode that a directory lists. A crash can leave the entry without it. */
export function statEntry(fs: FileSystem, ino: number): InodeStat {
  const stat = statIfPresent(fs, ino);
  if (!stat) throw new CorruptionError("the entry has no inode");
  return stat;
}

/** As `statEntry`, but undefined for an entry without an inode. */
export function statIfPresent(fs: FileSystem, ino: number): InodeStat | undefined {
  try {
    return fs.stat(ino);
  } catch (error) {
    if (hasCode(error, "ENOENT")) return undefined;
    throw error;
  }
}

/** Where a symlink points. A crash can leave it with no target, or with zeros for one. */
export function readTarget(fs: FileSystem, ino: number): string {
  const target = fs.readlink(ino);
  if (target === "" || target.includes("\0")) {
    throw new CorruptionError("the symlink has no target");
  }
  return target;
}

export type Inspected = InodeStat & { target?: string };

/** An inode with its target, if it is a symlink. Throws if either is damaged. */
export function inspectEntry(fs: FileSystem, ino: number): Inspected {
  const stat = statEntry(fs, ino);
  return stat.type === "symlink" ? { ...stat, target: readTarget(fs, ino) } : stat;
}
