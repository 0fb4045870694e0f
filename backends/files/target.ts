/**
 * What copying, moving and linking share. Their target is either the new name of one source, or a
 * directory that each source goes into.
 */
import { about, FsError, hasCode, InputError } from "../../core/fs/errors.ts";
import type { FileSystem } from "../../core/fs/filesystem.ts";
import { splitPath } from "../../core/fs/names.ts";
import { findPath } from "../../core/fs/paths.ts";
import type { Loss } from "../../core/tree/losses.ts";
import type { AccessOptions, Location } from "../images/access.ts";

/** The options that `copy`, `move` and `link` share. */
export interface TransferOptions extends AccessOptions {
  /** Take the target as the new name, even if it is a directory. */
  noTargetDirectory?: boolean;
}

/** The result of `copy` and `link`. */
export interface TransferReport {
  /** What the target cannot hold, or DragonFly cannot read. `onWarning` has heard of each. */
  losses: Loss[];
}

/** Whether the sources go into the target. Throws if there are several and they cannot. */
export function goesInto(
  sources: readonly string[],
  target: string,
  isDirectory: boolean,
  { noTargetDirectory }: TransferOptions,
): boolean {
  const several = sources.length > 1;
  if (several && noTargetDirectory) throw new InputError("-T takes exactly one source");
  if (several && !isDirectory) throw new FsError("ENOTDIR").during("stat", target);
  return isDirectory && !noTargetDirectory;
}

export function isDirectoryAt(fs: FileSystem, { text, path }: Location, follow = true): boolean {
  try {
    return about(text, () => findPath(fs, path, { follow }))?.type === "directory";
  } catch (error) {
    // A symlink that leads nowhere can still be replaced.
    if (hasCode(error, "ENOENT", "ENOTDIR", "ELOOP")) return false;
    throw error;
  }
}

/** The name that a source gets in a directory. A root, `.` and `..` have none, and merge with it. */
export function lastName(path: string): string {
  const [, name] = splitPath(path.replace(/\/+$/, ""));
  return name === "." || name === ".." ? "" : name;
}
