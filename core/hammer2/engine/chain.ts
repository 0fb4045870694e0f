/**
 * The block tree in memory.
 *
 * A chain is a blockref with what is known of the block below it. A clean chain stands for a block
 * on the medium and never changes, though its contents may be loaded and dropped. A draft has yet
 * to be written. Only the tree whose token a draft bears may change it in place; any other copies it
 * first, and that is all that a fork needs in order to share uncommitted work.
 */
import { allocate } from "../../codec/struct.ts";
import { Blockref, BlockType, type Inode } from "../ondisk/layout.ts";
import { BlockError } from "../ondisk/block.ts";

export class Chain extends Blockref {
  /** The token of the tree that made this draft; undefined if the chain is clean. */
  owner: object | undefined = undefined;
  /** For an inode or an indirect block, in key order. */
  children: Chain[] | undefined = undefined;
  inode: Inode | undefined = undefined;
  /** A long name, or the plain bytes of a draft of file data. */
  data: Uint8Array | undefined = undefined;
}

/** The chain of an inode whose block is in memory. */
export type InodeChain = Chain & { inode: Inode };

/** Throws unless the chain is that of an inode. Its block must have been loaded, or be a draft. */
export function asInode(chain: Chain): InodeChain {
  if (chain.inode) return chain as InodeChain;
  throw new BlockError("block-type", chain, "stands where an inode should");
}

export function newChain(type: number, high: number, low: number, bits: number): Chain {
  const chain = allocate(Chain);
  chain.type = type;
  chain.setRange(high, low, bits);
  return chain;
}

/** The bytes and inodes below a chain, with drafts counted at their plain size. */
export function usageBelow(chain: Chain): { dataCount: number; inodeCount: number } {
  if (!chain.owner) return { dataCount: chain.data_count, inodeCount: chain.inode_count };
  const usage = { dataCount: 0, inodeCount: 0 };
  for (const child of chain.children ?? []) {
    const { type } = child;
    usage.dataCount += child.owner && child.data ? child.data.length : child.blockBytes;
    if (type === BlockType.inode) usage.inodeCount++;
    if (type !== BlockType.inode && type !== BlockType.indirect) continue;
    const below = usageBelow(child);
    usage.dataCount += below.dataCount;
    usage.inodeCount += below.inodeCount;
  }
  return usage;
}
