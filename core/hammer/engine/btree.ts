/**
 * Searches and changes the B-Tree that holds all of a file system's records. Nodes change in place.
 *
 * An internal node of n children has n + 1 boundaries: each child's keys lie from its own boundary
 * up to, but without, the next. A node's outer boundaries may be narrower than its parent says, and
 * are widened when a key needs it. A `mirror_tid` is at least every transaction id (TID) that
 * changed anything below it, which lets a mirror skip unchanged subtrees.
 */
import type { Allocator } from "./allocator.ts";
import type { Buffers } from "./buffers.ts";
import { checkOrder, Cursor, Nodes, type TreeNode } from "./cursor.ts";
import { Key, Tid } from "../ondisk/key.ts";
import {
  Element,
  INTERNAL_ELEMENTS,
  LEAF_ELEMENTS,
  MAX_DEPTH,
  Node,
  NODE_BYTES,
  NodeType,
  RecordType,
  VolumeHeader,
  Zone,
} from "../ondisk/layout.ts";
import type { Media } from "../ondisk/media.ts";
import { NodeSpace } from "./node_space.ts";
import { CorruptionError } from "../../fs/errors.ts";

export class BTree {
  readonly nodes: Nodes;
  readonly space: NodeSpace;
  /** The highest TID that `stamp` has been given. */
  highestTid: Tid = Tid.ZERO;
  readonly #media: Media;
  readonly #buffers: Buffers;
  readonly #allocator: Allocator;

  constructor(media: Media, buffers: Buffers, allocator: Allocator) {
    this.#media = media;
    this.#buffers = buffers;
    this.#allocator = allocator;
    this.nodes = new Nodes(media, buffers);
    this.space = new NodeSpace(allocator);
  }

  /** Makes the empty tree of a new file system. */
  createRoot(): void {
    this.link(this.#newNode(NodeType.LEAF), undefined, 0);
  }

  /** The first record from `key` on. With `after`, subtrees unchanged since then are skipped. */
  seek(key: Key, after?: Tid): Cursor | undefined {
    const cursor = new Cursor(this.nodes, key);
    cursor.after = after;
    return cursor.settle() ? cursor : undefined;
  }

  /** The first record beyond `key`. */
  seekPast(key: Key): Cursor | undefined {
    const cursor = new Cursor(this.nodes, key, true);
    return cursor.settle() ? cursor : undefined;
  }

  /** The last record up to `key`. */
  seekBack(key: Key): Cursor | undefined {
    const cursor = new Cursor(this.nodes, key, true);
    return cursor.previous() ? cursor : undefined;
  }

  /** False if nothing near `key` has changed after its TID. It reads no leaf but the root. */
  mayHaveChanged(key: Key): boolean {
    let node = this.nodes.root();
    for (let depth = 0; !node.isLeaf && depth < MAX_DEPTH; depth++) {
      const index = Math.max(node.rank(key, true) - 1, 0);
      const at = node.elementAt(index) + Element.OFFSET.mirror_tid;
      if (key.tid.compare(node.page.view, at) >= 0) return false;
      if (node.element(index).btype === NodeType.LEAF) break;
      node = this.nodes.child(node, index);
    }
    return true;
  }

  /** Adds a record under a key that is not in the tree, for the caller to fill in. */
  insert(key: Key): Element {
    this.#media.counters.inserts++;
    for (;;) {
      const cursor = new Cursor(this.nodes, key);
      const { leaf, index } = cursor;
      // That happens where a damaged header gives out a TID that is in use.
      if (index < leaf.count && key.compare(leaf.page.view, leaf.elementAt(index)) === 0) {
        throw new CorruptionError("the key of a new record is in the B-Tree already", leaf.address);
      }
      this.#widen(cursor, key);
      if (leaf.count < LEAF_ELEMENTS) {
        const record = this.#openSlot(leaf, index);
        key.store(record);
        record.btype = NodeType.RECORD;
        this.stamp(cursor, key.tid);
        return record;
      }
      this.#split(cursor, cursor.path.length - 1, key);
    }
  }

  /** Whether `key` belongs into the cursor's leaf. */
  isInLeaf(cursor: Cursor, key: Key): boolean {
    return new Cursor(this.nodes, key).leaf.address === cursor.leaf.address;
  }

  /**
   * Moves the latest version of a record to a later TID. That needs no new node if its new key
   * `isInLeaf`. This invalidates the cursor.
   */
  postdate(cursor: Cursor, tid: Tid): Element {
    const key = Key.of(cursor.record, tid);
    this.stamp(cursor, tid);
    if (this.isInLeaf(cursor, key)) {
      this.#widen(cursor, key);
      const record = Object.assign(this.edit(cursor), { create_tid: tid.value });
      checkOrder(cursor.leaf);
      return record;
    }
    const { obj_type, data_offset, data_len, data_crc } = cursor.record;
    this.remove(cursor);
    return Object.assign(this.insert(key), { obj_type, data_offset, data_len, data_crc });
  }

  /** The cursor's record, for a change that leaves its key alone. */
  edit(cursor: Cursor): Element {
    return this.editNode(cursor.leaf).element(cursor.index);
  }

  /** Records, all the way up, that `tid` changed the cursor's leaf. */
  stamp({ path, indexes }: Cursor, tid: Tid): void {
    if (tid !== this.highestTid && tid.value > this.highestTid.value) this.highestTid = tid;
    for (let depth = 0; depth < path.length; depth++) {
      const node = path[depth];
      this.#raise(node, node.at + Node.OFFSET.mirror_tid, tid);
      if (node.isLeaf) return;
      this.#raise(node, node.elementAt(indexes[depth]) + Element.OFFSET.mirror_tid, tid);
    }
  }

  /**
   * Takes out the cursor's record, and the nodes that this empties. This invalidates the cursor.
   */
  remove({ path, indexes }: Cursor): void {
    this.#media.counters.deletes++;
    let depth = path.length - 1;
    for (; depth > 0 && path[depth].count === 1; depth--) this.freeNode(path[depth]);
    const [node, index] = [this.editNode(path[depth]), indexes[depth]];
    if (node.count === 1) node.type = NodeType.LEAF;
    if (!node.isLeaf) {
      // A mirror learns of the removal only if it looks at the child that takes over the range.
      const tid = new Tid(node.element(index).mirror_tid);
      this.#stampEdge(node, index > 0 ? index - 1 : 1, index > 0, tid);
    }
    node.page.bytes.copyWithin(node.elementAt(index), node.elementAt(index + 1), endOf(node));
    node.count--;
  }

  /** Moves one of the cursor's nodes to space that the caller has found and will account for. */
  move({ path, indexes }: Cursor, depth: number, address: number): void {
    const old = path[depth];
    const node = path[depth] = this.editNode(this.nodes.create(address));
    node.page.bytes.set(old.slice(0, NODE_BYTES), node.at);
    this.link(node, path[depth - 1], indexes[depth - 1]);
    this.#adoptChildren(node);
  }

  #raise(node: TreeNode, at: number, tid: Tid): void {
    if (tid.compare(node.page.view, at) > 0) tid.store(this.editNode(node).page.view, at);
  }

  /** Raises the mirror TIDs from one child down its last or its first edge. */
  #stampEdge(node: TreeNode, index: number, isLast: boolean, tid: Tid): void {
    for (let depth = 0; !node.isLeaf && depth < MAX_DEPTH; depth++) {
      this.#raise(node, node.elementAt(index) + Element.OFFSET.mirror_tid, tid);
      node = this.nodes.child(node, index);
      this.#raise(node, node.at + Node.OFFSET.mirror_tid, tid);
      index = isLast ? node.count - 1 : 0;
    }
  }

  #widen({ path, indexes }: Cursor, key: Key): void {
    for (let depth = 0; depth < path.length - 1; depth++) {
      const node = path[depth];
      const { count, page: { view } } = node;
      const [parent, slot] = [path[depth - 1], indexes[depth - 1]];
      if (indexes[depth] === 0 && key.compare(view, node.elementAt(0)) < 0) {
        (parent ? Key.of(parent.element(slot)) : Key.FIRST).store(this.editNode(node).element(0));
      }
      if (indexes[depth] === count - 1 && key.compare(view, node.elementAt(count)) >= 0) {
        const boundary = parent ? Key.of(parent.element(slot + 1)) : Key.LAST;
        boundary.store(this.editNode(node).element(count));
      }
    }
  }

  /** Takes one step towards making room in the node at `depth`. This invalidates the cursor. */
  #split(cursor: Cursor, depth: number, key: Key): void {
    const { path, indexes } = cursor;
    const [left, parent, slot] = [path[depth], path[depth - 1], indexes[depth - 1]];
    if (!parent) return this.#addRoot(left);
    if (parent.count === INTERNAL_ELEMENTS) return this.#split(cursor, depth - 1, key);

    this.#media.counters.splits++;
    const kept = splitPoint(left, indexes[depth], key);
    const separator = kept < left.count ? Key.of(left.element(kept)) : key;
    const right = this.#newNode(left.type, !left.isLeaf || key.type === RecordType.DIRENTRY);
    right.page.bytes.set(
      left.page.bytes.subarray(left.elementAt(kept), endOf(left)),
      right.elementAt(0),
    );
    right.count = left.count - kept;
    right.mirror_tid = left.mirror_tid;
    this.editNode(left).count = kept;
    if (!left.isLeaf) separator.store(this.#clear(left, kept));

    const element = this.#openSlot(parent, slot + 1);
    separator.store(element);
    element.mirror_tid = parent.element(slot).mirror_tid;
    this.link(right, parent, slot + 1);
    this.#adoptChildren(right);
  }

  #addRoot(child: TreeNode): void {
    const root = this.#newNode(NodeType.INTERNAL);
    root.count = 1;
    root.mirror_tid = root.element(0).mirror_tid = child.mirror_tid;
    Key.FIRST.store(root.element(0));
    Key.LAST.store(root.element(1));
    this.link(root, undefined, 0);
    this.link(child, root, 0);
  }

  /** Points a node and its parent, or else the volume header, at each other. */
  link(node: TreeNode, parent: TreeNode | undefined, index: number): void {
    const media = this.#media;
    if (!parent) {
      const at = VolumeHeader.OFFSET.vol0_btree_root;
      return media.store(media.header.page.view, at, Zone.BTREE, node.address);
    }
    const element = this.editNode(parent).element(index);
    element.btype = node.type;
    const at = element.at + Element.OFFSET.subtree_offset;
    media.store(parent.page.view, at, Zone.BTREE, node.address);
    media.store(
      this.editNode(node).page.view,
      node.at + Node.OFFSET.parent,
      Zone.BTREE,
      parent.address,
    );
  }

  #adoptChildren(node: TreeNode): void {
    if (node.isLeaf) return;
    for (let i = 0; i < node.count; i++) this.link(this.nodes.child(node, i), node, i);
  }

  #openSlot(node: TreeNode, index: number): Element {
    const { bytes } = this.editNode(node).page;
    bytes.copyWithin(node.elementAt(index + 1), node.elementAt(index), endOf(node));
    node.count++;
    return this.#clear(node, index);
  }

  #clear(node: TreeNode, index: number): Element {
    node.page.bytes.fill(0, node.elementAt(index), node.elementAt(index + 1));
    return node.element(index);
  }

  #newNode(type: number, isScattered = false): TreeNode {
    const node = this.editNode(this.nodes.create(this.space.allocate(isScattered)));
    node.type = type;
    return node;
  }

  /** Frees a node and empties it, so that a scan of the medium does not bring its records back. */
  freeNode(node: TreeNode): void {
    this.editNode(node).count = 0;
    this.#allocator.free(Zone.BTREE, node.address, NODE_BYTES);
  }

  /** Marks a node as changed. Call it before each change that follows a trim or a commit. */
  editNode(node: TreeNode): TreeNode {
    const bit = 1 << (node.at / NODE_BYTES);
    if (node.page.unsealed & bit) return node;
    // Disorder that comes from the medium is damage, and must not pass for a fault of the engine.
    if (!node.isOrdered) checkOrder(node);
    node.page.unsealed |= bit;
    this.#buffers.touch(node.page, node.at, !this.#allocator.isFresh(node.address));
    return node;
  }
}

/** How many elements a full node keeps. Keys that arrive in order leave full nodes behind them. */
function splitPoint(node: TreeNode, index: number, key: Key): number {
  const half = node.count >> 1;
  if (!node.isLeaf) return index === node.count - 1 ? index : half;
  if (index === node.count) return index;
  const next = node.element(index);
  const isAppending = next.localization !== key.localization ||
    (key.type === RecordType.DATA && next.obj_id !== node.element(Math.max(index - 1, 0)).obj_id);
  return isAppending ? Math.max(index, half) : half;
}

/** Where a node's last element, or its right boundary, ends. */
function endOf(node: TreeNode): number {
  return node.elementAt(node.isLeaf ? node.count : node.count + 1);
}
