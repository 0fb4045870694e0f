/** Lists the two layers of the blockmap. */
import { Page } from "../../codec/struct.ts";
import { KiB } from "../../size.ts";
import { layer1Seal, layer2Seal } from "../crc.ts";
import {
  BIG_BLOCK_BYTES,
  Layer1,
  Layer2,
  LAYER2_SPAN,
  UNAVAILABLE,
  Zone,
  zoneOffset,
} from "../layout.ts";
import type { RawReader } from "./reader.ts";

const READ_BYTES = 64 * KiB;

export interface Span {
  /** The start, in zone 4, of the 4 TiB that it describes. */
  offset: bigint;
  entry: Layer1;
  sealed: boolean;
  /** Where its `Layer2` entries are, unless that is no place or the place of an earlier span's. */
  address: number | undefined;
}

export interface BlockEntry {
  offset: bigint;
  /** Good until the next one is asked for. */
  entry: Layer2;
  sealed: boolean;
  appendFits: boolean;
  /** Deduplication can make the count negative, so only one that is too high is damage. */
  free: "fits" | "negative" | "excessive";
}

/** The `Layer1` entries that are in use, and with `verify` those that fail their CRC too. */
export function* listSpans(reader: RawReader, verify: boolean): Iterable<Span> {
  const { media } = reader;
  const { phys_offset: table } = media.header.blockmap(Zone.FREEMAP);
  const page = media.readAt(table, BIG_BLOCK_BYTES);
  const claimed = new Set<number | undefined>();
  let sealed = true;
  for (let at = 0; at < BIG_BLOCK_BYTES; at += Layer1.SIZE) {
    const entry = new Layer1(page, at);
    // Nearly all entries are unused and alike, and so are their CRCs.
    if (verify && !repeatsPrevious(entry)) sealed = layer1Seal.matches(media.version, entry);
    if (sealed && entry.phys_offset === UNAVAILABLE) continue;
    const offset = zoneOffset(Zone.FREEMAP, 0, 0) + BigInt(at / Layer1.SIZE) * BigInt(LAYER2_SPAN);
    const address = reader.addressOfBlock(entry.phys_offset);
    yield { offset, entry, sealed, address: claimed.has(address) ? undefined : address };
    claimed.add(address);
  }
}

/** A span's big-blocks, up to the end of the volume or, with `all`, past it. */
export function* listBlocks(reader: RawReader, span: Span, all: boolean): Iterable<BlockEntry> {
  if (span.address === undefined) return;
  const page = new Page(new Uint8Array(READ_BYTES));
  let { offset } = span;
  for (let at = 0; at < BIG_BLOCK_BYTES; at += Layer2.SIZE, offset += BigInt(BIG_BLOCK_BYTES)) {
    if (at % READ_BYTES === 0) reader.read(span.address + at, page.bytes);
    const entry = new Layer2(page, at % READ_BYTES);
    const sealed = layer2Seal.matches(reader.media.version, entry);
    const appendFits = entry.append_off <= BIG_BLOCK_BYTES;
    const { bytes_free: bytes } = entry;
    const free = bytes < 0 ? "negative" : bytes > BIG_BLOCK_BYTES ? "excessive" : "fits";
    if (!all && sealed && appendFits && free === "fits" && entry.zone === Zone.UNAVAILABLE) return;
    yield { offset, entry, sealed, appendFits, free };
  }
}

function repeatsPrevious({ page: { view }, at }: Layer1): boolean {
  for (let word = at; at > 0 && word < at + Layer1.SIZE; word += 4) {
    if (view.getInt32(word) !== view.getInt32(word - Layer1.SIZE)) return false;
  }
  return at > 0;
}
