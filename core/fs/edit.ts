/** What rm, mkdir, mv and ln do. File flags are honoured, and the caller acts as root. */
import { FsError, hasCode } from "./errors.ts";
import type { DirectoryEntry, FileSystem, NewInode } from "./filesystem.ts";
import { isPlainName } from "./names.ts";
import { isSpecialName, lookupStored } from "./suffix.ts";
import { Access } from "./access.ts";
import { type RemovalOptions, removeEntry } from "./removal.ts";
import { findPath, lookupName, type Parent, resolveParent, resolvePath } from "./paths.ts";

export interface RemoveOptions extends RemovalOptions {
  /** Remove an empty directory. */
  directory?: boolean;
  ignoreMissing?: boolean;
}

export function removePath(fs: FileSystem, path: string, options: RemoveOptions = {}): void {
  let entry;
  try {
    entry = findEntry(fs, path, "removed");
  } catch (error) {
    if (options.ignoreMissing && hasCode(error, "ENOENT", "ENOTDIR")) return;
    throw error;
  }
  if (entry.type === "directory" && !options.recursive && !options.directory) {
    throw new FsError("EISDIR", "is a directory; remove it with -r");
  }
  removeEntry(fs, new Access(fs), entry, options);
}

export interface MakeDirectoryOptions {
  /** Of the last directory. Default: 0777 less the `umask`. */
  mode?: number;
  /** Default: 022. */
  umask?: number;
  /** Make missing parents, and accept a directory that exists. */
  parents?: boolean;
}

export function makeDirectory(
  fs: FileSystem,
  path: string,
  options: MakeDirectoryOptions = {},
): void {
  const { umask = 0o022, mode = 0o777 & ~umask, parents = false } = options;
  const make = (path: string, mode: number): boolean => {
    const { directory, name } = resolveParent(fs, path);
    if (lookupName(fs, directory, name)) return false;
    createOwned(fs, directory, name, { type: "directory", mode });
    return true;
  };
  // Each slash that has a name before it and another after it ends the path of a parent.
  for (const { index } of parents ? path.matchAll(/(?<=[^/])\/+(?=[^/])/g) : []) {
    make(path.slice(0, index), 0o777 & ~umask | 0o300);
  }
  if (make(path, mode)) return;
  if (!parents || findPath(fs, path)?.type !== "directory") throw new FsError("EEXIST");
}

/** Returns false, having done nothing, if `to` exists and `replace` is off. */
export function movePath(fs: FileSystem, from: string, to: string, replace = true): boolean {
  const source = findEntry(fs, from, "moved");
  const { directory, name, slash } = resolveParent(fs, to);
  const existing = lookupName(fs, directory, name);
  if (existing && !replace) return false;
  if (existing?.ino === source.ino) throw new FsError("EINVAL", "both names are the same file");
  if (!isPlainName(name)) throw new FsError("EBUSY", "'.', '..' and the root cannot be replaced");
  if (slash && source.type !== "directory") throw new FsError("ENOTDIR");
  try {
    new Access(fs).rename(source.directory, source.name, directory, name);
  } catch (error) {
    if (!hasCode(error, "EINVAL")) throw error;
    throw new FsError("EINVAL", "a directory cannot be moved into itself");
  }
  return true;
}

/** Makes `path` another name of the file at `existing`, which may be a symlink. */
export function makeHardLink(
  fs: FileSystem,
  existing: string,
  path: string,
  replace = false,
): void {
  const { ino, type } = resolvePath(fs, existing, { follow: false });
  if (type === "directory") throw new FsError("EPERM", "a directory cannot have hard links");
  const place = resolveParent(fs, path);
  if (replace && lookupName(fs, place.directory, place.name)?.ino === ino) return;
  put(fs, place, replace, (name) => new Access(fs).link(ino, place.directory, name));
}

export function makeSymlink(fs: FileSystem, target: string, path: string, replace = false): void {
  const place = resolveParent(fs, path);
  put(fs, place, replace, (name) => {
    createOwned(fs, place.directory, name, { type: "symlink", mode: 0o777, target });
  });
}

/**
 * Unless `inode` says otherwise, it belongs to the owner of its directory: the ids of whoever edits
 * an image mean nothing inside it.
 */
export function createOwned(
  fs: FileSystem,
  directory: number,
  name: string,
  inode: NewInode & { mode: number },
): number {
  const { uid, gid } = fs.stat(directory);
  return new Access(fs).create(directory, name, { uid, gid, ...inode });
}

/** A free name, under which a file can be completed before it replaces another. */
export function draftName(fs: FileSystem, directory: number): string {
  for (let serial = 0;; serial++) {
    const name = `.hammerfs-${serial}.tmp`;
    if (!fs.lookup(directory, name)) return name;
  }
}

function put(fs: FileSystem, place: Parent, replace: boolean, make: (name: string) => void): void {
  const { directory, name, slash } = place;
  const existing = lookupName(fs, directory, name);
  if (existing && !replace) throw new FsError("EEXIST");
  if (existing?.type === "directory") throw new FsError("EISDIR", "is a directory");
  if (slash) throw new FsError(existing ? "ENOTDIR" : "ENOENT");
  if (!existing) return make(name);
  const draft = draftName(fs, directory);
  make(draft);
  try {
    new Access(fs).rename(directory, draft, directory, name);
  } catch (error) {
    fs.unlink(directory, draft);
    throw error;
  }
}

/** The entry that a path names. A symlink is never followed, not even before a slash. */
function findEntry(fs: FileSystem, path: string, verb: string): Parent & DirectoryEntry {
  const place = resolveParent(fs, path);
  if (!isPlainName(place.name)) {
    throw new FsError("EINVAL", `'.', '..' and the root cannot be ${verb}`);
  }
  const entry = lookupName(fs, place.directory, place.name);
  if (!entry) throw new FsError("ENOENT");
  if (isSpecialName(fs, place.name) && !lookupStored(fs, place.directory, place.name)) {
    throw new FsError("EROFS", `names a PFS or the past, which cannot be ${verb}`);
  }
  if (place.slash && entry.type !== "directory") throw new FsError("ENOTDIR");
  return { ...place, ...entry };
}
