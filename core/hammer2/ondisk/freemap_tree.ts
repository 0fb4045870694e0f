/**
 * The tree that leads from the volume header to the freemap's leaves. Its blocks are not allocated:
 * each has eight fixed places in a reserved segment and takes the next with every commit, so the
 * freemaps of all four headers stay whole.
 */
import { allocate, Page } from "../../codec/struct.ts";
import {
  BlockError,
  longestRun,
  packBlockrefs,
  parseBlockrefs,
  readBlock,
  sealBlock,
  searchBlockrefs,
} from "./block.ts";
import type { FreemapLeaf } from "./freemap_leaf.ts";
import {
  BLOCK_BYTES,
  Blockref,
  BLOCKSET_SLOTS,
  BlockType,
  Check,
  FREEMAP_BLOCK_RADIX,
  LEAF_RADIX,
  LEAF_SPAN,
  TWO_32,
  type VolumeHeader,
} from "./layout.ts";
import type { Media } from "./media.ts";

const ROTATIONS = 8;
const LEVELS = 5;
const BITS_PER_LEVEL = 8;
const NODE_SLOTS = 1 << BITS_PER_LEVEL;
const ALL_RADIXES = 0xffff_ffff;

/** A freemap blockref with what is known of the tree below it. It never changes once written. */
class Node extends Blockref {
  children: Node[] | undefined = undefined;
  /** Set until the node is written. */
  isDraft = false;
  leaf: FreemapLeaf | undefined = undefined;
}

function placeOf(ref: Blockref, rotation: number): number {
  const level = (ref.keybits - LEAF_RADIX) / BITS_PER_LEVEL;
  return ref.key + (1 + rotation * LEVELS + level) * BLOCK_BYTES;
}

/** Which of its eight places a freemap block is in. Throws if it is in none. */
export function rotationOf(ref: Blockref): number {
  const level = (ref.keybits - LEAF_RADIX) / BITS_PER_LEVEL;
  const isLeaf = ref.type === BlockType.freemap_leaf;
  if (!Number.isInteger(level) || level < 0 || level >= LEVELS || isLeaf !== (level === 0)) {
    throw new BlockError("freemap", ref, `block covers 2^${ref.keybits} bytes`);
  }
  for (let rotation = 0; rotation < ROTATIONS; rotation++) {
    if (placeOf(ref, rotation) === ref.offset) return rotation;
  }
  throw new BlockError("freemap", ref, "block is in none of its eight reserved places");
}

/** The blockref that stands for a header's freemap or block tree, to name it in messages. */
export function headerRef(type: number): Blockref {
  const ref = allocate(Blockref);
  ref.type = type;
  return ref;
}

export function freemapRoots<T extends Blockref>(
  type: new (page: Page, at: number) => T,
  header: VolumeHeader,
): T[] {
  const page = new Page(header.freemap_blockset.slice());
  return parseBlockrefs(type, headerRef(BlockType.freemap), page, [0, BLOCKSET_SLOTS]);
}

export class FreemapTree {
  readonly #media: Media;
  #roots: Node[];

  constructor(media: Media, header: VolumeHeader) {
    this.#media = media;
    this.#roots = freemapRoots(Node, header);
  }

  /** The stored bytes of a leaf, if it has ever been written. */
  readLeaf(index: number): Uint8Array | undefined {
    const [high, low] = keyOf(index);
    for (let nodes = this.#roots;;) {
      const node = nodes[searchBlockrefs(nodes, high, low)];
      if (!node?.covers(high, low)) return undefined;
      rotationOf(node);
      if (node.type === BlockType.freemap_leaf) return readBlock(this.#media, node);
      nodes = this.#children(node);
    }
  }

  /** The indexes of the leaves that have been written, in order. */
  leafIndexes(nodes: readonly Node[] = this.#roots): number[] {
    return nodes.flatMap((node) =>
      node.type === BlockType.freemap_leaf
        ? [node.key / LEAF_SPAN]
        : this.leafIndexes(this.#children(node))
    );
  }

  /** Writes the leaves and the nodes above them, and points the header at the result. */
  write(leaves: Iterable<FreemapLeaf>, header: VolumeHeader, tid: number): void {
    const roots = [...this.#roots];
    for (const leaf of leaves) this.#put(roots, BLOCKSET_SLOTS, leaf);
    for (const root of roots) this.#flush(root, tid);
    this.#roots = roots;
    packBlockrefs(roots, header.freemap_blockset);
  }

  #children(node: Node): Node[] {
    if (node.children) return node.children;
    const children = parseBlockrefs(Node, node, new Page(readBlock(this.#media, node)));
    if (children.some((child) => child.keybits >= node.keybits)) {
      throw new BlockError("freemap", node, "block holds a range as wide as its own");
    }
    return node.children = children;
  }

  #put(nodes: Node[], slots: number, leaf: FreemapLeaf): void {
    const [high, low] = keyOf(leaf.index);
    let at = searchBlockrefs(nodes, high, low);
    if (!nodes[at]?.covers(high, low)) {
      nodes.splice(++at, 0, newNode(BlockType.freemap_leaf, high, low, LEAF_RADIX));
    } else if (!nodes[at].isDraft) {
      const draft = allocate(Node, nodes[at]);
      draft.isDraft = true;
      if (draft.type === BlockType.freemap_node) draft.children = [...this.#children(nodes[at])];
      nodes[at] = draft;
    }
    const { children } = nodes[at];
    if (children) this.#put(children, NODE_SLOTS, leaf);
    else nodes[at].leaf = leaf;

    for (let bits = LEAF_RADIX + BITS_PER_LEVEL; nodes.length > slots; bits += BITS_PER_LEVEL) {
      const [start, end] = longestRun(nodes, bits);
      if (end - start < 2) continue;
      const node = newNode(BlockType.freemap_node, nodes[start].keyHigh, nodes[start].keyLow, bits);
      node.children = nodes.splice(start, end - start, node);
    }
  }

  #flush(node: Node, tid: number): void {
    if (!node.isDraft) return;
    const { leaf, children = [] } = node;
    const bytes = leaf?.page.bytes ?? new Uint8Array(1 << FREEMAP_BLOCK_RADIX);
    for (const child of children) this.#flush(child, tid);
    if (!leaf) packBlockrefs(children, bytes);
    const rotation = node.radix === 0 ? 0 : (rotationOf(node) + 1) % ROTATIONS;
    node.data_off = placeOf(node, rotation) + FREEMAP_BLOCK_RADIX;
    node.methods = Check.freemap << 4;
    node.mirror_tid = node.modify_tid = tid;
    node.bigmask = ALL_RADIXES;
    node.avail = leaf?.freeBytes ?? children.reduce((sum, child) => sum + child.avail, 0);
    node.data_count = children.reduce((sum, child) => sum + child.blockBytes + child.data_count, 0);
    sealBlock(node, bytes);
    this.#media.write(node.offset, bytes);
    node.isDraft = false;
    node.leaf = undefined;
  }
}

function keyOf(leafIndex: number): [high: number, low: number] {
  const key = leafIndex * LEAF_SPAN;
  return [Math.floor(key / TWO_32), key >>> 0];
}

function newNode(type: number, high: number, low: number, bits: number): Node {
  const node = allocate(Node);
  node.type = type;
  node.isDraft = true;
  node.setRange(high, low, bits);
  return node;
}
