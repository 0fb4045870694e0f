/**
 * Keeps a copy of a HAMMER directory tree, and updates it from one state of the original to the next.
 * Only what differs is written, so snapshots of the copy that are taken in between share the rest.
 *
 * A file may have been renamed anywhere between two states. So an entry that has lost its name is
 * first moved to a temporary holding directory. It moves on if a new name for it is found, and is
 * removed at the end otherwise.
 */
import { equalBytes } from "../codec/struct.ts";
import { CorruptionError } from "../fs/errors.ts";
import type { DirectoryEntry, FileSystem } from "../fs/filesystem.ts";
import type { HammerFileSystem } from "../hammer/api.ts";
import { KiB, roundDown } from "../base/size.ts";
import { type DamageListener, inspectEntry, isDamage } from "../fs/damage.ts";
import { draftName } from "../fs/edit.ts";
import type { TreeEntry } from "../tree/events.ts";
import { noteUnreadable } from "../tree/losses.ts";
import { ReadableTree } from "./readable_tree.ts";

const BLOCK_BYTES = 64 * KiB;

/** A HAMMER object id, which stays the same through all the states. */
type ObjectId = bigint;

export interface UpdateListeners {
  /** Told the size of each piece of file data that is written. */
  onBytes(bytes: number): void;
  /** Told of each file that is left out of a state as damaged. Default: throw at the first. */
  onDamage?: DamageListener;
  /** Told of what DragonFly cannot read back. A path is costly to find, so it comes on request. */
  onUnreadable(what: string, path: () => string): void;
}

export class TreeUpdater {
  readonly #to: FileSystem;
  readonly #listeners: UpdateListeners;
  /** The inode number of each object's copy. */
  readonly #copies = new Map<ObjectId, number>();
  readonly #blocks = [new Uint8Array(BLOCK_BYTES), new Uint8Array(BLOCK_BYTES)];
  /** The state that is being copied. `updateTo` sets this and the next. */
  #from!: HammerFileSystem;
  #readable!: ReadableTree;
  /** The copies whose attributes are to be set at the end, each with its original. */
  readonly #touched = new Map<number, number>();
  /** The holding directory. Each entry in it is named by its inode number. */
  #holding = 0;

  /** `to` must be empty. */
  constructor(to: FileSystem, listeners: UpdateListeners) {
    this.#to = to;
    this.#listeners = listeners;
  }

  /** Makes the copy equal to `from`, which is another state of the same tree as the last time. */
  updateTo(from: HammerFileSystem): void {
    const [to, before] = [this.#to, this.#from as HammerFileSystem | undefined];
    this.#from = from;
    this.#readable = new ReadableTree(from, this.#listeners.onDamage);
    this.#copies.set(from.identify(from.root).objectId, to.root);
    const now = changedObjects(from, before);
    const gone = before
      ? [...changedObjects(before, from).keys()].filter((id) => !now.has(id))
      : [];
    const changed = [...now].filter(([id]) => this.#copies.has(id)).map(([, ino]) => ino);
    const holdingName = this.#holdingName();
    this.#holding = to.create(to.root, holdingName, { type: "directory" });

    const goneCopies = gone.flatMap((id) => this.#copies.get(id) ?? []);
    for (const copy of goneCopies) {
      if (to.stat(copy).type === "directory") this.#detachAll(copy, () => false);
    }
    this.#reconcile([from.root, ...changed.filter((ino) => from.stat(ino).type === "directory")]);
    // A file that keeps no history appears and vanishes without a change to its directory. If one
    // has been missed for that reason, every directory has to be compared.
    const isMissed = [...now.keys()].some((id) => !this.#copies.has(id)) ||
      goneCopies.some((copy) => !this.#isUnnamed(copy));
    if (isMissed) this.#reconcile(this.#allDirectories());

    let foundDamage = false;
    for (const ino of changed) {
      const copy = this.#knownCopyOf(ino);
      if (from.stat(ino).type === "file" && !this.#copyData(ino, copy)) foundDamage = true;
      this.#touched.set(copy, ino);
    }
    // A file that has proved damaged loses its names, which may be in any directory.
    if (foundDamage) this.#reconcile(this.#allDirectories());

    const dropped = this.#removeHolding(holdingName);
    if (dropped.size > 0) {
      for (const [id, copy] of this.#copies) if (dropped.has(copy)) this.#copies.delete(id);
    }
    // Attributes come last, because every other change moves the times.
    this.#touched.set(to.root, from.root);
    for (const [copy, ino] of this.#touched) {
      if (!dropped.has(copy)) this.#copyAttributes(ino, copy);
    }
    this.#touched.clear();
  }

  /** A name that the root has in neither tree. */
  #holdingName(): string {
    let name = draftName(this.#to, this.#to.root);
    while (this.#from.lookup(this.#from.root, name) || this.#to.lookup(this.#to.root, name)) {
      name += "~";
    }
    return name;
  }

  #copyOf(ino: number): number | undefined {
    return this.#copies.get(this.#from.identify(ino).objectId);
  }

  #knownCopyOf(ino: number): number {
    const copy = this.#copyOf(ino);
    if (copy === undefined) {
      throw new CorruptionError(`inode ${ino} is in no directory that was read`);
    }
    return copy;
  }

  /**
   * Gives the copies of these directories the entries of their originals. All old names are taken
   * away before any new one is added, so that no directory is ever moved into itself.
   */
  #reconcile(directories: readonly number[]): void {
    const [readable, to] = [this.#readable, this.#to];
    for (const directory of directories) {
      this.#detachAll(this.#knownCopyOf(directory), ({ name, ino }) => {
        const original = readable.lookup(directory, name);
        return original !== undefined && this.#copyOf(original.ino) === ino;
      });
    }
    const pending = [...new Set(directories)];
    for (let directory; (directory = pending.pop()) !== undefined;) {
      const parent = this.#knownCopyOf(directory);
      this.#touched.set(parent, directory);
      for (const { name, ino, type } of readable.entries(directory)) {
        if (to.lookup(parent, name)) continue;
        const copy = this.#copyOf(ino);
        if (copy === undefined) this.#create(directory, { name, ino, type }, parent);
        else if (type !== "directory") to.link(copy, parent, name);
        else if (to.lookup(this.#holding, `${copy}`)) {
          to.rename(this.#holding, `${copy}`, parent, name);
        } else {
          readable.report(new CorruptionError("the directory has two names"), directory, name);
          continue;
        }
        if (copy !== undefined) this.#touched.set(copy, ino);
        else if (type === "directory") pending.push(ino);
      }
    }
  }

  /** Moves a directory's entries to the holding directory, except those that are to stay. */
  #detachAll(directory: number, stays: (entry: DirectoryEntry) => boolean): void {
    const to = this.#to;
    for (const entry of to.readdir(directory)) {
      const { name, ino } = entry;
      if (ino === this.#holding || stays(entry)) continue;
      if (to.lookup(this.#holding, `${ino}`)) to.unlink(directory, name);
      else to.rename(directory, name, this.#holding, `${ino}`);
    }
  }

  /** Whether the only name of a copy is that in the holding directory. */
  #isUnnamed(copy: number): boolean {
    const { type, nlink } = this.#to.stat(copy);
    return !!this.#to.lookup(this.#holding, `${copy}`) && (type === "directory" || nlink === 1);
  }

  /** The original's directories that have a copy. `#reconcile` reaches the others from them. */
  #allDirectories(): number[] {
    const found = new Set([this.#from.root]);
    for (const directory of found) {
      for (const { ino, type } of this.#readable.entries(directory)) {
        if (type === "directory") found.add(ino);
      }
    }
    return [...found].filter((ino) => this.#copyOf(ino) !== undefined);
  }

  /** Removes the holding directory and all in it. Returns the inodes that no longer exist. */
  #removeHolding(holdingName: string): Set<number> {
    const to = this.#to;
    const dropped = new Set<number>();
    for (let entries; (entries = [...to.readdir(this.#holding)]).length > 0;) {
      for (const { name, ino, type } of entries) {
        if (type === "directory") this.#detachAll(ino, () => false);
        if (this.#isUnnamed(ino)) dropped.add(ino);
        if (type === "directory") to.rmdir(this.#holding, name);
        else to.unlink(this.#holding, name);
      }
    }
    to.rmdir(to.root, holdingName);
    return dropped;
  }

  #create(directory: number, entry: DirectoryEntry, parent: number): void {
    const [from, { name, ino }] = [this.#from, entry];
    const { type, major, minor, size, target } = inspectEntry(from, ino);
    const copy = this.#to.create(parent, name, { type, major, minor, size, target });
    if (type === "file" && !this.#copyData(ino, copy)) {
      this.#to.unlink(parent, name);
      return void this.#readable.checkEntry(directory, entry);
    }
    this.#copies.set(from.identify(ino).objectId, copy);
    this.#noteUnreadable(ino, { target, attributes: {} });
    if (type !== "directory") this.#copyAttributes(ino, copy);
  }

  /** Writes the blocks of a file that differ. Returns false if the original has proved damaged. */
  #copyData(ino: number, copy: number): boolean {
    const [from, to, [wanted, found]] = [this.#from, this.#to, this.#blocks];
    const { size } = from.stat(ino);
    if (to.stat(copy).size !== size) to.truncate(copy, size);
    const stored = this.#readable.attempt(ino, () => from.extents(ino));
    if (!stored) return false;
    const extents = [...stored, ...to.extents(copy)].sort((a, b) => a.offset - b.offset);
    let at = 0;
    for (const { offset, length } of extents) {
      for (
        at = Math.max(at, roundDown(offset, BLOCK_BYTES));
        at < offset + length;
        at += BLOCK_BYTES
      ) {
        const block = this.#readable.attempt(
          ino,
          () => wanted.subarray(0, from.read(ino, at, wanted)),
        );
        if (!block) return false;
        if (equalBytes(block, found.subarray(0, to.read(copy, at, found)))) continue;
        to.write(copy, at, block);
        this.#listeners.onBytes(block.length);
      }
    }
    return true;
  }

  #copyAttributes(ino: number, copy: number): void {
    const { mode, uid, gid, flags, atimeUs, mtimeUs, ctimeUs, birthtimeUs } = this.#from.stat(ino);
    const attributes = { mode, uid, gid, flags, atimeUs, mtimeUs, ctimeUs, birthtimeUs };
    this.#to.setAttributes(copy, attributes);
    this.#noteUnreadable(ino, { attributes });
  }

  #noteUnreadable(ino: number, file: Pick<TreeEntry, "target" | "attributes">): void {
    const path = (): string => this.#readable.pathOf(ino);
    noteUnreadable({ ...file, path: "" }, (what) => this.#listeners.onUnreadable(what, path));
  }
}

/** The inodes that differ from another state, as far as they exist and have a name in this one. */
function changedObjects(
  fs: HammerFileSystem,
  other: HammerFileSystem | undefined,
): Map<ObjectId, number> {
  const found = new Map<ObjectId, number>();
  // Both states are views of one HAMMER volume, and those can always be compared.
  for (const ino of other ? fs.changedInodes(other)! : []) {
    try {
      if (fs.stat(ino).nlink > 0) found.set(fs.identify(ino).objectId, ino);
    } catch (error) {
      // A damaged inode is reported when its directory is read.
      if (!isDamage(error)) throw error;
    }
  }
  return found;
}
