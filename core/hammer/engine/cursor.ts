/** Reads and verifies B-Tree nodes through the buffer cache, and moves among their records. */
import { CorruptionError } from "../../fs/errors.ts";
import type { Buffer, Buffers } from "./buffers.ts";
import type { HammerCounters } from "../ondisk/counters.ts";
import { nodeSeal } from "../ondisk/crc.ts";
import { compareElements, type Key, type Tid } from "../ondisk/key.ts";
import {
  BUFFER_BYTES,
  Element,
  MAX_DEPTH,
  Node,
  NODE_BYTES,
  NodeType,
  shapeProblem,
  VolumeHeader,
  Zone,
} from "../ondisk/layout.ts";
import type { Media } from "../ondisk/media.ts";

export class TreeNode extends Node {
  declare readonly page: Buffer;
  /** Whether its keys have been checked since it was read. */
  isOrdered = false;

  get address(): number {
    return this.page.address + this.at;
  }

  get isLeaf(): boolean {
    return this.type === NodeType.LEAF;
  }

  /** Where an element lies in the buffer. */
  elementAt(index: number): number {
    return this.at + (index + 1) * Element.SIZE;
  }

  /** The number of elements that sort before `key`, or with `orEqual` also with it. */
  rank(key: Key, orEqual: boolean, counters?: HammerCounters): number {
    const { view } = this.page;
    let low = 0;
    for (let high = this.count; low < high;) {
      const middle = (low + high) >> 1;
      if (counters) counters.elements++;
      const order = key.compare(view, this.elementAt(middle));
      if (order > 0 || (orEqual && order === 0)) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

function repeatsChild(node: TreeNode): boolean {
  if (node.isLeaf) return false;
  const children = Array.from({ length: node.count }, (_, i) => node.element(i).subtree_offset);
  return new Set(children).size < node.count;
}

/** Reads the nodes of the tree, verifying each as it enters the cache. */
export class Nodes {
  readonly counters: HammerCounters;
  readonly #media: Media;
  readonly #buffers: Buffers;

  constructor(media: Media, buffers: Buffers) {
    this.#media = media;
    this.#buffers = buffers;
    this.counters = media.counters;
  }

  root(): TreeNode {
    return this.#load(this.#media.header.page.view, VolumeHeader.OFFSET.vol0_btree_root);
  }

  child(parent: TreeNode, index: number): TreeNode {
    return this.#load(parent.page.view, parent.elementAt(index) + Element.OFFSET.subtree_offset);
  }

  /** As `child`, but verifies the child's parent pointer, so that a walk reaches no node twice. */
  descend(parent: TreeNode, index: number): TreeNode {
    const node = this.child(parent, index);
    const named = this.#media.load(node.page.view, node.at + Node.OFFSET.parent, Zone.BTREE, 1);
    if (named === parent.address) return node;
    throw new CorruptionError("a B-Tree node names another as its parent", node.address);
  }

  /** A node of zeros, in space that has been allocated for it. */
  create(address: number): TreeNode {
    const node = new TreeNode(this.#buffers.get(address), address % BUFFER_BYTES);
    node.slice(0, NODE_BYTES).fill(0);
    return node.page.nodes[node.at / NODE_BYTES] = node;
  }

  #load(view: DataView, at: number): TreeNode {
    return this.at(this.#media.load(view, at, Zone.BTREE, NODE_BYTES));
  }

  at(address: number): TreeNode {
    const buffer = this.#buffers.get(address);
    const quarter = (address - buffer.address) / NODE_BYTES;
    return (buffer.nodes[quarter] ?? this.#verify(buffer, quarter)) as TreeNode;
  }

  #verify(buffer: Buffer, quarter: number): TreeNode {
    const node = new TreeNode(buffer, quarter * NODE_BYTES);
    let problem = Number.isInteger(quarter) ? undefined : "is misaligned";
    problem ??= nodeSeal.matches(this.#media.version, node) ? shapeProblem(node) : "fails its CRC";
    problem ??= repeatsChild(node) ? "has the same child twice" : undefined;
    if (problem) throw new CorruptionError(`a B-Tree node ${problem}`, node.address);
    return buffer.nodes[quarter] = node;
  }
}

/**
 * A path from the root to a place in a leaf. It is good for reading until the tree's shape changes,
 * and for changing the tree only until the cache is next trimmed.
 */
export class Cursor {
  readonly path: TreeNode[] = [];
  readonly indexes: number[] = [];
  /** If set, moving on skips the subtrees in which nothing has changed after this TID. */
  after: Tid | undefined;
  readonly #nodes: Nodes;

  /** Starts at the first record from `key` on or, with `past`, at the first one beyond it. */
  constructor(nodes: Nodes, key: Key, past = false) {
    this.#nodes = nodes;
    nodes.counters.searches++;
    for (let node = nodes.root();;) {
      const { isLeaf } = node;
      const rank = node.rank(key, past || !isLeaf, nodes.counters);
      const index = isLeaf ? rank : Math.max(rank - 1, 0);
      this.#push(node, index);
      if (isLeaf) break;
      node = nodes.descend(node, index);
    }
  }

  get leaf(): TreeNode {
    const { path } = this;
    const node = path[path.length - 1];
    return node.page.isReleased ? path[path.length - 1] = this.#nodes.at(node.address) : node;
  }

  get index(): number {
    return this.indexes[this.indexes.length - 1];
  }

  get record(): Element {
    return this.leaf.element(this.index);
  }

  /** The order of `key` against the record, whatever their TIDs. */
  orderOf(key: Key): number {
    const { leaf } = this;
    return key.compareUntimed(leaf.page.view, leaf.elementAt(this.index));
  }

  /** Moves on if the place is past a leaf's last record. Returns whether there is a record. */
  settle(): boolean {
    return this.index < this.leaf.count || this.#move(1);
  }

  next(): boolean {
    return this.#move(1);
  }

  previous(): boolean {
    return this.#move(-1);
  }

  #move(step: 1 | -1): boolean {
    const { path, indexes } = this;
    while (path.length > 0) {
      const node = this.leaf;
      this.#nodes.counters.iterations++;
      if (path.length === 1) this.#nodes.counters.rootIterations++;
      const index = indexes[indexes.length - 1] += step;
      if (index < 0 || index >= node.count) {
        path.pop();
        indexes.pop();
      } else if (node.isLeaf) return true;
      else if (this.#isWanted(node, index)) {
        const child = this.#nodes.descend(node, index);
        this.#push(child, step > 0 ? -1 : child.count);
      }
    }
    return false;
  }

  #isWanted(node: TreeNode, index: number): boolean {
    const at = node.elementAt(index) + Element.OFFSET.mirror_tid;
    return !this.after || this.after.compare(node.page.view, at) < 0;
  }

  #push(node: TreeNode, index: number): void {
    if (node.address === this.path[0]?.address) throw new CorruptionError("the B-Tree loops");
    if (!node.isOrdered) {
      checkOrder(node, this.path.map(({ address }) => this.#nodes.at(address)), this.indexes);
      node.isOrdered = true;
    }
    if (this.path.push(node) > MAX_DEPTH) throw new CorruptionError("the B-Tree loops");
    this.indexes.push(index);
  }
}

function order(a: Node, i: number, b: Node, j: number): number {
  const { SIZE } = Element;
  return compareElements(a.page.view, a.at + (i + 1) * SIZE, b.page.view, b.at + (j + 1) * SIZE);
}

/**
 * Whether a node's keys are in order, and within the boundaries of the nodes `above` it, through
 * which `indexes` lead. An internal node's outer boundaries steer no search, and do not count.
 */
export function isSorted(
  node: Node,
  above: readonly Node[] = [],
  indexes: readonly number[] = [],
): boolean {
  const isLeaf = node.type === NodeType.LEAF;
  const [first, last] = [isLeaf ? 0 : 1, node.count - 1];
  // Equal boundaries only make a child's range empty.
  const limit = isLeaf ? 0 : 1;
  const [{ view }, { SIZE }] = [node.page, Element];
  for (let i = first, at = node.at + (first + 1) * SIZE; i < last; i++, at += SIZE) {
    if (compareElements(view, at, view, at + SIZE) >= limit) return false;
  }
  return first > last || above.every((parent, level) => {
    const slot = indexes[level];
    return (slot === 0 || order(parent, slot, node, first) <= 0) &&
      (slot === parent.count - 1 || order(node, last, parent, slot + 1) < limit);
  });
}

/** Throws unless `isSorted`. A scan that resumes from a key might otherwise never end. */
export function checkOrder(
  node: TreeNode,
  above?: readonly Node[],
  indexes?: readonly number[],
): void {
  if (isSorted(node, above, indexes)) return;
  throw new CorruptionError("a B-Tree node has keys out of order", node.address);
}
