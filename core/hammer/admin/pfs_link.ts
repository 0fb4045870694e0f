/** Finds the symlink that leads to a PFS (pseudo file system). Nothing records where it is. */
import { hasCode } from "../../fs/errors.ts";
import { joinPath } from "../../fs/names.ts";
import { isDamage } from "../../fs/damage.ts";
import { findPath, resolveParent } from "../../fs/paths.ts";
import type { HammerFileSystem } from "../api.ts";
import { parseSuffix } from "../../fs/suffix.ts";
import type { LinkPlace } from "./pfs_life.ts";

const LINK_DIRECTORIES = ["/pfs", "/", "/var", "/usr"];

/** The path of the link to a PFS, if it is in one of the usual places. `fs` is PFS 0. */
export function findPfsLink(fs: HammerFileSystem, id: number): string | undefined {
  for (const path of LINK_DIRECTORIES) {
    const directory = findDirectory(fs, path);
    if (directory === undefined) continue;
    const names = [...fs.readdir(directory)].filter(({ ino, type }) => {
      const suffixed = type === "symlink" ? parseSuffix(targetIfSound(fs, ino)) : undefined;
      return suffixed?.pfs === id && suffixed.tid === undefined;
    }).map(({ name }) => name);
    if (names.length > 0) return joinPath(path, names.sort()[0]);
  }
  return undefined;
}

/** Where `findPfsLink` finds the link. One that outlived its PFS would lead into the next of its id. */
export function placeOfPfsLink(fs: HammerFileSystem, id: number): LinkPlace | undefined {
  const path = findPfsLink(fs, id);
  return path === undefined ? undefined : { fs, ...resolveParent(fs, path) };
}

function targetIfSound(fs: HammerFileSystem, ino: number): string {
  try {
    return fs.readlink(ino);
  } catch (error) {
    if (isDamage(error)) return "";
    throw error;
  }
}

/** The inode number of the directory at a path, if there is one. */
export function findDirectory(fs: HammerFileSystem, path: string): number | undefined {
  try {
    const entry = findPath(fs, path);
    return entry?.type === "directory" ? entry.ino : undefined;
  } catch (error) {
    if (hasCode(error, "ENOENT", "ENOTDIR")) return undefined;
    throw error;
  }
}
