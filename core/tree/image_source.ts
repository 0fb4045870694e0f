import { CorruptionError, during, type FsError, hasCode } from "../errors.ts";
import type { DirectoryEntry, FileSystem, InodeStat } from "../filesystem.ts";
import { compareNames, isPlainName, joinPath } from "../names.ts";
import { MiB } from "../size.ts";
import { alignExtents, type TreeChunk, type TreeEntry, type TreeEvent } from "./events.ts";

export interface ImageTreeOptions {
  /**
   * Told of each file or directory that cannot be read, after which the walk goes on. A damaged
   * file yields no event at all, so one that exceeds a chunk is read twice. Default: throw.
   */
  onDamage?: (error: FsError, path: string) => void;
}

/** The tree at an inode, in sorted order. A damaged image cannot make it loop or leave the top. */
export function readImageTree(
  fs: FileSystem,
  ino: number,
  options: ImageTreeOptions = {},
): Iterable<TreeEvent> {
  return new ImageWalk(fs, options).events(ino);
}

class ImageWalk {
  readonly #fs: FileSystem;
  readonly #onDamage: ImageTreeOptions["onDamage"];
  readonly #buffer = new Uint8Array(MiB);
  readonly #directories = new Set<number>();
  /** The first name of each inode that has several. */
  readonly #firstNames = new Map<number, string>();
  #isMidFile = false;

  constructor(fs: FileSystem, options: ImageTreeOptions) {
    this.#fs = fs;
    this.#onDamage = options.onDamage;
  }

  *events(top: number): Generator<TreeEvent> {
    const pending = [{ path: "", ino: top }];
    for (let next; (next = pending.pop());) {
      const { path, ino } = next;
      try {
        const stat = this.#fs.stat(ino);
        const entry = this.#describe(path, stat);
        if (entry.extents.length > 0) yield* this.#file(entry, ino);
        else yield entry;
        if (stat.type === "directory") {
          for (const child of this.#children(path, ino).reverse()) {
            pending.push({ path: joinPath(path, child.name), ino: child.ino });
          }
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
    } else if (type === "symlink") entry.target = this.#fs.readlink(ino);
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
  #children(path: string, ino: number): DirectoryEntry[] {
    const children: DirectoryEntry[] = [];
    try {
      for (const child of this.#fs.readdir(ino)) children.push(child);
    } catch (error) {
      this.#report(error, path);
    }
    return children.sort((a, b) => compareNames(a.name, b.name)).filter(({ name }, i) => {
      const repeated = name === children[i - 1]?.name;
      if (isPlainName(name) && !repeated) return true;
      const problem = repeated ? `two entries named '${name}'` : `an entry named '${name}'`;
      this.#report(new CorruptionError(`the directory has ${problem}`), path);
      return false;
    });
  }

  *#file(entry: TreeEntry, ino: number): Generator<TreeEvent> {
    if (entry.extents.length === 1 && entry.extents[0].length <= this.#buffer.length) {
      const [chunk] = this.#chunks(entry, ino);
      yield entry;
      yield chunk;
      return;
    }
    if (this.#onDamage) { for (const _ of this.#chunks(entry, ino)); }
    // What has been yielded cannot be taken back, so damage from here on must end the walk.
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
    if (!this.#onDamage || this.#isMidFile || !hasCode(error, "EIO", "ENOENT", "ENOTSUP")) {
      throw during(error, "read", path || ".");
    }
    this.#onDamage(error, path);
  }
}
