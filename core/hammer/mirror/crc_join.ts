/**
 * The CRC32 of two pieces from the CRC32 of each. A frame's CRC covers its head and its data, and
 * the data has a CRC of its own, so this spares a second pass over every byte.
 *
 * A CRC is a remainder of polynomials over GF(2), with x^0 in the top bit. Appending n bytes
 * multiplies the remainder so far by x^(8n).
 */
import { LARGE_BLOCK_BYTES } from "../ondisk/layout.ts";

const POLYNOMIAL = 0xedb8_8320 | 0;
const [ONE, X_TO_THE_8] = [1 << 31, 1 << 23];

/** x^(8n) for each n that has been needed. No power is 0. */
const powers = new Int32Array(LARGE_BLOCK_BYTES + 1);

function times(a: number, b: number): number {
  let product = 0;
  for (; a !== 0; a <<= 1, b = b >>> 1 ^ -(b & 1) & POLYNOMIAL) product ^= b & a >> 31;
  return product;
}

function power(bytes: number): number {
  if (bytes <= 1) return bytes === 0 ? ONE : X_TO_THE_8;
  return powers[bytes] ||= times(power(bytes >> 1), power(bytes - (bytes >> 1)));
}

export function joinCrcs(first: number, second: number, secondBytes: number): number {
  return (times(power(secondBytes), first) ^ second) >>> 0;
}
