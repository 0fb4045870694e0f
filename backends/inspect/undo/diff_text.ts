/** What `diff -N -r -u` prints, for two files or directories of one file system. */
import { MiB } from "../../../core/base/size.ts";
import type { FsError } from "../../../core/fs/errors.ts";
import type { FileSystem, InodeStat } from "../../../core/fs/filesystem.ts";
import { decodeName, joinPath } from "../../../core/fs/names.ts";
import { type DamageListener, isDamage } from "../../../core/fs/damage.ts";
import { compareTrees } from "../../../core/tree/diff.ts";
import { unifiedHunks } from "./line_diff.ts";

/** Both texts are held in memory, so larger ones are only said to differ. */
const MAX_TEXT_BYTES = 64 * MiB;

export interface Side {
  path: string;
  /** Undefined where there is nothing, which counts as empty. */
  ino: number | undefined;
}

export interface DiffOptions {
  /** Makes a path fit to print. */
  show: (path: string) => string;
  /** Told of each file below a directory that cannot be read. The others are still compared. */
  onDamage: DamageListener;
}

/** The text, in pieces. */
export function* diffText(
  fs: FileSystem,
  sides: readonly Side[],
  { show, onDamage }: DiffOptions,
): Generator<string> {
  const [before, after] = sides.map(({ path: top, ino }) => ({
    fs,
    ino,
    onDamage(error: FsError, path: string): void {
      if (path === "") throw error;
      onDamage(error, joinPath(top, path));
    },
  }));
  let replaced: string | undefined;
  for (const { path, aspects, old, now } of compareTrees(before, after)) {
    // Like diff, say nothing of what is in a directory that was or became another type of file.
    if (replaced !== undefined && path.startsWith(replaced)) continue;
    const [from, to] = sides.map((side) => show(joinPath(side.path, path)));
    if (old && now && old.type !== now.type) {
      yield `File ${from} is a ${old.type} while file ${to} is a ${now.type}\n`;
      if (path === "") return;
      replaced = `${path}/`;
    }
    if (old && now && !aspects.includes("content")) continue;
    const type = (now ?? old)?.type;
    if (type === "symlink") yield `Symbolic links ${from} and ${to} differ\n`;
    if (type !== "file" || !(old?.size || now?.size)) continue;
    try {
      yield* diffFiles(fs, [old, now], from, to, path !== "");
    } catch (error) {
      if (!isDamage(error)) throw error;
      (now ? after : before).onDamage(error, path);
    }
  }
}

/** For two regular files that are known to differ. One of them may be missing. */
function* diffFiles(
  fs: FileSystem,
  stats: readonly (InodeStat | undefined)[],
  from: string,
  to: string,
  isInDirectory: boolean,
): Generator<string> {
  if (stats.some((stat) => stat && stat.size > MAX_TEXT_BYTES)) {
    return yield `Files ${from} and ${to} differ\n`;
  }
  const contents = stats.map((stat) => {
    const bytes = new Uint8Array(stat?.size ?? 0);
    if (stat) fs.read(stat.ino, 0, bytes);
    return bytes;
  });
  if (contents.some((bytes) => bytes.includes(0))) {
    return yield `Binary files ${from} and ${to} differ\n`;
  }
  if (isInDirectory) yield `diff -N -r -u ${from} ${to}\n`;
  yield `--- ${from}\t${stamp(stats[0])}\n+++ ${to}\t${stamp(stats[1])}\n`;
  yield* unifiedHunks(linesOf(contents[0]), linesOf(contents[1]));
}

function linesOf(bytes: Uint8Array): string[] {
  const lines: string[] = [];
  for (let start = 0, end; start < bytes.length; start = end) {
    end = bytes.indexOf(10, start) + 1 || bytes.length;
    lines.push(decodeName(bytes, start, end));
  }
  return lines;
}

/** `patch` takes the start of 1970 to mean that there is no such file. */
function stamp(stat: InodeStat | undefined): string {
  const micros = stat?.mtimeUs ?? 0;
  const millis = Math.floor(micros / 1000);
  const text = new Date(millis).toJSON() ?? new Date(0).toJSON();
  return `${text.replace("T", " ").slice(0, -1)}${
    `${micros - millis * 1000}`.padStart(3, "0")
  }000 +0000`;
}
