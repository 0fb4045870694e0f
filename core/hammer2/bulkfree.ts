/**
 * Brings the freemap in line with the tree. Blocks are shared by snapshots and deduplication and
 * have no reference counts, so the only way to learn that one is free is to look at all the others.
 */
import type { Extent } from "../device.ts";
import { CorruptionError } from "../errors.ts";
import { KiB, MiB } from "../size.ts";
import type { CleanupReport } from "../volume.ts";
import { BlockError, checkPlacement, isContainer, readChildren } from "./block.ts";
import { ChunkState, classOf } from "./freemap_leaf.ts";
import {
  type Blockref,
  BlockType,
  CHUNK_BYTES,
  CHUNKS_PER_SEGMENT,
  LEAF_SPAN,
  MAX_TREE_DEPTH,
  SEGMENT_BYTES,
  SEGMENTS_PER_LEAF,
} from "./layout.ts";
import { isAllocatable, type Media } from "./media.ts";
import type { Transaction } from "./transaction.ts";

export const DEFAULT_BULKFREE_MEMORY = 64 * MiB;
/** Per gibibyte: a bit for each chunk, and the leaf that may have to change. */
const MEMORY_PER_LEAF = 40 * KiB;
const BITMAP_BYTES = CHUNKS_PER_SEGMENT / 8;
const MAX_REMEMBERED = 1 << 19;

/** Visits every blockref that has a block, descending wherever `visit` returns true. */
function walk(media: Media, ref: Blockref, visit: (ref: Blockref) => boolean, depth = 0): void {
  if (ref.type === BlockType.dirent && ref.radix === 0) return;
  checkPlacement(media, ref);
  if (!visit(ref) || !isContainer(ref.type)) return;
  if (depth > 3 * MAX_TREE_DEPTH) throw new BlockError("depth", ref, "block lies too deep");
  for (const child of readChildren(media, ref)) walk(media, child, visit, depth + 1);
}

/** Marks the blocks that are newer than the freemap, as the kernel does after a crash. */
export function catchUpFreemap(txn: Transaction): void {
  const { freemap, header } = txn;
  walk(txn.media, txn.root, (ref) => {
    if (ref.mirror_tid <= header.freemap_tid) return false;
    if (isAllocatable(header, ref.offset)) {
      freemap.mark(ref.offset, ref.blockBytes, ref.type);
      freemap.editSegment(ref.offset).linear = 0;
    }
    return true;
  });
  txn.editHeader();
}

/** Frees what the committed tree and the open inodes do not refer to. There must be no drafts. */
export function bulkfree(txn: Transaction, memory: number): CleanupReport {
  const stored = txn.freemap.storedLeaves();
  const leavesPerPass = Math.max(1, Math.floor(memory / MEMORY_PER_LEAF));
  const report = { freedBytes: 0, passes: 0 };
  let usedBytes = 0;
  for (let first = 0; first === 0 || first < stored.length; first += leavesPerPass) {
    const end = stored[first + leavesPerPass] ?? Infinity;
    const live = findLive(txn, first === 0 ? 0 : stored[first], end);
    const freed: Extent[] = [];
    for (const index of new Set([...stored.slice(first, first + leavesPerPass), ...live.keys()])) {
      const swept = sweepLeaf(txn, index, live.get(index), freed);
      usedBytes += swept.usedBytes;
      report.freedBytes += swept.freedBytes;
    }
    const free = txn.header.allocator_size - usedBytes;
    if (end === Infinity && txn.header.allocator_free !== free) {
      txn.editHeader().allocator_free = free;
    }
    txn.commit();
    for (const { offset, length } of freed) txn.media.zero(offset, length);
    report.passes++;
  }
  return report;
}

/** For each leaf from `start` to before `end` that has live blocks, a bit for each live chunk. */
function findLive(txn: Transaction, start: number, end: number): Map<number, Uint8Array> {
  const live = new Map<number, Uint8Array>();
  const seen = new Set<number>();
  const visit = (ref: Blockref): boolean => {
    const { offset } = ref;
    if (ref.type === BlockType.indirect) {
      if (seen.has(offset)) return false;
      if (seen.size < MAX_REMEMBERED) seen.add(offset);
    }
    const index = Math.floor(offset / LEAF_SPAN);
    if (index < start || index >= end) return true;
    let bits = live.get(index);
    if (!bits) live.set(index, bits = new Uint8Array(SEGMENTS_PER_LEAF * BITMAP_BYTES));
    const within = offset % LEAF_SPAN;
    for (let at = within - within % CHUNK_BYTES; at < within + ref.blockBytes; at += CHUNK_BYTES) {
      bits[at / CHUNK_BYTES >> 3] |= 1 << (at / CHUNK_BYTES & 7);
    }
    return true;
  };
  try {
    for (const root of [txn.root, ...txn.orphans.values()]) walk(txn.media, root, visit);
  } catch (error) {
    if (!(error instanceof CorruptionError)) throw error;
    throw new CorruptionError(`no space is freed while metadata is damaged: ${error.reason}`);
  }
  return live;
}

/** Adds to `freed` what a volume in memory should give back to its device. */
function sweepLeaf(
  txn: Transaction,
  index: number,
  live: Uint8Array | undefined,
  freed: Extent[],
): { usedBytes: number; freedBytes: number } {
  const totals = { usedBytes: 0, freedBytes: 0 };
  for (let i = 0; i < SEGMENTS_PER_LEAF; i++) {
    const offset = index * LEAF_SPAN + i * SEGMENT_BYTES;
    if (!isAllocatable(txn.header, offset)) continue;
    const bits = live?.subarray(i * BITMAP_BYTES, (i + 1) * BITMAP_BYTES);
    const wanted = (chunk: number): number =>
      bits && bits[chunk >> 3] >> (chunk & 7) & 1 ? ChunkState.allocated : ChunkState.free;

    const found = txn.freemap.segment(offset);
    let isRight = found.avail === found.countFreeBytes() && found.linear % CHUNK_BYTES === 0;
    for (let chunk = 0; isRight && chunk < CHUNKS_PER_SEGMENT; chunk++) {
      isRight = found.state(chunk) === wanted(chunk);
    }
    if (!isRight) {
      txn.freemap.rewrite(offset, (segment) => {
        for (let chunk = 0; chunk < CHUNKS_PER_SEGMENT; chunk++) {
          if (wanted(chunk) === ChunkState.free && segment.state(chunk) !== ChunkState.free) {
            totals.freedBytes += CHUNK_BYTES;
            if (txn.options.eagerCleanup) addChunk(freed, offset + chunk * CHUNK_BYTES);
          }
          segment.setState(chunk, wanted(chunk));
        }
        // The chunk that it pointed into may be free now.
        segment.linear = 0;
        segment.class ||= classOf(BlockType.data);
      });
    }
    totals.usedBytes += SEGMENT_BYTES - txn.freemap.segment(offset).avail;
  }
  return totals;
}

function addChunk(extents: Extent[], offset: number): void {
  const last = extents.at(-1);
  if (last && last.offset + last.length === offset) last.length += CHUNK_BYTES;
  else extents.push({ offset, length: CHUNK_BYTES });
}
