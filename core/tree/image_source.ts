/** Reads a tree out of a file system as a stream of events. */
import { CorruptionError, during } from "../fs/errors.ts";
import type { FileSystem, InodeStat } from "../fs/filesystem.ts";
import { checkPathLimits } from "../fs/limits.ts";
import { isPlainName, joinPath } from "../fs/names.ts";
import { MiB } from "../base/size.ts";
import { type DamageListener, isDamage, readTarget, statEntry } from "../fs/damage.ts";
import { alignExtents, type TreeChunk, type TreeEntry, type TreeEvent } from "./events.ts";
import { SortedNames } from "./sorted_names.ts";

export interface ImageTreeOptions {
  /**
   * Told of each file or directory that cannot be read, after which the walk goes on. A damaged
   * file yields no event at all, so one that exceeds a chunk is read twice. Default: throw.
   */
  onDamage?: DamageListener;
  /** Takes back the last entry, whose data has proved damaged. Given this, no file is read twice. */
  retract?: () => void;
}

/** The tree at an inode, in sorted order. A damaged image cannot make it loop or leave the top. */
export function readImageTree(
  fs: FileSystem,
  ino: number,
  options: ImageTreeOptions = {},
): Iterable<TreeEvent> {
  return new ImageWalk(fs, options).events(ino);
}

/** A directory that is being read. */
interface Level {
  path: string;
  children: Iterator<[name: string, ino: number], undefined>;
  previous?: string;
}

class ImageWalk {
  readonly #fs: FileSystem;
  readonly #onDamage: ImageTreeOptions["onDamage"];
  readonly #retract: ImageTreeOptions["retract"];
  readonly #buffer = new Uint8Array(MiB);
  readonly #directories = new Set<number>();
  /** The first name of each inode that has several. */
  readonly #firstNames = new Map<number, string>();
  #isMidFile = false;

  constructor(fs: FileSystem, options: ImageTreeOptions) {
    this.#fs = fs;
    this.#onDamage = options.onDamage;
    this.#retract = options.retract;
  }

  *events(top: number): Generator<TreeEvent> {
    const levels: Level[] = [{ path: "", children: [["", top] as [string, number]].values() }];
    for (let level; (level = levels.at(-1));) {
      const child = level.children.next().value;
      if (child === undefined) {
        levels.pop();
        continue;
      }
      const [name, ino] = child;
      if (name === level.previous) {
        this.#refuse(level.path, `two entries named '${name}'`);
        continue;
      }
      level.previous = name;
      const path = joinPath(level.path, name);
      // A tree that is too deep is refused as a whole: it is not one damaged file to pass over.
      checkPathLimits(path);
      try {
        const stat = statEntry(this.#fs, ino);
        const entry = this.#describe(path, stat);
        if (entry.extents.length > 0) yield* this.#file(entry, ino);
        else yield entry;
        if (stat.type === "directory") {
          levels.push({ path, children: this.#children(path, ino) });
        } else if (stat.nlink > 1 && entry.linkTo === undefined) this.#firstNames.set(ino, path);
      } catch (error) {
        this.#report(error, path);
      }
    }
  }

  #describe(path: string, stat: InodeStat): TreeEntry {
    const { ino, type, mode, uid, gid, flags, atimeUs, mtimeUs, ctimeUs, birthtimeUs } = stat;
    const attributes = { mode, uid, gid, flags, atimeUs, mtimeUs, ctimeUs, birthtimeUs };
    const size = type === "file" ? stat.size : 0;
    const entry: TreeEntry = { kind: "entry", path, type, attributes, size, extents: [] };
    if (type === "directory") {
      if (this.#directories.has(ino)) throw new CorruptionError(`directory ${ino} has two names`);
      this.#directories.add(ino);
    } else if (type === "symlink") entry.target = readTarget(this.#fs, ino);
    else if (type === "character" || type === "block") {
      entry.major = stat.major;
      entry.minor = stat.minor;
    }
    const linkTo = this.#firstNames.get(ino);
    if (linkTo !== undefined) entry.linkTo = linkTo;
    else if (size > 0) entry.extents = alignExtents(this.#fs.extents(ino), size);
    return entry;
  }

  /** The entries that can be read and have sound names, sorted. */
  #children(path: string, ino: number): Level["children"] {
    const children = new SortedNames();
    const unsound: string[] = [];
    try {
      for (const { name, ino: child } of this.#fs.readdir(ino)) {
        if (isPlainName(name)) children.add(name, child);
        else unsound.push(name);
      }
    } catch (error) {
      this.#report(error, path);
    }
    for (const name of unsound) this.#refuse(path, `an entry named '${name}'`);
    return children[Symbol.iterator]();
  }

  #refuse(directory: string, problem: string): void {
    this.#report(new CorruptionError(`the directory has ${problem}`), directory);
  }

  *#file(entry: TreeEntry, ino: number): Generator<TreeEvent> {
    if (entry.extents.length === 1 && entry.extents[0].length <= this.#buffer.length) {
      const [chunk] = this.#chunks(entry, ino);
      yield entry;
      yield chunk;
      return;
    }
    if (this.#onDamage && !this.#retract) { for (const _ of this.#chunks(entry, ino)); }
    this.#isMidFile = true;
    yield entry;
    yield* this.#chunks(entry, ino);
    this.#isMidFile = false;
  }

  *#chunks(entry: TreeEntry, ino: number): Generator<TreeChunk> {
    for (const extent of entry.extents) {
      const end = extent.offset + extent.length;
      for (let offset = extent.offset; offset < end; offset += this.#buffer.length) {
        const bytes = this.#buffer.subarray(0, Math.min(this.#buffer.length, end - offset));
        if (this.#fs.read(ino, offset, bytes) < bytes.length) {
          throw new CorruptionError("the file is shorter than its size");
        }
        yield { kind: "chunk", offset, bytes };
      }
    }
  }

  #report(error: unknown, path: string): void {
    // Unless a part of a file can be taken back, damage after it must end the walk.
    if (!this.#onDamage || !isDamage(error) || (this.#isMidFile && !this.#retract)) {
      throw during(error, "read", path || ".");
    }
    if (this.#isMidFile) this.#retract!();
    this.#isMidFile = false;
    this.#onDamage(error, path);
  }
}
