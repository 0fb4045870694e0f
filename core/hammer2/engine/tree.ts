/**
 * Searches and edits below an inode: a directory's entries, a file's data, a PFS's inodes and the
 * super-root's PFSs are all this one tree. Edits take a draft as their root and make drafts of the
 * path that they follow. Nothing here writes to the medium.
 */
import { allocate } from "../../codec/struct.ts";
import { BlockError, childrenOf, readContainer, searchBlockrefs } from "../ondisk/block.ts";
import { isHashed } from "../ondisk/blockref.ts";
import { asInode, Chain, type InodeChain, newChain } from "./chain.ts";
import {
  BLOCK_BYTES,
  BLOCKSET_SLOTS,
  BlockType,
  CHUNK_BYTES,
  DIRECT_BYTES,
  Inode,
  MAX_TREE_DEPTH,
  OBJECT_TYPE,
} from "../ondisk/layout.ts";
import type { Media } from "../ondisk/media.ts";
import { metadataCheck } from "../ondisk/modes.ts";
import { INDIRECT_SLOTS, packBlockset, packDense, splitHashed, type Wrap } from "./split.ts";
import type { HashedName } from "../ondisk/names.ts";

/** Roughly what a chain costs in memory, and a draft's copy of a full array of them. */
const CHAIN_MEMORY = 250;
const ARRAY_MEMORY = 1200;
/** More than its cost, so that a large file's blockrefs are written out every few hundred MiB. */
const DATA_WEIGHT = 4096;

/** Directory entries that have been accepted, and are not in the tree yet. */
export interface DeferredEntries {
  /** Returns whether it takes the entry. If not, the caller stores it at once. */
  offer(directory: Chain, name: HashedName, inum: number, objectType: number): boolean;
  find(directory: Chain, name: HashedName): [inum: number, objectType: number] | undefined;
}

export class BlockTree {
  /** The most that the drafts can take on the medium, held blocks aside. */
  pendingBytes = 0;
  /** Estimates of the memory that drafts and loaded blocks take. */
  draftMemory = 0;
  cacheMemory = 0;
  /** Set while one PFS is built. */
  backlog: DeferredEntries | undefined;
  readonly #media: Media;
  readonly #superseded: (chain: Chain) => void;
  #token: object = {};

  /** `superseded` is called with each clean block that a draft replaces. */
  constructor(media: Media, superseded: (chain: Chain) => void) {
    this.#media = media;
    this.#superseded = superseded;
  }

  /** Gives up the right to change the present drafts in place. */
  freeze(): void {
    this.#token = {};
  }

  children(chain: Chain): Chain[] {
    return chain.children ?? this.#load(chain);
  }

  inode(chain: Chain): Inode {
    if (!chain.inode) this.#load(chain);
    return asInode(chain).inode;
  }

  /** The leaf that covers the key. */
  find(root: Chain, high: number, low: number): Chain | undefined {
    for (let node = root, depth = 0; depth < MAX_TREE_DEPTH; depth++) {
      const children = this.children(node);
      const at = searchBlockrefs(children, high, low);
      if (at < 0 || !children[at].covers(high, low)) return undefined;
      node = children[at];
      if (node.type !== BlockType.indirect) return node;
    }
    throw tooDeep(root);
  }

  /**
   * Visits leaves in order, from the key to the end of the aligned range of 2^bits keys around it,
   * until `visit` returns true.
   */
  scan(
    node: Chain,
    high: number,
    low: number,
    bits: number,
    visit: (leaf: Chain) => boolean | void,
    depth = 0,
  ): boolean {
    if (depth >= MAX_TREE_DEPTH) throw tooDeep(node);
    const children = this.children(node);
    for (let at = Math.max(0, searchBlockrefs(children, high, low)); at < children.length; at++) {
      const child = children[at];
      if (!child.covers(high, low)) {
        if (!child.startsAfter(high, low)) continue;
        if (!child.sharesRange(high, low, bits)) break;
      }
      const stop = child.type === BlockType.indirect
        ? this.scan(child, high, low, bits, visit, depth + 1)
        : visit(child);
      if (stop) return true;
    }
    return false;
  }

  /** Makes a new chain a draft that will take `bytes` on the medium. */
  adopt<T extends Chain>(chain: T, bytes: number): T {
    chain.owner = this.#token;
    this.pendingBytes += bytes;
    this.draftMemory += CHAIN_MEMORY + (chain.inode ? Inode.SIZE : chain.data?.length ?? 0);
    return chain;
  }

  owns(chain: Chain): boolean {
    return chain.owner === this.#token;
  }

  /** An inode or indirect block that may be changed in place. The caller links it in. */
  own(chain: Chain): Chain {
    if (chain.owner === this.#token) return chain;
    const draft = allocate(Chain, chain);
    draft.children = this.children(chain).slice();
    if (chain.inode) draft.inode = allocate(Inode, chain.inode);
    else this.draftMemory += ARRAY_MEMORY;
    if (chain.owner) return this.adopt(draft, 0);
    this.#superseded(chain);
    return this.adopt(draft, draft.inode ? Inode.SIZE : CHUNK_BYTES);
  }

  /** The inode at a key that `find` has found, as a draft. */
  edit(root: Chain, high: number, low: number): InodeChain {
    const { children } = this.#descend(root, high, low).pop()!;
    const at = searchBlockrefs(children!, high, low);
    return asInode(children![at] = this.own(children![at]));
  }

  /** Adds a leaf, or replaces the one with its key. */
  put(root: Chain, leaf: Chain): void {
    const { keyHigh, keyLow } = leaf;
    const path = this.#descend(root, keyHigh, keyLow);
    const children = path[path.length - 1].children!;
    const at = searchBlockrefs(children, keyHigh, keyLow);
    if (at >= 0 && children[at].covers(keyHigh, keyLow)) children[at] = leaf;
    else children.splice(at + 1, 0, leaf);
    this.draftMemory += leaf.blockBytes === BLOCK_BYTES ? DATA_WEIGHT : CHAIN_MEMORY;

    for (let level = path.length - 1; level > 0; level--) {
      const node = path[level];
      if (node.children!.length <= INDIRECT_SLOTS) return;
      if (!isHashed(node)) return this.#shrink(root, node);
      const siblings = path[level - 1].children!;
      siblings.splice(siblings.indexOf(node), 1, ...splitHashed(node.children!, this.#wrap(root)));
    }
    this.#fitBlockset(root);
  }

  /** Removes the leaf that covers the key, if there is one. */
  remove(root: Chain, high: number, low: number): void {
    const path = this.#descend(root, high, low);
    const children = path[path.length - 1].children!;
    const at = searchBlockrefs(children, high, low);
    if (at >= 0 && children[at].covers(high, low)) children.splice(at, 1);
    this.#collapse(path);
  }

  /** Removes every leaf from the key on, without reading the subtrees that go whole. */
  removeFrom(root: Chain, high: number, low: number): void {
    const path = this.#descend(root, high, low);
    for (const [level, { children }] of path.entries()) {
      const at = searchBlockrefs(children!, high, low);
      const isLast = level === path.length - 1;
      children!.length = isLast && at >= 0 && children![at].covers(high, low) ? at : at + 1;
    }
    this.#collapse(path);
  }

  /** Forgets the contents of every clean block at or below `chain`. */
  evict(chain: Chain): void {
    if (!chain.owner) chain.children = chain.inode = chain.data = undefined;
    else for (const child of chain.children ?? []) this.evict(child);
  }

  #load(chain: Chain): Chain[] {
    const block = readContainer(this.#media, chain);
    const children = childrenOf(Chain, chain, block);
    if (block instanceof Inode) {
      if (block.isDirect && block.size > DIRECT_BYTES) {
        throw new BlockError("file-size", chain, `claims ${block.size} bytes inside itself`);
      }
      chain.inode = block;
    }
    this.cacheMemory += chain.blockBytes + (children.length + 1) * CHAIN_MEMORY;
    return chain.children = children;
  }

  /** The drafts from the root to the block that holds, or would hold, the key. */
  #descend(root: Chain, high: number, low: number): Chain[] {
    for (const path = [root]; path.length <= MAX_TREE_DEPTH;) {
      const children = path[path.length - 1].children!;
      const at = searchBlockrefs(children, high, low);
      if (at < 0 || children[at].type !== BlockType.indirect) return path;
      if (!children[at].covers(high, low)) return path;
      const node = children[at] = this.own(children[at]);
      // Other writers make 64 KiB indirect blocks, which free space may be too scattered to hold.
      if (node.children!.length > INDIRECT_SLOTS) this.#shrink(root, node);
      path.push(node);
    }
    throw tooDeep(root);
  }

  #shrink(root: Chain, node: Chain): void {
    if (isHashed(node)) node.children = splitHashed(node.children!, this.#wrap(root));
    else packDense(node.children!, INDIRECT_SLOTS, holdsData(root), this.#wrap(root));
  }

  #fitBlockset(root: Chain): void {
    if (root.children!.length <= BLOCKSET_SLOTS) return;
    packBlockset(root.children!, holdsData(root), this.#wrap(root));
  }

  /** Dissolves the blocks on a path whose few entries fit in their parents. */
  #collapse(path: Chain[]): void {
    for (let level = path.length - 1; level > 0; level--) {
      const entries = path[level].children!;
      const siblings = path[level - 1].children!;
      const fits = level === 1 && siblings.length - 1 + entries.length <= BLOCKSET_SLOTS;
      if (entries.length <= 1 || fits) {
        siblings.splice(siblings.indexOf(path[level]), 1, ...entries);
      }
    }
  }

  #wrap(root: Chain): Wrap {
    return (children: Chain[], bits: number): Chain => {
      const node = newChain(BlockType.indirect, children[0].keyHigh, children[0].keyLow, bits);
      node.methods = metadataCheck(asInode(root).inode.check_algo) << 4;
      node.children = children;
      return this.adopt(node, CHUNK_BYTES);
    };
  }
}

export function holdsData(root: Chain): boolean {
  return asInode(root).inode.type !== OBJECT_TYPE.directory;
}

function tooDeep(chain: Chain): BlockError {
  return new BlockError("depth", chain, "block leads into a tree that is too deep to be real");
}
