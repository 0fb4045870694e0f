/**
 * Chooses where blocks go. Each block type fills segments of its own, first fit, until space runs
 * short. Blocks below 16 KiB are packed into a chunk behind the segment's `linear` pointer.
 */
import { FsError } from "../../fs/errors.ts";
import type { Freemap } from "./freemap.ts";
import { ChunkState, classOf } from "../ondisk/freemap_leaf.ts";
import {
  BLOCK_BYTES,
  BlockType,
  CHUNK_BYTES,
  CHUNK_RADIX,
  MAX_RADIX,
  MIN_BLOCK_BYTES,
  MIN_RADIX,
  SEGMENT_BYTES,
  SEGMENTS_PER_LEAF,
  type VolumeHeader,
} from "../ondisk/layout.ts";
import { isAllocatable } from "../ondisk/media.ts";

const MAX_SPARES = 1024;

/** What the allocator remembers about one block type. */
interface Lane {
  /** The next free byte of a partly used chunk; a multiple of 16 KiB if there is none. */
  linear: number;
  /** By radix: pieces of allocated chunks that hold nothing. */
  spares: number[][];
  /** By radix: the segment that last had room. */
  cursors: number[];
}

function newLanes(): Lane[] {
  return Array.from({ length: BlockType.dirent + 1 }, () => ({
    linear: 0,
    spares: Array.from({ length: CHUNK_RADIX }, () => []),
    cursors: new Array(MAX_RADIX + 1).fill(0),
  }));
}

export class Allocator {
  /** Called with each new block, for a cleanup that is under way. */
  onAllocate: ((offset: number, length: number) => void) | undefined;
  readonly #freemap: Freemap;
  readonly #header: VolumeHeader;
  #lanes = newLanes();
  #resumed = false;
  /** Set once a type has found no segment of its own: from then on, any will do. */
  #relaxed = false;
  /** Whole blocks set aside for data that is still in memory. */
  #holds: number[] = [];

  constructor(freemap: Freemap, header: VolumeHeader) {
    this.#freemap = freemap;
    this.#header = header;
  }

  /** Returns the offset of a new block, or throws ENOSPC. */
  allocate(type: number, radix: number): number {
    const offset = this.#allocate(type, radix);
    this.onAllocate?.(offset, 1 << radix);
    return offset;
  }

  #allocate(type: number, radix: number): number {
    if (radix >= CHUNK_RADIX) return this.#takeChunks(type, radix);
    if (!this.#resumed) this.#resumeChunks();
    const lane = this.#lanes[type];
    for (let spare = radix; spare < CHUNK_RADIX; spare++) {
      const offset = lane.spares[spare].pop();
      if (offset === undefined) continue;
      this.#keepSpare(lane, offset + (1 << radix), (1 << spare) - (1 << radix));
      return offset;
    }
    const room = (CHUNK_BYTES - lane.linear % CHUNK_BYTES) % CHUNK_BYTES;
    if (room < 1 << radix) {
      const chunk = this.#takeChunks(type, CHUNK_RADIX);
      if (room > 0) {
        this.#keepSpare(lane, lane.linear, room);
        this.#advance(lane, room);
      }
      lane.linear = chunk;
    }
    this.#advance(lane, 1 << radix);
    return lane.linear - (1 << radix);
  }

  /** Whether a block may lie at `offset`, and the freemap has it as allocated. */
  isAllocated(offset: number, length: number): boolean {
    if (offset % BLOCK_BYTES + length > BLOCK_BYTES) return false;
    if (!isAllocatable(this.#header, offset)) return false;
    const segment = this.#freemap.segment(offset);
    const start = offset % SEGMENT_BYTES;
    for (let chunk = start >> CHUNK_RADIX; chunk << CHUNK_RADIX < start + length; chunk++) {
      if (segment.state(chunk) !== ChunkState.allocated) return false;
    }
    return true;
  }

  /** Takes back a block that was allocated since the last commit. */
  recycle(type: number, offset: number, radix: number): void {
    if (radix >= CHUNK_RADIX) this.#freemap.free(offset, 1 << radix);
    else this.#keepSpare(this.#lanes[type], offset, 1 << radix);
  }

  /** Sets a whole block aside. Free bytes alone promise none, since they may be scattered. */
  hold(): void {
    this.#holds.push(this.#takeChunks(BlockType.data, MAX_RADIX));
  }

  /** Gives back up to `count` held blocks. */
  release(count: number): void {
    while (count-- > 0 && this.#holds.length > 0) {
      this.#freemap.free(this.#holds.pop()!, BLOCK_BYTES);
    }
  }

  /** Whether `count` more whole blocks can be had, with or without those that the reserve keeps. */
  hasWholeBlocks(count: number, useReserve: boolean): boolean {
    if (count === 0) return true;
    if (this.#findChunks(BlockType.data, MAX_RADIX, useReserve) < 0) return false;
    if (count === 1) return true;
    this.hold();
    const enough = this.hasWholeBlocks(count - 1, useReserve);
    this.release(1);
    return enough;
  }

  /** Forgets all partly used chunks, which a cleanup is about to free or keep on its own terms. */
  reset(): void {
    this.#lanes = newLanes();
    this.#resumed = this.#relaxed = false;
  }

  /** Goes back to keeping types apart, now that there are new segments. */
  tighten(): void {
    this.#relaxed = false;
  }

  fork(freemap: Freemap, header: VolumeHeader): Allocator {
    const fork = new Allocator(freemap, header);
    fork.#lanes = this.#lanes.map(({ linear, spares, cursors }) => ({
      linear,
      spares: spares.map((offsets) => offsets.slice()),
      cursors: cursors.slice(),
    }));
    fork.#resumed = this.#resumed;
    fork.#relaxed = this.#relaxed;
    fork.#holds = this.#holds.slice();
    return fork;
  }

  #advance(lane: Lane, bytes: number): void {
    this.#freemap.editSegment(lane.linear).linear = lane.linear % SEGMENT_BYTES + bytes;
    lane.linear += bytes;
  }

  #keepSpare(lane: Lane, offset: number, length: number): void {
    for (let radix = MIN_RADIX; radix < CHUNK_RADIX; radix++) {
      if ((length & 1 << radix) === 0) continue;
      if (lane.spares[radix].length < MAX_SPARES) lane.spares[radix].push(offset);
      offset += 1 << radix;
    }
  }

  /** Goes on filling the chunks that an earlier writer left partly used. */
  #resumeChunks(): void {
    this.#resumed = true;
    let index = 0;
    while (index < this.#freemap.leafCount - 1 && this.#freemap.leaf(index).freeBytes === 0) {
      index++;
    }
    const leaf = this.#freemap.leaf(index);
    for (let i = 0; i < SEGMENTS_PER_LEAF; i++) {
      const segment = leaf.segment(i);
      const { linear } = segment;
      if (linear % CHUNK_BYTES === 0 || linear % MIN_BLOCK_BYTES !== 0) continue;
      if (linear >= SEGMENT_BYTES || !isAllocatable(this.#header, leaf.offsetOf(i))) continue;
      if (segment.state(Math.floor(linear / CHUNK_BYTES)) !== ChunkState.allocated) continue;
      const lane = this.#lanes[segment.class >> 8];
      if (lane) lane.linear = leaf.offsetOf(i) + linear;
    }
  }

  #takeChunks(type: number, radix: number): number {
    const offset = this.#findChunks(type, radix, true);
    if (offset < 0) throw new FsError("ENOSPC");
    this.#freemap.mark(offset, 1 << radix, type);
    // Only damage leaves `linear` in a free chunk. Small blocks would then land inside this one.
    const segment = this.#freemap.editSegment(offset);
    const within = segment.linear - offset % SEGMENT_BYTES;
    if (within > 0 && within < 1 << radix && within % CHUNK_BYTES !== 0) segment.linear = 0;
    return offset;
  }

  #findChunks(type: number, radix: number, useReserve: boolean): number {
    let offset = this.#search(type, radix, false);
    if (offset < 0 && !this.#relaxed) {
      this.#relaxed = true;
      offset = this.#search(type, radix, false);
    }
    return offset < 0 && useReserve ? this.#search(type, radix, true) : offset;
  }

  #search(type: number, radix: number, useReserve: boolean): number {
    const { cursors } = this.#lanes[type];
    const segments = this.#header.totalBytes / SEGMENT_BYTES;
    for (let tried = 0; tried < segments; tried++) {
      const index = (cursors[radix] + tried) % segments;
      const base = index * SEGMENT_BYTES;
      const segment = this.#freemap.segment(base);
      if (segment.avail < 1 << radix || !isAllocatable(this.#header, base)) continue;
      if (!this.#relaxed && segment.class !== 0 && segment.class !== classOf(type)) continue;
      const chunk = segment.findFree(1 << (radix - CHUNK_RADIX));
      if (chunk < 0) continue;
      const offset = base + chunk * CHUNK_BYTES;
      if (!useReserve && this.#freemap.reserve.keeps(offset)) continue;
      cursors[radix] = index;
      return offset;
    }
    return -1;
  }
}
