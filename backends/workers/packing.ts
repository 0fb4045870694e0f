/** Compresses the blocks that wait in a ring, so that HAMMER2's writer finds them done. */
import { compressBlock, isWorthTrying, padBlock } from "../../core/hammer2/ondisk/data_codec.ts";
import type { Ring, Slot } from "./ring.ts";

/** In `resultLengths`, where 0 means that nobody has tried. */
const INCOMPRESSIBLE = -1;

/** Returns a function that compresses one waiting slot by an inode's `comp_algo`, if there is one. */
export function packer(ring: Ring, algo: number | undefined): (() => boolean) | undefined {
  if (algo === undefined) return undefined;
  let misses = 0;
  const pack = ({ data, blockStarts, blockLengths, results, resultLengths }: Slot): void => {
    for (let row = 0; row < blockLengths.length; row++) {
      if (blockLengths[row] === 0) continue;
      const start = blockStarts[row];
      if (isWorthTrying(misses++)) {
        const packed = compressBlock(
          padBlock(data.subarray(start, start + blockLengths[row])),
          algo,
        );
        resultLengths[row] = packed?.length ?? INCOMPRESSIBLE;
        if (packed) results.set(packed, start);
        if (packed) misses = 0;
      }
      // What follows a short block is another file.
      if (blockLengths[row] < 65536) misses = 0;
    }
  };
  return () => ring.borrow(pack);
}

/** The compressed form of a block of the slot: null if it has none, undefined if nobody tried. */
export function packedIn(slot: Slot, bytes: Uint8Array): Uint8Array | null | undefined {
  const start = bytes.byteOffset - slot.data.byteOffset;
  const row = start >> 10;
  if (slot.blockLengths[row] !== bytes.length || slot.blockStarts[row] !== start) return undefined;
  const length = slot.resultLengths[row];
  if (length === 0 || bytes.buffer !== slot.data.buffer) return undefined;
  return length === INCOMPRESSIBLE ? null : slot.results.subarray(start, start + length);
}
