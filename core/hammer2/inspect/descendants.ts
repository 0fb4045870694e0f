/** Walks a directory tree for the directives that take -r. */
import { CorruptionError, type FsError, hasCode } from "../../fs/errors.ts";
import type { DirectoryEntry, FileSystem } from "../../fs/filesystem.ts";
import { checkPathLimits } from "../../fs/limits.ts";
import { compareNames, joinPath } from "../../fs/names.ts";

/**
 * Everything below a directory, parents first and in order of name, with paths relative to it. A
 * directory that cannot be read goes to `onDamage`, and the walk goes on.
 */
export function* descendants(
  fs: FileSystem,
  directory: number,
  onDamage: (error: FsError, path: string) => void,
): Generator<{ path: string; ino: number }> {
  const entered = new Set<number>();
  const waiting = [{ path: "", ino: directory, isDirectory: true }];
  for (let next = waiting.pop(); next; next = waiting.pop()) {
    const { path, ino, isDirectory } = next;
    if (path !== "") yield { path, ino };
    if (!isDirectory) continue;
    checkPathLimits(path);
    const entries: DirectoryEntry[] = [];
    try {
      if (entered.has(ino)) throw new CorruptionError(`directory ${ino} is reached a second time`);
      entered.add(ino);
      for (const entry of fs.readdir(ino)) entries.push(entry);
    } catch (error) {
      if (!hasCode(error, "EIO", "ENOTSUP")) throw error;
      onDamage(error, path);
    }
    for (const { name, ino, type } of entries.sort((a, b) => compareNames(b.name, a.name))) {
      waiting.push({ path: joinPath(path, name), ino, isDirectory: type === "directory" });
    }
  }
}
