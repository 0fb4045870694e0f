/** How names are stored, and the hash that gives each one its key. */
import { crc32c } from "../../codec/wasm.ts";
import { FsError } from "../../fs/errors.ts";
import { encodeBriefly, encodeName, MAX_NAME_BYTES } from "../../fs/names.ts";
import { BlockError, readBlock } from "./block.ts";
import { highOf } from "./blockref.ts";
import { type Blockref, INLINE_NAME_BYTES } from "./layout.ts";
import type { Media } from "./media.ts";

/** The PFS that DragonFly's boot loader reads. It looks only at the name's bare hash. */
export const BOOT_PFS = "BOOT";

/**
 * The key at which a name's entry is sought. The upper half sums the CRCs of the name's parts
 * between `.`, `-`, `_` and `~`; 16 bits of the lower half come from the CRC of the whole.
 */
export function nameHash(name: Uint8Array): [high: number, low: number] {
  const whole = crc32c(name);
  let sum = 0;
  for (let start = 0, at = 0; at <= name.length; at++) {
    const byte = at < name.length ? name[at] : 0x2e;
    if (byte !== 0x2e && byte !== 0x2d && byte !== 0x5f && byte !== 0x7e) continue;
    if (at > start) sum += at - start === name.length ? whole : crc32c(name, start, at);
    start = at + 1;
  }
  return [(sum | 0x8000_0000) >>> 0, ((whole ^ whole << 16) & 0xffff_0000 | 0x8000) >>> 0];
}

export interface HashedName {
  bytes: Uint8Array;
  high: number;
  low: number;
}

export function hashName(name: string): HashedName {
  return hashBytes(encodeBriefly(name));
}

export function hashBytes(bytes: Uint8Array): HashedName {
  if (bytes.length > MAX_NAME_BYTES) throw new FsError("ENAMETOOLONG");
  const [high, low] = nameHash(bytes);
  return { bytes, high, low };
}

/** The name in a directory entry. Throws unless it is stored as its length requires. */
export function storedName(media: Media, entry: Blockref): Uint8Array {
  const { namlen } = entry;
  const isLong = namlen > INLINE_NAME_BYTES;
  if (namlen > MAX_NAME_BYTES || isLong !== (entry.radix !== 0)) {
    throw new BlockError("name", entry, `has a name of ${namlen} bytes in the wrong place`);
  }
  return (isLong ? readBlock(media, entry) : entry.check).subarray(0, namlen);
}

const HEX_DIGITS = encodeName("0123456789abcdef");
const INDEX_NAME = encodeName(`0x${"0".repeat(16)}`);

/** The name that an inode bears in its PFS's index, in an array that the next call overwrites. */
export function indexName(inum: number): Uint8Array {
  const high = highOf(inum);
  for (let digit = 0; digit < 8; digit++) {
    INDEX_NAME[17 - digit] = HEX_DIGITS[inum >>> 4 * digit & 15];
    INDEX_NAME[9 - digit] = HEX_DIGITS[high >>> 4 * digit & 15];
  }
  return INDEX_NAME;
}
