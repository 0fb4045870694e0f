/** What `diff -N -r -u` prints, for two files or directories of one file system. */
import { equalBytes } from "../../../core/codec/struct.ts";
import { CorruptionError } from "../../../core/fs/errors.ts";
import type { FileSystem, InodeStat } from "../../../core/fs/filesystem.ts";
import { compareNames, decodeName, joinPath } from "../../../core/fs/names.ts";
import { MiB } from "../../../core/base/size.ts";
import { type DamageListener, inspectEntry, isDamage } from "../../../core/tree/damage.ts";
import { piecesOf } from "../../../cli/hammer/past.ts";
import { unifiedHunks } from "./line_diff.ts";

/** Both texts are held in memory, so larger ones are only said to differ. */
const MAX_TEXT_BYTES = 64 * MiB;
const MAX_DEPTH = 2048;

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

/** The text, in pieces. An empty one only marks a file done. */
export function* diffText(
  fs: FileSystem,
  sides: readonly Side[],
  options: DiffOptions,
  above: readonly number[] = [],
): Generator<string> {
  const stats = sides.map(({ ino }) => ino === undefined ? undefined : inspectEntry(fs, ino));
  const [[old, young], [from, to]] = [stats, sides.map(({ path }) => options.show(path))];
  const type = (old ?? young)?.type;
  if (old && young && old.type !== young.type) {
    return yield `File ${from} is a ${old.type} while file ${to} is a ${young.type}\n`;
  }
  if (type === "directory") return yield* diffDirectories(fs, sides, options, above);
  if (type === "symlink") {
    const [a, b] = stats.map((stat) => stat?.target);
    if (a !== b) yield `Symbolic links ${from} and ${to} differ\n`;
  }
  if (type !== "file" || areEqual(fs, old, young)) return yield "";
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
  if (above.length > 0) yield `diff -N -r -u ${from} ${to}\n`;
  yield `--- ${from}\t${stamp(old)}\n+++ ${to}\t${stamp(young)}\n`;
  yield* unifiedHunks(linesOf(contents[0]), linesOf(contents[1]));
}

function* diffDirectories(
  fs: FileSystem,
  sides: readonly Side[],
  options: DiffOptions,
  above: readonly number[],
): Generator<string> {
  const inos = sides.flatMap(({ ino }) => ino ?? []);
  if (above.length > 2 * MAX_DEPTH || inos.some((ino) => above.includes(ino))) {
    throw new CorruptionError("its directories are nested in a loop, or too deeply");
  }
  const listings = sides.map(({ ino }) =>
    new Map(ino === undefined ? [] : Array.from(fs.readdir(ino), (one) => [one.name, one.ino]))
  );
  for (const name of [...new Set(listings.flatMap((one) => [...one.keys()]))].sort(compareNames)) {
    const below = sides.map(({ path }, i) => ({
      path: joinPath(path, name),
      ino: listings[i].get(name),
    }));
    try {
      yield* diffText(fs, below, options, [...above, ...inos]);
    } catch (error) {
      if (!isDamage(error)) throw error;
      options.onDamage(error, below.findLast(({ ino }) => ino !== undefined)!.path);
    }
  }
}

function areEqual(fs: FileSystem, a: InodeStat | undefined, b: InodeStat | undefined): boolean {
  if ((a?.size ?? 0) !== (b?.size ?? 0)) return false;
  if (!a || !b) return true;
  // Only what holds data is read, so that a huge sparse file takes no time.
  return [...fs.extents(a.ino), ...fs.extents(b.ino)].every(({ offset, length }) => {
    const others = piecesOf(fs, b.ino, offset, length);
    for (const one of piecesOf(fs, a.ino, offset, length)) {
      if (!equalBytes(one, others.next().value)) return false;
    }
    return true;
  });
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
