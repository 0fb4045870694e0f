/** The hashes that turn a name into its key in a directory. Both use CRC32 in every version. */
import { crc32 } from "../../codec/wasm.ts";
import { CorruptionError } from "../../fs/errors.ts";
import { Capability } from "./layout.ts";

/** The first key that a name may take, as two words. A collision takes one of the `span` next. */
export interface NameHash {
  high: number;
  low: number;
  span: number;
}

/** `.`, `-`, `_` and `~` */
const SEPARATORS = [0x2e, 0x2d, 0x5f, 0x7e];

/** Hashes a name as a directory with these `cap_flags` does. */
export function hashName(capabilities: number, name: Uint8Array): NameHash {
  const algorithm = capabilities & Capability.HASH_MASK;
  const whole = crc32(name);
  if (algorithm === 0) return { high: (whole & 0x7fff_ffff) || 1, low: 0, span: 0xffff_ffff };
  if (algorithm !== Capability.SEGMENTED_HASH) {
    throw new CorruptionError(`a directory has the unknown name hash ${algorithm}`);
  }
  // A sum over the parts, so that a temporary name lands beside the one that it will be renamed to.
  let sum = 0;
  for (let start = 0, at = 0; at <= name.length; at++) {
    if (at < name.length && !SEPARATORS.includes(name[at])) continue;
    sum = (sum + (at - start === name.length ? whole : crc32(name, start, at))) | 0;
    start = at + 1;
  }
  const low = ((whole ^ (whole << 16)) & 0xffff_0000) >>> 0;
  return { high: (sum & 0x7fff_ffff) || 1, low, span: 0xff_ffff };
}

/** The key of a name in a directory with these `cap_flags`, if nothing collides with it. */
export function nameKey(capabilities: number, name: Uint8Array): bigint {
  const { high, low } = hashName(capabilities, name);
  return BigInt(high) << 32n | BigInt(low);
}

/** What `hammer namekey1` prints: the key in a directory made before version 6. */
export function namekey1(name: Uint8Array): bigint {
  return nameKey(0, name);
}

/** What `hammer namekey2` prints. It is a hash that no released version stores. */
export function namekey2(name: Uint8Array): bigint {
  const { length } = name;
  const letter = (at: number, shift: bigint): bigint => BigInt(name[at] & 0x1f) << shift;
  let key = BigInt((crc32(name) & ~1) >>> 0);
  if (length > 0) key |= letter(0, 58n) | letter(length - 1, 32n);
  if (length > 1) key |= letter(1, 53n) | letter(length - 2, 37n);
  if (length > 2) key |= letter(2, 48n);
  if (length > 5) {
    const middle = crc32(name, 3, length - 2);
    key |= BigInt((middle ^ (middle >> 6) ^ (middle >> 12)) & 0x3f) << 42n;
  }
  return key || 1n << 32n;
}

/** What `hammer namekey32` prints: the high word of `namekey1`. */
export function namekey32(name: Uint8Array): number {
  return hashName(0, name).high;
}
