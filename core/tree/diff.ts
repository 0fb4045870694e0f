/** Compares two trees of files, in one file system or in two. */
import type { Extent } from "../device/device.ts";
import { CorruptionError, during, hasCode } from "../fs/errors.ts";
import type { DirectoryEntry, FileSystem, FileType, InodeStat } from "../fs/filesystem.ts";
import { compareNames, joinPath } from "../fs/names.ts";
import { KiB } from "../base/size.ts";
import { checkPathLimits } from "../fs/limits.ts";
import { type DamageListener, type Inspected, inspectEntry, isDamage } from "../fs/damage.ts";

const COMPARE_BYTES = 256 * KiB;

/** "content" is a file's bytes, a symlink's target or a device's numbers. */
export type Aspect = "type" | "content" | "mode" | "owner" | "flags" | "mtime";

/** A path at which two trees differ. */
export interface Difference {
  /** Relative to the two tops, which are "". */
  path: string;
  /** What happened to the file between the first tree and the second. */
  change: "added" | "removed" | "changed";
  /** The new type, unless the file was removed. */
  type: FileType;
  /** What changed. Empty for a file that was added or removed. */
  aspects: Aspect[];
}

/** A difference, with the inode that each tree has at its path. */
export interface InodeDifference extends Difference {
  old?: Inspected;
  now?: Inspected;
}

/** A file or a directory, and all below it. */
export interface Tree {
  fs: FileSystem;
  /** Undefined if there is no such file, so that all of the other tree is added or removed. */
  ino: number | undefined;
  /** Told of each damaged file in this tree, which is then not compared. Default: throw. */
  onDamage?: DamageListener;
}

/**
 * What differs, parents first and siblings by name. What two snapshots share is not read. Link
 * counts, the times that no copy keeps, and the times of directories are not compared.
 */
export function* diffTrees(before: Tree, after: Tree): Iterable<Difference> {
  for (const { path, change, type, aspects } of compareTrees(before, after)) {
    yield { path, change, type, aspects };
  }
}

/** Like `diffTrees`, for a caller that goes on to read the files that differ. */
export function compareTrees(before: Tree, after: Tree): Iterable<InodeDifference> {
  return new Comparison(before, after).differences(before.ino, after.ino);
}

/** The inodes that one path leads to. */
interface Pair {
  path: string;
  before?: number;
  after?: number;
  /** Whether `after` is a directory, as its entry says. */
  isDirectory?: boolean;
}

class Comparison {
  readonly #before: Side;
  readonly #after: Side;
  readonly #changed: Set<number> | undefined;
  /** The directories that lead to a changed inode, if all of those are known. */
  readonly #routes: Set<number> | undefined;
  readonly #buffers = [new Int32Array(COMPARE_BYTES / 4), new Int32Array(COMPARE_BYTES / 4)];

  constructor(before: Tree, after: Tree) {
    this.#before = new Side(before);
    this.#after = new Side(after);
    this.#changed = before.fs.changedInodes(after.fs);
    this.#routes = this.#changed && routesTo(this.#changed, [after.fs, before.fs]);
  }

  *differences(before?: number, after?: number): Generator<InodeDifference> {
    const pending: Pair[] = [{ path: "", before, after, isDirectory: true }];
    for (let pair; (pair = pending.pop());) {
      if (this.#isShared(pair)) continue;
      const { path } = pair;
      checkPathLimits(path);
      try {
        const old = pair.before === undefined ? undefined : this.#before.inspect(pair.before);
        const now = pair.after === undefined ? undefined : this.#after.inspect(pair.after);
        const aspects = old && now ? this.#compare(old, now) : [];
        const change = !old ? "added" : !now ? "removed" : "changed";
        const type = (now ?? old)?.type;
        if (type && (change !== "changed" || aspects.length > 0)) {
          yield { path, change, type, aspects, old, now };
        }
        for (const child of this.#children(path, old, now)) pending.push(child);
      } catch (error) {
        const { onDamage } = this.#before.failure === error ? this.#before : this.#after;
        if (!onDamage || !isDamage(error)) throw during(error, "read", path || ".");
        onDamage(error, path);
      }
    }
  }

  #isShared({ before, after, isDirectory }: Pair): boolean {
    if (after === undefined || before !== after) return false;
    if (!this.#changed || this.#changed.has(after)) return false;
    return !isDirectory || (this.#routes !== undefined && !this.#routes.has(after));
  }

  /** The entries of either directory in reverse order of name, ready to push on the stack. */
  #children(path: string, old: InodeStat | undefined, now: InodeStat | undefined): Pair[] {
    const pairs = new Map<string, Pair>();
    for (const { name, ino } of this.#before.entries(old)) {
      pairs.set(name, { path: joinPath(path, name), before: ino });
    }
    for (const { name, ino, type } of this.#after.entries(now)) {
      const pair = pairs.get(name) ?? { path: joinPath(path, name) };
      pairs.set(name, { ...pair, after: ino, isDirectory: type === "directory" });
    }
    return [...pairs.values()].sort((a, b) => compareNames(b.path, a.path));
  }

  #compare(old: Inspected, now: Inspected): Aspect[] {
    if (old.type !== now.type) return ["type"];
    const aspects: Aspect[] = [];
    if (!this.#sameContent(old, now)) aspects.push("content");
    if (old.mode !== now.mode) aspects.push("mode");
    if (old.uid !== now.uid || old.gid !== now.gid) aspects.push("owner");
    if (old.flags !== now.flags) aspects.push("flags");
    if (old.mtimeUs !== now.mtimeUs && now.type !== "directory") aspects.push("mtime");
    return aspects;
  }

  #sameContent(old: Inspected, now: Inspected): boolean {
    if (now.type === "symlink") return old.target === now.target;
    if (now.type !== "file") return old.major === now.major && old.minor === now.minor;
    if (old.size !== now.size) return false;
    // Where both have a hole there is nothing to read, however large it is.
    const stored = [...this.#before.extents(old.ino), ...this.#after.extents(now.ino)];
    const [a, b] = this.#buffers;
    let compared = 0;
    for (const { offset, length } of stored.sort((x, y) => x.offset - y.offset)) {
      for (compared = Math.max(compared, offset); compared < offset + length;) {
        const count = Math.min(COMPARE_BYTES, offset + length - compared);
        const words = Math.ceil(count / 4);
        a[words - 1] = b[words - 1] = 0;
        this.#before.read(old.ino, compared, new Uint8Array(a.buffer, 0, count));
        this.#after.read(now.ino, compared, new Uint8Array(b.buffer, 0, count));
        for (let i = 0; i < words; i++) if (a[i] !== b[i]) return false;
        compared += count;
      }
    }
    return true;
  }
}

/** One of the two trees. It remembers its last failure, to tell which tree is damaged. */
class Side {
  readonly onDamage: DamageListener | undefined;
  failure: unknown;
  readonly #fs: FileSystem;
  readonly #entered = new Set<number>();

  constructor({ fs, onDamage }: Tree) {
    this.#fs = fs;
    this.onDamage = onDamage;
  }

  inspect(ino: number): Inspected {
    return this.#attempt(() => inspectEntry(this.#fs, ino));
  }

  extents(ino: number): Extent[] {
    return this.#attempt(() => this.#fs.extents(ino));
  }

  read(ino: number, offset: number, into: Uint8Array): void {
    this.#attempt(() => this.#fs.read(ino, offset, into));
  }

  entries(stat: InodeStat | undefined): DirectoryEntry[] {
    if (stat?.type !== "directory") return [];
    const { ino } = stat;
    return this.#attempt(() => {
      if (this.#entered.has(ino)) throw new CorruptionError(`directory ${ino} has two names`);
      this.#entered.add(ino);
      return [...this.#fs.readdir(ino)];
    });
  }

  #attempt<T>(read: () => T): T {
    try {
      return read();
    } catch (error) {
      throw this.failure = error;
    }
  }
}

/**
 * The directories that lead to a changed inode. Undefined if one has several names, or a parent
 * that no longer holds it: then only a walk can find it.
 */
function routesTo(changed: Set<number>, sides: FileSystem[]): Set<number> | undefined {
  const listings = sides.map(() => new Map<number, Set<number>>());
  for (const ino of changed) {
    // One side's route is enough. Where the other's parts from it, a directory has changed too.
    if (!sides.some((fs, side) => traceRoute(fs, ino, listings[side]))) return undefined;
  }
  return new Set(listings.flatMap((listed) => [...listed.keys()]));
}

/** Climbs to the root, or to a route already traced, and notes what each directory holds. */
function traceRoute(fs: FileSystem, ino: number, listed: Map<number, Set<number>>): boolean {
  const route = new Map<number, Set<number>>();
  try {
    let stat = fs.stat(ino);
    if (stat.type !== "directory" && stat.nlink > 1) return false;
    for (; stat.ino !== fs.root; stat = fs.stat(stat.parent)) {
      const known = listed.get(stat.parent);
      const held = known ?? new Set(Array.from(fs.readdir(stat.parent), (entry) => entry.ino));
      if (!held.has(stat.ino) || route.has(stat.parent)) return false;
      if (known) break;
      route.set(stat.parent, held);
    }
  } catch (error) {
    // An inode that is missing on this side. If it is damaged instead, the walk will say so.
    if (error instanceof CorruptionError || hasCode(error, "ENOENT", "ENOTDIR")) return false;
    throw error;
  }
  for (const [directory, held] of route) listed.set(directory, held);
  return true;
}
