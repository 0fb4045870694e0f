/**
 * Brings the freemap in line with the tree. Blocks are shared by snapshots and deduplication and
 * have no reference counts, so the only way to learn that one is free is to look at all the others.
 */
import type { Extent } from "../../device/device.ts";
import { CorruptionError } from "../../fs/errors.ts";
import { KiB, MiB } from "../../base/size.ts";
import { finish, type Steps } from "../../base/steps.ts";
import type { CleanupReport, VolumeOptions } from "../../fs/volume.ts";
import { ChunkState, classOf } from "../ondisk/freemap_leaf.ts";
import {
  type Blockref,
  BlockType,
  CHUNK_BYTES,
  CHUNKS_PER_SEGMENT,
  LEAF_SPAN,
  SEGMENT_BYTES,
  SEGMENTS_PER_LEAF,
  type VolumeHeader,
} from "../ondisk/layout.ts";
import { isAllocatable, type Media } from "../ondisk/media.ts";
import { walkBlocks } from "../ondisk/walk.ts";
import type { Allocator } from "./allocator.ts";
import type { Freemap } from "./freemap.ts";
import type { BlockWriter } from "./writer.ts";

export const DEFAULT_BULKFREE_MEMORY = 64 * MiB;
/** Per gibibyte: a bit for each chunk, and the leaf that may have to change. */
const MEMORY_PER_LEAF = 40 * KiB;
const BITMAP_BYTES = CHUNKS_PER_SEGMENT / 8;

/** The part of `Transaction` that this file works with. */
interface Transaction {
  readonly media: Media;
  readonly options: VolumeOptions;
  readonly header: VolumeHeader;
  readonly freemap: Freemap;
  readonly allocator: Allocator;
  readonly writer: BlockWriter;
  readonly root: Blockref;
  readonly orphans: ReadonlyMap<string, Blockref>;
  readonly pins: Iterable<() => Iterable<Blockref>>;
  editHeader(): VolumeHeader;
  spill(): void;
  commit(everySlot?: boolean): void;
}

/** Marks the blocks that are newer than the freemap, as the kernel does after a crash. */
export function catchUpFreemap(txn: Transaction): void {
  const { freemap, header } = txn;
  finish(walkBlocks(txn.media, txn.root, (ref) => {
    if (ref.mirror_tid <= header.freemap_tid) return false;
    if (isAllocatable(header, ref.offset)) {
      freemap.mark(ref.offset, ref.blockBytes, ref.type);
      freemap.editSegment(ref.offset).linear = 0;
    }
    return true;
  }));
  txn.editHeader();
}

/** A bit for each chunk, in the leaves from `start` to before `end`. */
class ChunkSet {
  readonly leaves = new Map<number, Uint8Array>();
  readonly #start: number;
  readonly #end: number;

  constructor(start: number, end: number) {
    this.#start = start;
    this.#end = end;
  }

  add(offset: number, length: number): void {
    const index = Math.floor(offset / LEAF_SPAN);
    if (index < this.#start || index >= this.#end) return;
    let bits = this.leaves.get(index);
    if (!bits) this.leaves.set(index, bits = new Uint8Array(SEGMENTS_PER_LEAF * BITMAP_BYTES));
    const within = offset % LEAF_SPAN;
    for (let at = within - within % CHUNK_BYTES; at < within + length; at += CHUNK_BYTES) {
      bits[at / CHUNK_BYTES >> 3] |= 1 << (at / CHUNK_BYTES & 7);
    }
  }
}

/**
 * Frees what the tree, the open inodes and the pins do not refer to.
 *
 * The file system may change between steps. Each pass keeps what was in use when it began and what
 * has been written since, and no later tree can refer to anything else.
 */
export function* bulkfree(txn: Transaction, memory: number): Steps<CleanupReport> {
  const leavesPerPass = Math.max(1, Math.floor(memory / MEMORY_PER_LEAF));
  const report = { freedBytes: 0, passes: 0 };
  let usedBytes = 0;
  let isUndisturbed = true;
  let stored: number[] | undefined;
  try {
    for (let first = 0; !stored || first < stored.length; first += leavesPerPass) {
      txn.spill();
      // What only an older header refers to is about to be freed, so those headers go first.
      if (!stored || !isUndisturbed) txn.commit(true);
      txn.writer.forgetData();
      stored ??= txn.freemap.storedLeaves();
      const range = [first === 0 ? 0 : stored[first], stored[first + leavesPerPass] ?? Infinity];
      const [live, written] = [0, 1].map(() => new ChunkSet(range[0], range[1]));
      txn.allocator.onAllocate = (offset, length): void => {
        isUndisturbed = false;
        written.add(offset, length);
      };
      yield* findLive(txn, live);

      const freed: Extent[] = [];
      const indexes = new Set([
        ...stored.slice(first, first + leavesPerPass),
        ...live.leaves.keys(),
      ]);
      for (const index of indexes) {
        yield;
        // Neither drafts nor the allocator may have a claim on a chunk that is about to be free.
        txn.spill();
        txn.allocator.reset();
        const swept = sweepLeaf(
          txn,
          index,
          live.leaves.get(index),
          written.leaves.get(index),
          freed,
        );
        usedBytes += swept.usedBytes;
        report.freedBytes += swept.freedBytes;
        // This tells a reader in another process that the blocks of older commits may be reused.
        if (swept.freedBytes > 0) txn.editHeader().bulkfree_tid = txn.writer.mirrorTid;
      }
      const free = txn.header.allocator_size - usedBytes;
      if (range[1] === Infinity && isUndisturbed && txn.header.allocator_free !== free) {
        txn.editHeader().allocator_free = free;
      }
      txn.commit();
      if (isUndisturbed) { for (const { offset, length } of freed) txn.media.zero(offset, length); }
      report.passes++;
    }
    return report;
  } finally {
    txn.allocator.onAllocate = undefined;
  }
}

function* findLive(txn: Transaction, live: ChunkSet): Steps<void> {
  const seen = new Set<number>();
  const visit = (ref: Blockref): void => live.add(ref.offset, ref.blockBytes);
  try {
    // No commit protects the blocks of these from being reused, so they cannot wait a step.
    const loose = [...txn.orphans.values(), ...[...txn.pins].flatMap((pin) => [...pin()])];
    for (const root of loose) finish(walkBlocks(txn.media, root, visit, seen));
    yield* walkBlocks(txn.media, txn.root, visit, seen);
  } catch (error) {
    if (!(error instanceof CorruptionError)) throw error;
    throw new CorruptionError(`no space is freed while metadata is damaged: ${error.reason}`);
  }
}

/** Adds to `freed` what a volume in memory should give back to its device. */
function sweepLeaf(
  txn: Transaction,
  index: number,
  live: Uint8Array | undefined,
  written: Uint8Array | undefined,
  freed: Extent[],
): { usedBytes: number; freedBytes: number } {
  const totals = { usedBytes: 0, freedBytes: 0 };
  for (let i = 0; i < SEGMENTS_PER_LEAF; i++) {
    const offset = index * LEAF_SPAN + i * SEGMENT_BYTES;
    if (!isAllocatable(txn.header, offset)) continue;
    const found = txn.freemap.segment(offset);
    const has = (bits: Uint8Array | undefined, chunk: number): boolean =>
      !!bits && (bits[i * BITMAP_BYTES + (chunk >> 3)] >> (chunk & 7) & 1) === 1;
    // What was written meanwhile may have been given back already.
    const wanted = (chunk: number): number =>
      has(live, chunk) || (has(written, chunk) && found.state(chunk) !== ChunkState.free)
        ? ChunkState.allocated
        : ChunkState.free;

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
