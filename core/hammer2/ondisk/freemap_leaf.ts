/** The freemap of one gibibyte: 256 segments of 256 chunks, each chunk two bits. */
import { Page } from "../../codec/struct.ts";
import {
  BLOCK_BYTES,
  Bmap,
  CHUNK_BYTES,
  CHUNKS_PER_SEGMENT,
  FREEMAP_BLOCK_RADIX,
  LEAF_SPAN,
  MAX_RADIX,
  SEGMENT_BYTES,
  SEGMENTS_PER_LEAF,
  type VolumeHeader,
} from "./layout.ts";
import { isAllocatable } from "./media.ts";

export const ChunkState = { free: 0, reserved: 1, staged: 2, allocated: 3 } as const;

/** One byte of the bitmap covers four chunks: one aligned 64 KiB block. */
const BITMAP_BYTES = CHUNKS_PER_SEGMENT / 4;

/** The class that gathers blocks of one type in segments of their own. */
export function classOf(type: number): number {
  return type << 8 | MAX_RADIX;
}

export class Segment extends Bmap {
  state(chunk: number): number {
    return this.page.bytes[this.at + Bmap.OFFSET.bitmapq + (chunk >> 2)] >> (chunk & 3) * 2 & 3;
  }

  setState(chunk: number, state: number): void {
    const { bytes } = this.page;
    const at = this.at + Bmap.OFFSET.bitmapq + (chunk >> 2);
    const shift = (chunk & 3) * 2;
    bytes[at] = bytes[at] & ~(3 << shift) | state << shift;
  }

  /** The first of `count` (1, 2 or 4) free chunks, aligned to `count`; -1 if there are none. */
  findFree(count: number): number {
    const { bytes } = this.page;
    const start = this.at + Bmap.OFFSET.bitmapq;
    const mask = (1 << count * 2) - 1;
    for (let i = 0; i < BITMAP_BYTES; i++) {
      const states = bytes[start + i];
      if (states === 0xff) continue;
      for (let chunk = 0; chunk < 4; chunk += count) {
        if ((states >> chunk * 2 & mask) === 0) return i * 4 + chunk;
      }
    }
    return -1;
  }

  /** What `avail` should be. */
  countFreeBytes(): number {
    const { bytes } = this.page;
    const start = this.at + Bmap.OFFSET.bitmapq;
    let chunks = 0;
    for (let at = start; at < start + BITMAP_BYTES; at += 4) {
      if ((bytes[at] | bytes[at + 1] | bytes[at + 2] | bytes[at + 3]) === 0) chunks += 16;
      else if ((bytes[at] & bytes[at + 1] & bytes[at + 2] & bytes[at + 3]) !== 0xff) {
        const first = (at - start) * 4;
        for (let chunk = first; chunk < first + 16; chunk++) if (!this.state(chunk)) chunks++;
      }
    }
    return chunks * CHUNK_BYTES;
  }

  /** The free bytes, from `from` on, that lie in whole 64 KiB blocks. Large files need those. */
  countWholeBytes(from = 0): number {
    const { bytes } = this.page;
    const start = this.at + Bmap.OFFSET.bitmapq;
    let blocks = 0;
    for (let i = from / BLOCK_BYTES; i < BITMAP_BYTES; i++) if (bytes[start + i] === 0) blocks++;
    return blocks * BLOCK_BYTES;
  }

  /** Makes the segment wholly free, or wholly unavailable. */
  reset(free: boolean): void {
    const start = this.at + Bmap.OFFSET.bitmapq;
    this.page.bytes.fill(free ? 0 : 0xff, start, start + BITMAP_BYTES);
    this.avail = free ? SEGMENT_BYTES : 0;
    this.linear = free ? 0 : SEGMENT_BYTES;
    this.class = 0;
  }

  /** Whether it is as `reset(false)` leaves it, which no allocation does: those set a class. */
  get isUnavailable(): boolean {
    return this.class === 0 && this.avail === 0 && this.linear === SEGMENT_BYTES;
  }
}

export class FreemapLeaf {
  /** Which gibibyte it covers. */
  readonly index: number;
  readonly page: Page;
  /** The free bytes in its allocatable segments. */
  freeBytes = 0;

  /** Without `bytes`, it is what a missing leaf means: all free but the reserved space. */
  constructor(header: VolumeHeader, index: number, bytes?: Uint8Array) {
    this.index = index;
    this.page = new Page(bytes ?? new Uint8Array(1 << FREEMAP_BLOCK_RADIX));
    for (let i = 0; i < SEGMENTS_PER_LEAF; i++) {
      const allocatable = isAllocatable(header, this.offsetOf(i));
      const segment = this.segment(i);
      if (!bytes) segment.reset(allocatable);
      if (allocatable) this.freeBytes += bytes ? segment.countFreeBytes() : SEGMENT_BYTES;
    }
  }

  segment(i: number): Segment {
    return new Segment(this.page, i * Bmap.SIZE);
  }

  offsetOf(segment: number): number {
    return this.index * LEAF_SPAN + segment * SEGMENT_BYTES;
  }

  copy(): FreemapLeaf {
    const copy: FreemapLeaf = Object.create(FreemapLeaf.prototype);
    return Object.assign(copy, this, { page: new Page(this.page.bytes.slice()) });
  }
}
