/**
 * The files that the kernel knows, by the ids that it was given. Each is retained until the kernel
 * forgets it, so a file that is open, mapped or a working directory outlives its last link.
 *
 * The kernel allows a directory only one place in the tree, while HAMMER's `@@` names reach one by
 * many ways. So each such name starts a view, in which directories get ids of their own.
 */
import type { Extent } from "../../../core/device.ts";
import { FsError } from "../../../core/errors.ts";
import type { FileSystem, InodeStat } from "../../../core/filesystem.ts";
import { ROOT_ID } from "./protocol.ts";

/** From here up, inode numbers are made up, and mean nothing to another `FileSystem`. */
const FIRST_MADE_UP_INO = 2 ** 52;
const VIEW_NAME = /@@(0x|-1|PFS|\d)/;
const STALE = -1;

export class Node {
  readonly id: number;
  ino: number;
  key: number | string;
  /** The id of the directory that starts its view, or 0. */
  view = 0;
  /** How many times the kernel has been given the id, less those that it has forgotten. */
  lookups = 0;
  opens = 0;
  /** As of the last attributes that the kernel was given, and when that was. */
  flags = 0;
  reportedAt = 0;
  /** The value of `Nodes.epoch` when the kernel's copy of the data was last known to be right. */
  cachedIn = -1;
  /** Kept between seeks for holes, until the file changes. */
  extents: Extent[] | undefined;
  /** How to find a made-up number again. */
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
  fs: FileSystem;
  readonly root: Node;
  /** Counts the times that files may have changed without the kernel's knowledge. */
  epoch = 0;
  readonly #byId = new Map<number, Node>();
  readonly #byKey = new Map<number | string, Node>();
  #lastId = ROOT_ID;

  constructor(fs: FileSystem, rootIno: number) {
    this.fs = fs;
    this.root = new Node(ROOT_ID, rootIno, "root");
    this.#byId.set(ROOT_ID, this.root);
    fs.retain(rootIno);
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
    const startsView = isDirectory && VIEW_NAME.test(name);
    const key = startsView
      ? `${parent.id}/${name}:${ino}`
      : isDirectory && parent.view
      ? `${parent.view}:${ino}`
      : ino;
    let node = this.#byKey.get(key);
    if (!node) {
      node = new Node(++this.#lastId, ino, key);
      if (isDirectory) node.view = startsView ? node.id : parent.view;
      if (ino >= FIRST_MADE_UP_INO) node.origin = { parent, name };
      this.#byId.set(node.id, node);
      this.#byKey.set(key, node);
      this.fs.retain(ino);
    }
    node.lookups++;
    return node;
  }

  forget(id: number, lookups: number): void {
    const node = this.#byId.get(id);
    if (!node || node === this.root || (node.lookups -= lookups) > 0) return;
    this.#byId.delete(id);
    if (this.#byKey.get(node.key) === node) this.#byKey.delete(node.key);
    if (node.ino !== STALE) this.fs.release(node.ino);
  }

  /** Lets go of every file. */
  clear(): void {
    const nodes = [...this.all()];
    this.#byId.clear();
    this.#byKey.clear();
    for (const { ino } of nodes) if (ino !== STALE) this.fs.release(ino);
  }

  /** Carries the ids over to another opening, or a later state, of the same PFS. */
  rebind(fs: FileSystem, rootIno: number): void {
    const old = this.fs;
    this.fs = fs;
    this.epoch++;
    if (fs === old) {
      fs.retain(rootIno);
      fs.release(this.root.ino);
      this.root.ino = rootIno;
      return;
    }
    this.#byKey.clear();
    // A parent's id is older than its child's, so it has its new number first.
    for (const node of this.all()) {
      if (node.ino === STALE) continue;
      old.release(node.ino);
      node.ino = node === this.root ? rootIno : node.origin ? this.#findAgain(node) : node.ino;
      if (node.ino === STALE) continue;
      node.key = typeof node.key === "number" ? node.ino : node.key.replace(/\d+$/, `${node.ino}`);
      this.#byKey.set(node.key, node);
      fs.retain(node.ino);
    }
  }

  #findAgain({ origin }: Node): number {
    try {
      return this.fs.lookup(origin!.parent.ino, origin!.name)?.ino ?? STALE;
    } catch (error) {
      if (error instanceof FsError) return STALE;
      throw error;
    }
  }
}
