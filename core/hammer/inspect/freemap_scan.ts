/** Lists the two layers of the blockmap. */
import { allocate, Page } from "../../codec/struct.ts";
import { KiB } from "../../base/size.ts";
import { freemapOffset } from "../ondisk/blockmap.ts";
import { layer1Seal, layer2Seal } from "../ondisk/crc.ts";
import { BIG_BLOCK_BYTES, Layer1, Layer2, UNAVAILABLE, Zone } from "../ondisk/layout.ts";
import type { RawReader } from "./reader.ts";
import { forEachRun } from "../ondisk/table_runs.ts";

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
export function listSpans(reader: RawReader, verify: boolean): Span[] {
  const { media } = reader;
  const table = media.addressOf(media.header.blockmap(Zone.FREEMAP).phys_offset, BIG_BLOCK_BYTES);
  const claimed = new Set<number | undefined>();
  const spans: Span[] = [];
  forEachRun(media, table, Layer1.SIZE, (page, first, count) => {
    const entry = allocate(Layer1, new Layer1(page));
    const sealed = !verify || layer1Seal.matches(media.version, entry);
    if (sealed && entry.phys_offset === UNAVAILABLE) return;
    const address = reader.addressOfBlock(entry.phys_offset);
    for (let index = first; index < first + count; index++) {
      const offset = freemapOffset(index);
      spans.push({ offset, entry, sealed, address: claimed.has(address) ? undefined : address });
      claimed.add(address);
    }
  });
  return spans;
}

/** A span's big-blocks, up to the end of the volume or, with `all`, past it. */
export function* listBlocks(reader: RawReader, span: Span, all: boolean): Iterable<BlockEntry> {
  if (span.address === undefined) return;
  const page = new Page(new Uint8Array(READ_BYTES));
  let { offset } = span;
  for (let at = 0; at < BIG_BLOCK_BYTES; at += Layer2.SIZE, offset += BigInt(BIG_BLOCK_BYTES)) {
    if (at % READ_BYTES === 0) reader.read(span.address + at, page);
    const entry = new Layer2(page, at % READ_BYTES);
    const sealed = layer2Seal.matches(reader.media.version, entry);
    const appendFits = entry.append_off <= BIG_BLOCK_BYTES;
    const { bytes_free: bytes } = entry;
    const free = bytes < 0 ? "negative" : bytes > BIG_BLOCK_BYTES ? "excessive" : "fits";
    if (!all && sealed && appendFits && free === "fits" && entry.zone === Zone.UNAVAILABLE) return;
    yield { offset, entry, sealed, appendFits, free };
  }
}
