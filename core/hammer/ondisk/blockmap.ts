/**
 * The arithmetic of the blockmap, which says what each big-block of 8 MiB is used for. Its first
 * layer is one table for all volumes, with an entry for each *span* of 4 TiB. That entry leads to a
 * table of the second layer, with an entry for each big-block of the span.
 */
import { Page } from "../../codec/struct.ts";
import { layer1Seal, layer2Seal } from "./crc.ts";
import {
  BIG_BLOCK_BYTES,
  blank,
  Layer1,
  Layer2,
  LAYER2_SPAN,
  MAX_VOLUME_BYTES,
  UNAVAILABLE,
  Zone,
  zoneOffset,
} from "./layout.ts";

/** The number of the `Layer1` entry for an offset in a volume. */
export function spanIndex(volume: number, offset: number): number {
  return volume * (MAX_VOLUME_BYTES / LAYER2_SPAN) + Math.floor(offset / LAYER2_SPAN);
}

/** The number, within its table, of the `Layer2` entry for an offset in a volume. */
export function blockIndex(offset: number): number {
  return Math.floor((offset % LAYER2_SPAN) / BIG_BLOCK_BYTES);
}

/** The reverse of the two above: the zone 4 offset of a span's big-block. */
export function freemapOffset(span: number, block = 0): bigint {
  return zoneOffset(Zone.FREEMAP, 0, block * BIG_BLOCK_BYTES) + BigInt(span) * BigInt(LAYER2_SPAN);
}

/** How many big-blocks of a volume's first `bytes` lie in the span that starts at `offset`. */
export function blocksInSpan(bytes: number, offset: number): number {
  return Math.min(bytes - offset, LAYER2_SPAN) / BIG_BLOCK_BYTES;
}

/** The entry of a span that no volume has. */
export function unusedLayer1(version: number): Layer1 {
  const entry = blank(Layer1);
  entry.phys_offset = UNAVAILABLE;
  layer1Seal.set(version, entry);
  return entry;
}

/** The entry of a big-block that is free, or else wholly given to `zone`. */
export function uniformLayer2(version: number, zone: number): Layer2 {
  const entry = blank(Layer2);
  entry.zone = zone;
  if (zone === Zone.FREE) entry.bytes_free = BIG_BLOCK_BYTES;
  else entry.append_off = BIG_BLOCK_BYTES;
  layer2Seal.set(version, entry);
  return entry;
}

/** `length` bytes of a pattern, over and over. */
export function repeated(pattern: Uint8Array, length: number): Page {
  const bytes = new Uint8Array(length);
  bytes.set(pattern);
  for (let done = pattern.length; done < length; done *= 2) bytes.copyWithin(done, 0, done);
  return new Page(bytes);
}
