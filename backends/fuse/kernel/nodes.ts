/**
 * The files that the kernel knows, by the ids that it was given. Each is retained until the kernel
 * forgets it, so a file that is open, mapped or a working directory outlives its last link.
 *
 * The kernel allows a directory only one place in the tree, while HAMMER's `@@` names reach one by
 * many ways. So each such name starts a view, in which directories get ids of their own.
 */
import type { Extent } from "../../../core/device/device.ts";
import { FsError } from "../../../core/fs/errors.ts";
import type { DirectoryEntry, FileSystem, InodeStat } from "../../../core/fs/filesystem.ts";
import { HammerFileSystem } from "../../../core/hammer/filesystem.ts";
import { isSpecialName } from "../../../core/fs/suffix.ts";
import { lookupWithin, type Root } from "./bounds.ts";
import { ROOT_ID } from "./protocol.ts";

/** From here up, a `FileSystem` invents its inode numbers, and they mean nothing to another one. */
export const FIRST_SYNTHETIC_INO = 2 ** 52;
const STALE = -1;

/** Identifies a file in the same way for every mount of the volume. */
export interface FileId {
  /** The number of a HAMMER PFS. For HAMMER2, and for HAMMER's past, the file system itself. */
  pfs: number | FileSystem;
  object: number | bigint;
  isPast: boolean;
}

/** The PFSs that a mount can show. */
export interface Scope extends Pick<FileId, "pfs">, Pick<Root, "isWhole"> {}

export function scopeOf({ fs, ino, isWhole }: Root): Scope {
  return { pfs: fileIdOf(fs, ino).pfs, isWhole };
}

export function covers(scope: Scope, pfs: FileId["pfs"]): boolean {
  return scope.pfs === pfs || scope.isWhole && typeof pfs === "number";
}

export function fileIdOf(fs: FileSystem, ino: number): FileId {
  if (!(fs instanceof HammerFileSystem)) return { pfs: fs, object: ino, isPast: false };
  const { pfs, objectId, asOf } = fs.identify(ino);
  if (asOf !== undefined) return { pfs: fs, object: ino, isPast: true };
  const isNumber = objectId >= 0 && objectId < FIRST_SYNTHETIC_INO;
  return { pfs, object: isNumber ? Number(objectId) : objectId, isPast: false };
}

export class Node {
  readonly id: number;
  ino: number;
  key: number | string;
  fileId!: FileId;
  /** The id of the directory that starts its view, or 0. */
  view = 0;
  /** How many times the kernel has been given the id, less those that it has forgotten. */
  lookups = 0;
  opens = 0;
  /** Of the opens, those that can read the kernel's pages, and those that can map them to write. */
  readers = 0;
  mappers = 0;
  /** Whether another mount or a library call has changed it, unknown to the kernel. */
  hasChangedElsewhere = false;
  /** As of the last attributes that the kernel was given, and when that was. */
  flags = 0;
  looksEmpty = false;
  reportedAt = 0;
  /** The value of `Nodes.epoch` when the kernel's copy of the data was last known to be right. */
  cachedIn = -1;
  /** Kept between seeks for holes, until the file changes. */
  extents: { version: number | string; list: Extent[] } | undefined;
  /** The name that it was last looked up by. */
  origin: { parent: Node; name: string } | undefined;

  constructor(id: number, ino: number, key: number | string) {
    this.id = id;
    this.ino = ino;
    this.key = key;
  }
}

/** The file that the kernel asks about is gone. Its caller then looks the path up again. */
export class StaleNode extends Error {}

export class Nodes {
  readonly root: Node;
  scope!: Scope;
  /** Counts the times that files may have changed without the kernel's knowledge. */
  epoch = 0;
  #top!: Root;
  /** The file system's own root. Every file with a real inode number is in the same PFS. */
  #home!: FileId;
  readonly #byId = new Map<number, Node>();
  readonly #byKey = new Map<number | string, Node>();
  /** The present files, other than directories, whose numbers are synthetic. */
  readonly #byFileId = new Map<string, Node>();
  #lastId = ROOT_ID;

  constructor(top: Root) {
    this.root = new Node(ROOT_ID, top.ino, "root");
    this.#byId.set(ROOT_ID, this.root);
    this.#setTop(top);
    top.fs.retain(top.ino);
  }

  get top(): Root {
    return this.#top;
  }

  get fs(): FileSystem {
    return this.#top.fs;
  }

  /** Whether the files follow a HAMMER2 master, and so can change at any time. */
  get hasFollower(): boolean {
    const { fs } = this;
    return "follows" in fs && fs.follows === true;
  }

  /** Whether a program may have changed a file through a mapping. */
  get isMapped(): boolean {
    return this.#byId.values().some(({ mappers }) => mappers > 0);
  }

  /** Whether the name chooses a PFS or a moment. */
  isView(name: string): boolean {
    return isSpecialName(this.fs, name);
  }

  /** Finds only what the mount may show. */
  lookup(directory: number, name: string): DirectoryEntry | undefined {
    return lookupWithin(this.#top, directory, name);
  }

  fileIdOf(ino: number): FileId {
    const { pfs, isPast } = this.#home;
    return ino < FIRST_SYNTHETIC_INO ? { pfs, object: ino, isPast } : fileIdOf(this.fs, ino);
  }

  /** The node of a file, if the kernel knows it. A directory may have several, and may not be found. */
  find({ pfs, object }: FileId): Node | undefined {
    if (pfs === this.#home.pfs && typeof object === "number") return this.#byKey.get(object);
    return typeof pfs === "number" ? this.#byFileId.get(`${pfs}:${object}`) : undefined;
  }

  get(id: number): Node {
    const node = this.#byId.get(id);
    if (!node || node.ino === STALE) throw new StaleNode();
    return node;
  }

  all(): Iterable<Node> {
    return this.#byId.values();
  }

  /** Counts one more lookup of the file that has the name in the directory. */
  refer(parent: Node, name: string, { ino, type }: InodeStat): Node {
    const isDirectory = type === "directory";
    const startsView = isDirectory && this.isView(name);
    const key = startsView
      ? `${parent.id}/${name}:${ino}`
      : isDirectory && parent.view
      ? `${parent.view}:${ino}`
      : ino;
    let node = this.#byKey.get(key);
    if (!node) {
      node = new Node(++this.#lastId, ino, key);
      if (isDirectory) node.view = startsView ? node.id : parent.view;
      this.#identify(node);
      this.#byId.set(node.id, node);
      this.#byKey.set(key, node);
      this.fs.retain(ino);
    }
    node.origin = { parent, name };
    node.lookups++;
    return node;
  }

  forget(id: number, lookups: number): void {
    const node = this.#byId.get(id);
    if (!node || node === this.root || (node.lookups -= lookups) > 0) return;
    this.#byId.delete(id);
    if (this.#byKey.get(node.key) === node) this.#byKey.delete(node.key);
    const fileIdKey = keyOfFileId(node);
    if (fileIdKey && this.#byFileId.get(fileIdKey) === node) this.#byFileId.delete(fileIdKey);
    if (node.ino !== STALE) this.fs.release(node.ino);
  }

  /** Lets go of every file. */
  clear(): void {
    const nodes = [...this.all()];
    this.#byId.clear();
    this.#byKey.clear();
    this.#byFileId.clear();
    for (const { ino } of nodes) if (ino !== STALE) this.fs.release(ino);
  }

  /** Carries the ids over to another opening, or a later state, of the same PFS. */
  rebind(top: Root): void {
    const old = this.#top;
    const { fs } = top;
    this.#setTop(top);
    this.epoch++;
    fs.retain(top.ino);
    old.fs.release(old.ino);
    if (fs === old.fs) return;
    this.#byKey.clear();
    this.#byFileId.clear();
    const done = new Set([this.root]);
    const carry = (node: Node): void => {
      if (done.has(node) || node.ino === STALE) return;
      done.add(node);
      old.fs.release(node.ino);
      if (node.ino >= FIRST_SYNTHETIC_INO) {
        // It is found again by its name, so its directory needs its new number first.
        if (this.#byId.has(node.origin!.parent.id)) carry(node.origin!.parent);
        node.ino = done.has(node.origin!.parent) ? this.#findAgain(node) : STALE;
      }
      if (node.ino === STALE) return;
      node.key = typeof node.key === "number" ? node.ino : node.key.replace(/\d+$/, `${node.ino}`);
      this.#byKey.set(node.key, node);
      this.#identify(node);
      fs.retain(node.ino);
    };
    for (const node of this.all()) carry(node);
  }

  #setTop(top: Root): void {
    [this.#home, this.scope] = [fileIdOf(top.fs, top.fs.root), scopeOf(top)];
    this.#top = top;
    this.root.ino = top.ino;
    this.root.fileId = this.fileIdOf(top.ino);
  }

  #identify(node: Node): void {
    node.fileId = this.fileIdOf(node.ino);
    const key = keyOfFileId(node);
    if (key) this.#byFileId.set(key, node);
  }

  #findAgain({ origin }: Node): number {
    try {
      const ino = this.lookup(origin!.parent.ino, origin!.name)?.ino;
      return ino === undefined ? STALE : this.fs.stat(ino).ino;
    } catch (error) {
      if (error instanceof FsError) return STALE;
      throw error;
    }
  }
}

function keyOfFileId({ key, fileId: { pfs, object } }: Node): string | undefined {
  const isSynthetic = typeof key === "number" && key >= FIRST_SYNTHETIC_INO;
  return isSynthetic && typeof pfs === "number" ? `${pfs}:${object}` : undefined;
}
