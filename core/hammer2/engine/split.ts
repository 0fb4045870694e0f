/**
 * How a blockref array that has overflowed is given more room.
 *
 * File offsets and inode numbers are dense. They go into indirect blocks at fixed steps of seven
 * key bits, which fill completely; the kernel relies on those steps when it extends a file's tree.
 * Hashed keys are spread evenly. Their blocks are halved, as in a B-tree, which keeps them level.
 */
import { longestRun } from "../ondisk/block.ts";
import { isHashed } from "../ondisk/blockref.ts";
import type { Chain } from "./chain.ts";
import { Blockref, BLOCKSET_SLOTS, CHUNK_RADIX, MAX_RADIX } from "../ondisk/layout.ts";

const BITS_PER_LEVEL = 7;
export const INDIRECT_SLOTS = 1 << BITS_PER_LEVEL;
const SMALL_INDIRECT_RADIX = 12;
const HALF_OF_ALL_KEYS = 63;

/** Makes a draft indirect block for `children`, covering 2^bits keys. */
export type Wrap = (children: Chain[], bits: number) => Chain;

/** Moves runs of `chains[0..end]` down into new blocks, until `chains` fits in `slots`. */
export function packDense(
  chains: Chain[],
  slots: number,
  inFile: boolean,
  wrap: Wrap,
  end: number = chains.length,
): void {
  for (let bits = (inFile ? MAX_RADIX : 0) + BITS_PER_LEVEL; chains.length > slots;) {
    const [first, last] = longestRun(chains.slice(0, end), bits);
    if (last - first < 2) {
      bits = Math.min(bits + BITS_PER_LEVEL, HALF_OF_ALL_KEYS);
      continue;
    }
    chains.splice(first, last - first, wrap(chains.slice(first, last), bits));
    end -= last - first - 1;
  }
}

/** Halves `chains` at the first key bit that differs, until each part fits in a block. */
export function splitHashed(chains: Chain[], wrap: Wrap): Chain[] {
  const [first, last] = [chains[0], chains[chains.length - 1]];
  const high = first.keyHigh ^ last.keyHigh;
  const bits = high ? 63 - Math.clz32(high) : 31 - Math.clz32(first.keyLow ^ last.keyLow);
  const middle = chains.findIndex((chain) => !chain.sharesRange(first.keyHigh, first.keyLow, bits));
  return [chains.slice(0, middle), chains.slice(middle)].flatMap((half) => {
    if (half.length > INDIRECT_SLOTS) return splitHashed(half, wrap);
    return half.length === 1 ? half : [wrap(half, bits)];
  });
}

/** Brings an inode's blockrefs back to four. A PFS root has keys of both kinds. */
export function packBlockset(chains: Chain[], inFile: boolean, wrap: Wrap): void {
  while (chains.length > BLOCKSET_SLOTS) {
    const dense = chains.filter((chain) => !isHashed(chain)).length;
    if (dense > chains.length - dense) {
      packDense(chains, chains.length - 1, inFile, wrap, dense);
    } else {
      const hashed = chains.splice(dense);
      chains.push(wrap(hashed, HALF_OF_ALL_KEYS));
    }
  }
}

/**
 * The size of an indirect block. Below one that is full, the kernel adds a block of at least seven
 * key bits, so only a wide range of a directory may have the small size.
 */
export function indirectRadix(ref: Blockref, count: number, inFile: boolean): number {
  const isSmall = !inFile && ref.keybits > BITS_PER_LEVEL &&
    count * Blockref.SIZE <= 1 << SMALL_INDIRECT_RADIX;
  return isSmall ? SMALL_INDIRECT_RADIX : CHUNK_RADIX;
}
