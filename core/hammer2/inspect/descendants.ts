/** Walks a directory tree for the directives that take -r. */
import { type DamageListener, isDamage, statEntry } from "../../fs/damage.ts";
import { CorruptionError } from "../../fs/errors.ts";
import type { DirectoryEntry, FileSystem } from "../../fs/filesystem.ts";
import { checkPathLimits } from "../../fs/limits.ts";
import { compareNames, joinPath } from "../../fs/names.ts";

/**
 * Everything below a directory, parents first and in order of name, with paths relative to it. A
 * file or directory that cannot be read goes to `onDamage`, and the walk goes on.
 */
export function* descendants(
  fs: FileSystem,
  directory: number,
  onDamage: DamageListener,
): Generator<{ path: string; ino: number }> {
  const entered = new Set<number>();
  const waiting = [{ path: "", ino: directory, isDirectory: true }];
  for (let next = waiting.pop(); next; next = waiting.pop()) {
    const { path, ino, isDirectory } = next;
    try {
      statEntry(fs, ino);
    } catch (error) {
      if (!isDamage(error)) throw error;
      onDamage(error, path);
      continue;
    }
    if (path !== "") yield { path, ino };
    if (!isDirectory) continue;
    checkPathLimits(path);
    const entries: DirectoryEntry[] = [];
    try {
      if (entered.has(ino)) throw new CorruptionError(`directory ${ino} is reached a second time`);
      entered.add(ino);
      for (const entry of fs.readdir(ino)) entries.push(entry);
    } catch (error) {
      if (!isDamage(error)) throw error;
      onDamage(error, path);
    }
    for (const { name, ino, type } of entries.sort((a, b) => compareNames(b.name, a.name))) {
      waiting.push({ path: joinPath(path, name), ino, isDirectory: type === "directory" });
    }
  }
}
