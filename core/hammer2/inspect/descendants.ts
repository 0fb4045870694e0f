import { CorruptionError } from "../../errors.ts";
import type { FileSystem } from "../../filesystem.ts";
import { checkPathLimits } from "../../limits.ts";
import { compareNames, joinPath } from "../../names.ts";

/** Everything below a directory, parents first and in order of name, with paths relative to it. */
export function* descendants(
  fs: FileSystem,
  directory: number,
): Generator<{ path: string; ino: number }> {
  const entered = new Set<number>();
  const waiting = [{ path: "", ino: directory, isDirectory: true }];
  for (let next = waiting.pop(); next; next = waiting.pop()) {
    const { path, ino, isDirectory } = next;
    if (path !== "") yield { path, ino };
    if (!isDirectory) continue;
    if (entered.has(ino)) throw new CorruptionError(`directory ${ino} is reached a second time`);
    entered.add(ino);
    checkPathLimits(path);
    const entries = [...fs.readdir(ino)].sort((a, b) => compareNames(b.name, a.name));
    for (const { name, ino, type } of entries) {
      waiting.push({ path: joinPath(path, name), ino, isDirectory: type === "directory" });
    }
  }
}
