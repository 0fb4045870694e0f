/** File data as it is stored: plain, or compressed into a smaller block. */
import { builtin } from "../../base/builtin.ts";
import {
  lz4Compress,
  lz4Decompress,
  lz4Length,
  packedBlock,
  plainBlock,
} from "../../codec/wasm.ts";
import { BlockError, readBlock } from "./block.ts";
import { BLOCK_BYTES, type Blockref, Compression, MIN_BLOCK_BYTES, radixFor } from "./layout.ts";
import type { Media } from "./media.ts";

const LZ4_PREFIX_BYTES = 4;
const DEFAULT_ZLIB_LEVEL = 6;
/** After this many blocks of a file in a row fail to compress, only one in as many is tried. */
const PATIENCE = 8;

/**
 * Gives what `compressBlock` would for a block of file data, if another thread has already worked
 * that out: null if it does not compress, and undefined if it is not known.
 */
export type PackedAhead = (bytes: Uint8Array, algo: number) => Uint8Array | null | undefined;

export function compresses(algo: number): boolean {
  return (algo & 0x0f) === Compression.lz4 || (algo & 0x0f) === Compression.zlib;
}

export function isWorthTrying(misses: number): boolean {
  return misses < PATIENCE || misses % PATIENCE === 0;
}

/** A block's bytes with zeros up to its plain size, in scratch space. */
export function padBlock(bytes: Uint8Array): Uint8Array {
  const plain = plainBlock.bytes.subarray(0, 1 << radixFor(bytes.length));
  plain.set(bytes);
  return plain.fill(0, bytes.length);
}

/** The size of the plain block at `key` in a file of `size` bytes. Only the last can be short. */
export function plainBytes(size: number, key: number): number {
  return 1 << radixFor(Math.min(size - key, BLOCK_BYTES));
}

/**
 * Compresses by an inode's `comp_algo`, into `packedBlock`. Blocks are powers of two, so anything
 * short of halving gains nothing, and gives undefined.
 */
export function compressBlock(plain: Uint8Array, algo: number): Uint8Array | undefined {
  const limit = plain.length / 2;
  if (limit < MIN_BLOCK_BYTES) return undefined;
  let length: number;
  if ((algo & 0x0f) === Compression.lz4) {
    length = lz4Compress(plain, LZ4_PREFIX_BYTES, limit - LZ4_PREFIX_BYTES);
    if (length === 0) return undefined;
    packedBlock.view.setUint32(0, length, true);
    length += LZ4_PREFIX_BYTES;
  } else {
    const level = Math.min(algo >> 4 || DEFAULT_ZLIB_LEVEL, 9);
    const stream = builtin("node:zlib").deflateSync(plain, { level, chunkSize: limit + 64 });
    length = stream.length;
    if (length > limit) return undefined;
    packedBlock.bytes.set(stream);
  }
  return packedBlock.bytes.subarray(0, 1 << radixFor(length)).fill(0, length);
}

/** The verified, plain bytes of a data block, in scratch space. Zeros follow them in the file. */
export function readData(media: Media, ref: Blockref): Uint8Array {
  const stored = readBlock(media, ref, packedBlock.bytes);
  switch (ref.compression) {
    case Compression.none:
      return stored;
    case Compression.lz4:
      return plainBlock.bytes.subarray(0, decodeLz4(ref, stored, lz4Decompress));
    case Compression.zlib:
      try {
        const limits = { maxOutputLength: BLOCK_BYTES, chunkSize: BLOCK_BYTES + 64 };
        return builtin("node:zlib").inflateSync(stored, limits);
      } catch {
        throw new BlockError("compression", ref, "block is not a valid zlib stream");
      }
    default:
      throw new BlockError("compression", ref, `block has compression method ${ref.compression}`);
  }
}

/** Throws whatever `readData` would. It is quicker, because LZ4 is only parsed. */
export function verifyData(media: Media, ref: Blockref): void {
  if (ref.compression !== Compression.lz4) readData(media, ref);
  else decodeLz4(ref, readBlock(media, ref, packedBlock.bytes), lz4Length);
}

/** Returns the plain length of a block that lies in `packedBlock`. */
function decodeLz4(ref: Blockref, stored: Uint8Array, decode: typeof lz4Length): number {
  const end = LZ4_PREFIX_BYTES + packedBlock.view.getUint32(0, true);
  const length = end > stored.length ? -1 : decode(stored.subarray(LZ4_PREFIX_BYTES, end));
  if (length < 0) throw new BlockError("compression", ref, "block is not valid LZ4");
  return length;
}
