/** Plans the writes that make the blockmap agree with the space that the B-Tree uses. */
import { equalBytes, Page } from "../../codec/struct.ts";
import { CorruptionError } from "../../fs/errors.ts";
import {
  accountsBySpan,
  type BlockCounts,
  claimBlock,
  type EntryRun,
  listSpans,
  scanLayer2,
  type Span,
} from "../check/blockmap_scan.ts";
import type { Context } from "../check/context.ts";
import { uniformLayer2, unusedLayer1 } from "../ondisk/blockmap.ts";
import { layer1Seal, layer2Seal } from "../ondisk/crc.ts";
import { usableBytes } from "../ondisk/media.ts";
import { forEachRun } from "../ondisk/table_runs.ts";
import { BIG_BLOCK_BYTES, blank, Layer1, Layer2, UNAVAILABLE, Zone } from "../ondisk/layout.ts";

/** Entries in a row that are all to become `bytes`. */
export interface Fill {
  address: number;
  count: number;
  bytes: Uint8Array;
}

export interface BlockmapRepair {
  /** The address of the first layer. */
  table: number;
  layer1: Fill[];
  layer2: Fill[];
  counts: BlockCounts;
}

/** The ledger must be complete, and hold all but the blockmap's own big-blocks. */
export function planBlockmap(context: Context): BlockmapRepair {
  const { media, ledger } = context;
  const spans = listSpans(media);
  const table = tryClaim(context, media.header.blockmap(Zone.FREEMAP).phys_offset) ??
    claimUnused(context, spans[0]);
  const stored = spans.map(({ index }) => {
    return new Layer1(
      new Page(media.read(table + index * Layer1.SIZE, new Uint8Array(Layer1.SIZE))),
    );
  });
  // Every table that is still known keeps its place, before any other is given one.
  const tables = stored
    .map((one) =>
      layer1Seal.matches(media.version, one) ? tryClaim(context, one.phys_offset) : undefined
    )
    .map((address, i) => address ?? claimUnused(context, spans[i]));

  const repair: BlockmapRepair = {
    table,
    layer1: [],
    layer2: [],
    counts: { all: 0, usable: 0, free: 0 },
  };
  const accounts = accountsBySpan(media, ledger);
  const wanted = new Map(spans.map((span, i) => {
    const used = accounts.get(span.index) ?? [];
    scanLayer2(context, span, tables[i], used, (run) => {
      if (!run.problem) return;
      const entry = rightLayer2(media.version, run);
      addFill(
        repair.layer2,
        tables[i] + run.first * Layer2.SIZE,
        run.count,
        entry.page.bytes,
      );
    });
    const entry = blank(Layer1);
    entry.phys_offset = media.offsetOf(Zone.RAW_BUFFER, tables[i]);
    entry.blocks_free = span.blocks - used.length;
    layer1Seal.set(media.version, entry);
    repair.counts.all += span.blocks;
    repair.counts.usable += span.blocks - used.filter(({ zone }) => zone < Zone.BTREE).length;
    repair.counts.free += entry.blocks_free;
    return [span.index, entry];
  }));
  planLayer1(context, repair, wanted);
  return repair;
}

function planLayer1({ media }: Context, repair: BlockmapRepair, wanted: Map<number, Layer1>): void {
  const unused = unusedLayer1(media.version);
  const indexes = [...wanted.keys()].reverse();
  forEachRun(media, repair.table, Layer1.SIZE, (page, start, length) => {
    const found = new Layer1(page);
    const isSealed = layer1Seal.matches(media.version, found);
    for (let first = start, end = 0; first < start + length; first = end) {
      const next = indexes.at(-1) ?? Infinity;
      const entry = first === next ? wanted.get(indexes.pop()!)! : unused;
      end = first === next ? first + 1 : Math.min(next, start + length);
      const isRight = isSealed && found.phys_offset === entry.phys_offset &&
        (found.phys_offset === UNAVAILABLE || found.blocks_free === entry.blocks_free);
      if (isRight) continue;
      addFill(repair.layer1, repair.table + first * Layer1.SIZE, end - first, entry.page.bytes);
    }
  });
}

function rightLayer2(version: number, { account, exists }: EntryRun): Layer2 {
  if (!account) return uniformLayer2(version, exists ? Zone.FREE : Zone.UNAVAILABLE);
  const entry = blank(Layer2);
  entry.zone = account.zone;
  entry.append_off = account.end;
  entry.bytes_free = BIG_BLOCK_BYTES - account.used;
  layer2Seal.set(version, entry);
  return entry;
}

function addFill(fills: Fill[], address: number, count: number, bytes: Uint8Array): void {
  const last = fills.at(-1);
  // A fill stays within its table, since the next may lie on another volume.
  const isNext = last && last.address + last.count * bytes.length === address &&
    address % BIG_BLOCK_BYTES !== 0;
  if (isNext && equalBytes(last.bytes, bytes)) last.count += count;
  else fills.push({ address, count, bytes });
}

function tryClaim(context: Context, offset: bigint): number | undefined {
  try {
    return claimBlock(context, Zone.FREEMAP, offset);
  } catch (error) {
    if (error instanceof CorruptionError) return undefined;
    throw error;
  }
}

/** Formatting gives the tables the first big-blocks in order, so this finds a lost one again. */
function claimUnused({ ledger }: Context, { member }: Span): number {
  for (let at = member.base; at < member.base + usableBytes(member); at += BIG_BLOCK_BYTES) {
    if (ledger.accounts.has(at)) continue;
    ledger.claim(Zone.FREEMAP, at, BIG_BLOCK_BYTES);
    return at;
  }
  throw new CorruptionError(`volume ${member.id} has no big-block left for its blockmap`);
}
