/**
 * Takes a directory tree through the states of a HAMMER PFS. Only what differs from one state to the
 * next is written, so snapshots taken in between share all the rest.
 */
import { equalBytes } from "../codec/struct.ts";
import { CorruptionError } from "../fs/errors.ts";
import type { DirectoryEntry, FileSystem } from "../fs/filesystem.ts";
import type { HammerFileSystem } from "../hammer/api.ts";
import { KiB, roundDown } from "../base/size.ts";
import { type DamageListener, inspectEntry, isDamage } from "../tree/damage.ts";
import { draftName } from "../fs/edit.ts";
import type { TreeEntry } from "../tree/events.ts";
import { noteUnreadable } from "../tree/losses.ts";
import { SoundTree } from "./readable_tree.ts";

const BLOCK_BYTES = 64 * KiB;

/** A HAMMER object id, which stays the same through all the states. */
type Identity = bigint;

export interface FollowerListeners {
  onBytes(bytes: number): void;
  /** Told of each file that is left out of a state as damaged. Default: throw at the first. */
  onDamage?: DamageListener;
  /** Told of what DragonFly cannot read back. A path is costly to find, so it comes on request. */
  onUnreadable(what: string, path: () => string): void;
}

export class Follower {
  readonly #to: FileSystem;
  readonly #listeners: FollowerListeners;
  readonly #copies = new Map<Identity, number>();
  readonly #blocks = [new Uint8Array(BLOCK_BYTES), new Uint8Array(BLOCK_BYTES)];
  #from!: HammerFileSystem;
  #sound!: SoundTree;
  /** The copies whose attributes are to be set at the end, each with its original. */
  readonly #touched = new Map<number, number>();
  /** Where what has lost a name waits, in case it has another. Entries are named by number. */
  #limbo = 0;

  /** `to` must be empty. */
  constructor(to: FileSystem, listeners: FollowerListeners) {
    this.#to = to;
    this.#listeners = listeners;
  }

  moveTo(from: HammerFileSystem): void {
    const [to, before] = [this.#to, this.#from as HammerFileSystem | undefined];
    this.#from = from;
    this.#sound = new SoundTree(from, this.#listeners.onDamage);
    this.#copies.set(from.identify(from.root).objectId, to.root);
    const [now, then] = [[from, before], [before, from]].map(([fs, other]) =>
      fs && other ? existing(fs, fs.changedInodes(other)!) : new Map<Identity, number>()
    );
    const changed = [...now].filter(([id]) => this.#copies.has(id)).map(([, ino]) => ino);
    const gone = [...then.keys()].filter((id) => !now.has(id));
    const limboName = this.#limboName();
    this.#limbo = to.create(to.root, limboName, { type: "directory" });
    const isDirectory = (ino: number): boolean => from.stat(ino).type === "directory";

    for (const copy of gone.flatMap((id) => this.#copies.get(id) ?? [])) {
      if (to.stat(copy).type === "directory") this.#detachAll(copy, () => false);
    }
    this.#reconcile([from.root, ...changed.filter(isDirectory)]);
    // A file without history appears and vanishes with no change to its directory.
    const isMissed = [...now.keys()].some((id) => !this.#copies.has(id)) ||
      gone.some((id) => this.#copies.has(id) && !this.#isUnnamed(this.#copies.get(id)!));
    if (isMissed) this.#reconcile(this.#allDirectories());
    let isWhole = true;
    for (const ino of changed) {
      const copy = this.#copyOf(ino)!;
      if (from.stat(ino).type === "file" && !this.#copyData(ino, copy)) isWhole = false;
      this.#touched.set(copy, ino);
    }
    // A file that has proved damaged loses its names, wherever they are.
    if (!isWhole) this.#reconcile(this.#allDirectories());

    const dropped = this.#emptyLimbo(limboName);
    if (dropped.size > 0) {
      for (const [id, copy] of this.#copies) if (dropped.has(copy)) this.#copies.delete(id);
    }
    this.#touched.set(to.root, from.root);
    for (const [copy, ino] of this.#touched) {
      if (!dropped.has(copy)) this.#copyAttributes(ino, copy);
    }
    this.#touched.clear();
  }

  #limboName(): string {
    let name = draftName(this.#to, this.#to.root);
    while (this.#from.lookup(this.#from.root, name) || this.#to.lookup(this.#to.root, name)) {
      name += "~";
    }
    return name;
  }

  #copyOf(ino: number): number | undefined {
    return this.#copies.get(this.#from.identify(ino).objectId);
  }

  /** All names go before any comes, so that no directory is ever moved into itself. */
  #reconcile(directories: readonly number[]): void {
    const [sound, to] = [this.#sound, this.#to];
    for (const directory of directories) {
      this.#detachAll(this.#copyOf(directory)!, ({ name, ino }) => {
        const original = sound.lookup(directory, name);
        return original !== undefined && this.#copyOf(original.ino) === ino;
      });
    }
    const pending = [...new Set(directories)];
    for (let directory; (directory = pending.pop()) !== undefined;) {
      const parent = this.#copyOf(directory)!;
      this.#touched.set(parent, directory);
      for (const { name, ino, type } of sound.entries(directory)) {
        if (to.lookup(parent, name)) continue;
        const copy = this.#copyOf(ino);
        if (copy === undefined) this.#create(directory, { name, ino, type }, parent);
        else if (type !== "directory") to.link(copy, parent, name);
        else if (to.lookup(this.#limbo, `${copy}`)) to.rename(this.#limbo, `${copy}`, parent, name);
        else {
          sound.report(new CorruptionError("the directory has two names"), directory, name);
          continue;
        }
        if (copy !== undefined) this.#touched.set(copy, ino);
        else if (type === "directory") pending.push(ino);
      }
    }
  }

  #detachAll(directory: number, stays: (entry: DirectoryEntry) => boolean): void {
    const to = this.#to;
    for (const entry of to.readdir(directory)) {
      const { name, ino } = entry;
      if (ino === this.#limbo || stays(entry)) continue;
      if (to.lookup(this.#limbo, `${ino}`)) to.unlink(directory, name);
      else to.rename(directory, name, this.#limbo, `${ino}`);
    }
  }

  #isUnnamed(copy: number): boolean {
    const { type, nlink } = this.#to.stat(copy);
    return !!this.#to.lookup(this.#limbo, `${copy}`) && (type === "directory" || nlink === 1);
  }

  /** Those that have a copy. The others are reached from them. */
  #allDirectories(): number[] {
    const found = new Set([this.#from.root]);
    for (const directory of found) {
      for (const { ino, type } of this.#sound.entries(directory)) {
        if (type === "directory") found.add(ino);
      }
    }
    return [...found].filter((ino) => this.#copyOf(ino) !== undefined);
  }

  /** Returns the inodes that this removes. */
  #emptyLimbo(limboName: string): Set<number> {
    const to = this.#to;
    const dropped = new Set<number>();
    for (let entries; (entries = [...to.readdir(this.#limbo)]).length > 0;) {
      for (const { name, ino, type } of entries) {
        if (type === "directory") this.#detachAll(ino, () => false);
        if (this.#isUnnamed(ino)) dropped.add(ino);
        if (type === "directory") to.rmdir(this.#limbo, name);
        else to.unlink(this.#limbo, name);
      }
    }
    to.rmdir(to.root, limboName);
    return dropped;
  }

  #create(directory: number, entry: DirectoryEntry, parent: number): void {
    const [from, { name, ino }] = [this.#from, entry];
    const { type, major, minor, size, target } = inspectEntry(from, ino);
    const copy = this.#to.create(parent, name, { type, major, minor, size, target });
    if (type === "file" && !this.#copyData(ino, copy)) {
      this.#to.unlink(parent, name);
      return void this.#sound.isSound(directory, entry);
    }
    this.#copies.set(from.identify(ino).objectId, copy);
    this.#noteUnreadable(ino, { target, attributes: {} });
    if (type !== "directory") this.#copyAttributes(ino, copy);
  }

  /** False if the original has proved damaged. */
  #copyData(ino: number, copy: number): boolean {
    const [from, to, [wanted, found]] = [this.#from, this.#to, this.#blocks];
    const { size } = from.stat(ino);
    if (to.stat(copy).size !== size) to.truncate(copy, size);
    const stored = this.#sound.attempt(ino, () => from.extents(ino));
    if (!stored) return false;
    const extents = [...stored, ...to.extents(copy)].sort((a, b) => a.offset - b.offset);
    let at = 0;
    for (const { offset, length } of extents) {
      for (
        at = Math.max(at, roundDown(offset, BLOCK_BYTES));
        at < offset + length;
        at += BLOCK_BYTES
      ) {
        const block = this.#sound.attempt(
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
    const path = (): string => this.#sound.pathOf(ino);
    noteUnreadable({ ...file, path: "" }, (what) => this.#listeners.onUnreadable(what, path));
  }
}

/** Those of the inodes that a state has, and that have a name there. */
function existing(fs: HammerFileSystem, inos: Iterable<number>): Map<Identity, number> {
  const found = new Map<Identity, number>();
  for (const ino of inos) {
    try {
      if (fs.stat(ino).nlink > 0) found.set(fs.identify(ino).objectId, ino);
    } catch (error) {
      // A damaged one is reported when its directory is read.
      if (!isDamage(error)) throw error;
    }
  }
  return found;
}
