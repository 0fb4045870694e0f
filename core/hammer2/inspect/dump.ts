/** Walks a block tree, and adds up the freemap, for the `show`, `freemap` and `volhdr` dumps. */
import { ChunkState, Segment } from "../ondisk/freemap_leaf.ts";
import {
  BLOCK_BYTES,
  Blockref,
  BlockType,
  Bmap,
  CHUNK_BYTES,
  LEAF_SPAN,
  SEGMENT_BYTES,
  SEGMENTS_PER_LEAF,
} from "../ondisk/layout.ts";
import type { Fault, RawBlock } from "./raw_block.ts";

export interface DumpOptions {
  /** Read and verify data blocks too. */
  readData: boolean;
  /** How many levels to visit, the first included. */
  levels: number;
  /** Leave out the subtrees that have not changed since these transaction ids. */
  minMirrorTid: bigint;
  minModifyTid: bigint;
}

export interface DumpVisitor {
  /** Returns what to do once the block's children have been visited. */
  block(block: RawBlock, intact: boolean): (() => void) | void;
  unreadable(block: RawBlock, fault: Fault): void;
}

/**
 * Visits a tree in order, and returns the number of damaged blocks in it. What a damaged block
 * points to is still visited, but nothing further down.
 */
export function dumpTree(
  block: RawBlock,
  options: DumpOptions,
  visitor: DumpVisitor,
  levels: number = options.levels,
): number {
  const { ref } = block;
  if (isUnchanged(ref, options)) return 0;
  const fault = ref.type === BlockType.data && !options.readData ? block.sizeFault : block.load();
  if (fault) {
    visitor.unreadable(block, fault);
    return 1;
  }
  const intact = block.verify();
  const leave = visitor.block(block, intact);
  let damaged = intact && block.hasKnownType && block.volume >= 0 ? 0 : 1;
  if (levels > 1) {
    for (const child of block.children()) {
      damaged += dumpTree(child, options, visitor, intact ? levels - 1 : 1);
    }
  }
  leave?.();
  return damaged;
}

function isUnchanged(ref: Blockref, { minMirrorTid, minModifyTid }: DumpOptions): boolean {
  if (minMirrorTid > 0n && ref.exact(Blockref.OFFSET.mirror_tid) < minMirrorTid) return true;
  if (minModifyTid === 0n) return false;
  const modified = ref.exact(Blockref.OFFSET.modify_tid);
  // A blockref that has no modify_tid of its own may still lead to newer ones.
  if (modified === 0n) return ref.type === BlockType.inode && ref.leaf_count === 0;
  return modified < minModifyTid;
}

/** The segments of a loaded freemap leaf. */
export function segmentsOf(leaf: RawBlock): Segment[] {
  return Array.from({ length: SEGMENTS_PER_LEAF }, (_, i) => new Segment(leaf.page, i * Bmap.SIZE));
}

/** The bytes in one state, and how many of them make up whole 64 KiB blocks. */
export interface StateTotal {
  bytes: number;
  inWholeBlocks: number;
}

/** Adds up what freemap leaves record. Space that no leaf covers is not counted. */
export class FreemapTotals {
  readonly free: StateTotal = { bytes: 0, inWholeBlocks: 0 };
  readonly staged: StateTotal = { bytes: 0, inWholeBlocks: 0 };
  readonly allocated: StateTotal = { bytes: 0, inWholeBlocks: 0 };
  unavailable = 0;
  covered = 0;

  /** Only segments from `start` to `end` are available. */
  add(leaf: RawBlock, start: number, end: number): void {
    const totals = new Map<number, StateTotal>([
      [ChunkState.free, this.free],
      [ChunkState.staged, this.staged],
      [ChunkState.allocated, this.allocated],
    ]);
    this.covered += LEAF_SPAN;
    for (const [i, segment] of segmentsOf(leaf).entries()) {
      const offset = leaf.ref.key + i * SEGMENT_BYTES;
      if (offset < start || offset >= end) {
        this.unavailable += SEGMENT_BYTES;
        continue;
      }
      for (const states of segment.bitmapq) {
        for (const [state, total] of totals) {
          let chunks = 0;
          for (let shift = 0; shift < 8; shift += 2) if ((states >> shift & 3) === state) chunks++;
          total.bytes += chunks * CHUNK_BYTES;
          if (chunks * CHUNK_BYTES === BLOCK_BYTES) total.inWholeBlocks += BLOCK_BYTES;
        }
      }
    }
  }
}
