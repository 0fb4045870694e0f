/**
 * Checksums and LZ4, run in WebAssembly on at most 64 KiB at a time.
 *
 * `plainBlock` and `packedBlock` lie in the module's memory: bytes that are read or built there are
 * never copied. They are scratch space, good until the next block is encoded or decoded.
 */
import { Page } from "./struct.ts";
import { WASM_BASE64 } from "./wasm_bytes.ts";

interface Exports {
  memory: WebAssembly.Memory;
  prepareCrcs(): void;
  prepareLz4(): void;
  crc32(at: number, length: number): number;
  crc32c(at: number, length: number): number;
  xxh64(at: number, length: number, seedHigh: number, seedLow: number, result: number): void;
  isZero(at: number, length: number): number;
  lz4Compress(source: number, length: number, target: number, capacity: number): number;
  lz4Decompress(source: number, length: number, target: number, capacity: number): number;
  lz4Length(source: number, length: number, capacity: number): number;
}

const BLOCK_BYTES = 65536;
/** Each area has slack for LZ4's wide copies. The module's own tables take the first. */
const AREA_BYTES = BLOCK_BYTES + 1024;
const [PLAIN, PACKED, STAGING, RESULT] = [1, 2, 3, 4].map((area) => area * AREA_BYTES);

// Older runtimes lack the first way, which saves milliseconds at every start.
const binary = Uint8Array.fromBase64?.(WASM_BASE64) ??
  Uint8Array.from(atob(WASM_BASE64), (character) => character.charCodeAt(0));
const wasm = new WebAssembly.Instance(new WebAssembly.Module(binary)).exports as unknown as Exports;
wasm.prepareCrcs();
wasm.prepareLz4();

const { buffer } = wasm.memory;
const heap = new Uint8Array(buffer);
const hash = new Uint32Array(buffer, RESULT, 2);

export const plainBlock: Page = new Page(heap.subarray(PLAIN, PLAIN + BLOCK_BYTES));
export const packedBlock: Page = new Page(heap.subarray(PACKED, PACKED + BLOCK_BYTES));

function addressOf(bytes: Uint8Array): number {
  if (bytes.length > BLOCK_BYTES) throw new RangeError("a codec was given more than 64 KiB");
  // Asking a short array for its buffer would move it off the JavaScript heap.
  if (bytes.length > 256 && bytes.buffer === buffer) return bytes.byteOffset;
  heap.set(bytes, STAGING);
  return STAGING;
}

export function crc32(bytes: Uint8Array, start = 0, end: number = bytes.length): number {
  return wasm.crc32(addressOf(bytes) + start, end - start) >>> 0;
}

export function crc32c(bytes: Uint8Array, start = 0, end: number = bytes.length): number {
  return wasm.crc32c(addressOf(bytes) + start, end - start) >>> 0;
}

/** The hash as [low, high], in an array that the next call overwrites. */
export function xxh64(bytes: Uint8Array, seedHigh = 0, seedLow = 0): Uint32Array {
  wasm.xxh64(addressOf(bytes), bytes.length, seedHigh, seedLow, RESULT);
  return hash;
}

export function isZero(bytes: Uint8Array): boolean {
  return !bytes[0] && wasm.isZero(addressOf(bytes), bytes.length) !== 0;
}

/** Compresses into `packedBlock` from `at`. Returns the length, or 0 if it exceeds `capacity`. */
export function lz4Compress(bytes: Uint8Array, at: number, capacity: number): number {
  const room = Math.min(capacity, BLOCK_BYTES - at);
  return wasm.lz4Compress(addressOf(bytes), bytes.length, PACKED + at, room);
}

/** Decompresses into `plainBlock`. Returns the length, or -1 if the bytes are not LZ4. */
export function lz4Decompress(bytes: Uint8Array): number {
  return wasm.lz4Decompress(addressOf(bytes), bytes.length, PLAIN, BLOCK_BYTES);
}

/** What `lz4Decompress` would return, found without decompressing. */
export function lz4Length(bytes: Uint8Array): number {
  return wasm.lz4Length(addressOf(bytes), bytes.length, BLOCK_BYTES);
}
