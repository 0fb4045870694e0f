/** The freemap as it will be at the next commit: a bounded cache of leaves, and their changes. */
import { ChunkState, classOf, FreemapLeaf, type Segment } from "../ondisk/freemap_leaf.ts";
import { FreemapTree } from "../ondisk/freemap_tree.ts";
import {
  CHUNK_BYTES,
  LEAF_SPAN,
  SEGMENT_BYTES,
  SEGMENTS_PER_LEAF,
  type VolumeHeader,
} from "../ondisk/layout.ts";
import { capacityOf, isAllocatable, type Media } from "../ondisk/media.ts";
import { SpaceReserve } from "./space_reserve.ts";

const MAX_CLEAN_LEAVES = 256;

export class Freemap {
  readonly #header: VolumeHeader;
  readonly #tree: FreemapTree;
  #leaves = new Map<number, FreemapLeaf>();
  #changed = new Set<number>();
  /** The leaves that no fork shares, and that may therefore be changed in place. */
  readonly #owned = new Set<FreemapLeaf>();
  /** The free bytes in `#leaves`. Unlike the header's counter, this cannot have drifted. */
  #knownFreeBytes = 0;
  #reserve: SpaceReserve;
  /** By leaf, once asked for: the bytes of its 64 KiB blocks that are used in whole or in part. */
  #touched: Map<number, number> | undefined;
  #touchedBytes = 0;
  /** The leaves that have changed since they were counted there. */
  #uncounted = new Set<number>();

  constructor(media: Media, header: VolumeHeader) {
    this.#header = header;
    this.#tree = new FreemapTree(media, header);
    this.#reserve = new SpaceReserve(header);
  }

  get reserve(): SpaceReserve {
    return this.#reserve;
  }

  get leafCount(): number {
    return Math.ceil(this.#header.totalBytes / LEAF_SPAN);
  }

  get isChanged(): boolean {
    return this.#changed.size > 0;
  }

  /** The leaves that the last commit has. All others are free. */
  storedLeaves(): number[] {
    return this.#tree.leafIndexes().filter((index) => index < this.leafCount);
  }

  /** A leaf to look at. It is good until the next call. */
  leaf(index: number): FreemapLeaf {
    let leaf = this.#leaves.get(index);
    if (leaf) return leaf;
    if (this.#leaves.size >= this.#changed.size + MAX_CLEAN_LEAVES) this.#evict();
    leaf = new FreemapLeaf(this.#header, index, this.#tree.readLeaf(index));
    this.#leaves.set(index, leaf);
    this.#owned.add(leaf);
    this.#knownFreeBytes += leaf.freeBytes;
    return leaf;
  }

  /** The record of the segment around `offset`, to look at. */
  segment(offset: number): Segment {
    return this.leaf(Math.floor(offset / LEAF_SPAN)).segment(segmentInLeaf(offset));
  }

  /** The same record, to change. Changes to its bitmap go through the methods below. */
  editSegment(offset: number): Segment {
    return this.#editLeaf(offset).segment(segmentInLeaf(offset));
  }

  /** Marks the chunks under a block as allocated. */
  mark(offset: number, length: number, type: number): void {
    const segment = this.editSegment(offset);
    const within = offset % SEGMENT_BYTES;
    let taken = 0;
    for (
      let chunk = Math.floor(within / CHUNK_BYTES);
      chunk * CHUNK_BYTES < within + length;
      chunk++
    ) {
      if (segment.state(chunk) === ChunkState.free) taken += CHUNK_BYTES;
      segment.setState(chunk, ChunkState.allocated);
    }
    const keptFor = this.#reserve.segments.get(offset - within);
    if (keptFor !== undefined || segment.class === 0) segment.class = classOf(keptFor ?? type);
    segment.avail = Math.max(0, segment.avail - taken);
    this.#account(offset, -taken);
  }

  /** Frees whole chunks that are allocated, and that no commit refers to. */
  free(offset: number, length: number): void {
    const segment = this.editSegment(offset);
    const first = offset % SEGMENT_BYTES / CHUNK_BYTES;
    for (let i = 0; i < length / CHUNK_BYTES; i++) segment.setState(first + i, ChunkState.free);
    segment.avail += length;
    this.#account(offset, length);
  }

  /** Lets `change` rewrite a segment's bitmap, and keeps the counters right. */
  rewrite(offset: number, change: (segment: Segment) => void): void {
    const segment = this.editSegment(offset);
    const before = segment.countFreeBytes();
    change(segment);
    segment.avail = segment.countFreeBytes();
    if (segment.avail === SEGMENT_BYTES) segment.reset(true);
    this.#account(offset, segment.avail - before);
  }

  /** Whether that many bytes are free, by the bitmaps themselves. */
  hasFree(bytes: number): boolean {
    if (this.#knownFreeBytes >= bytes) return true;
    let found = 0;
    // Space is filled from the start, so what is left is found soonest from the end.
    for (let index = this.leafCount - 1; index >= 0 && found < bytes; index--) {
      found += this.leaf(index).freeBytes;
    }
    return found >= bytes;
  }

  /** The free bytes in whole 64 KiB blocks, less those that the reserve keeps for last. */
  wholeFreeBytes(): number {
    if (!this.#touched) {
      this.#uncounted = new Set([...this.storedLeaves(), ...this.#changed]);
      this.#touched = new Map();
    }
    for (const index of this.#uncounted) {
      const bytes = this.#countTouched(index);
      this.#touchedBytes += bytes - (this.#touched.get(index) ?? 0);
      this.#touched.set(index, bytes);
      this.#uncounted.delete(index);
    }
    const { segments, keptBytes } = this.#reserve;
    let free = capacityOf(this.#header) - this.#touchedBytes;
    for (const offset of segments.keys()) {
      free -= this.segment(offset).countWholeBytes(SEGMENT_BYTES - keptBytes);
    }
    return free;
  }

  /** Calls `enlarge`, which raises the header's sizes, and opens up the segments that it adds. */
  grow(enlarge: () => void): void {
    const oldEnd = this.#header.totalBytes;
    const leaf = this.#editLeaf(oldEnd - 1);
    enlarge();
    this.#reserve = new SpaceReserve(this.#header);
    for (let i = segmentInLeaf(oldEnd - 1) + 1; i < SEGMENTS_PER_LEAF; i++) {
      if (!isAllocatable(this.#header, leaf.offsetOf(i))) continue;
      leaf.segment(i).reset(true);
      leaf.freeBytes += SEGMENT_BYTES;
      this.#knownFreeBytes += SEGMENT_BYTES;
    }
  }

  /** Writes the changed leaves. Once a commit, since each write uses up a rotation. */
  write(tid: number): void {
    const changed = [...this.#changed].sort((a, b) => a - b);
    this.#tree.write(changed.map((index) => this.#leaves.get(index)!), this.#header, tid);
    this.#changed.clear();
  }

  /** A copy for a fork, whose header is a copy of this one's. */
  fork(media: Media, header: VolumeHeader): Freemap {
    const fork = new Freemap(media, header);
    fork.#leaves = new Map(this.#leaves);
    fork.#changed = new Set(this.#changed);
    fork.#knownFreeBytes = this.#knownFreeBytes;
    this.#owned.clear();
    return fork;
  }

  #editLeaf(offset: number): FreemapLeaf {
    const index = Math.floor(offset / LEAF_SPAN);
    let leaf = this.leaf(index);
    if (!this.#owned.has(leaf)) {
      this.#leaves.set(index, leaf = leaf.copy());
      this.#owned.add(leaf);
    }
    this.#changed.add(index);
    if (this.#touched) this.#uncounted.add(index);
    return leaf;
  }

  #countTouched(index: number): number {
    const leaf = this.leaf(index);
    let bytes = 0;
    for (let i = 0; i < SEGMENTS_PER_LEAF; i++) {
      if (!isAllocatable(this.#header, leaf.offsetOf(i))) continue;
      bytes += SEGMENT_BYTES - leaf.segment(i).countWholeBytes();
    }
    return bytes;
  }

  #account(offset: number, freedBytes: number): void {
    this.#leaves.get(Math.floor(offset / LEAF_SPAN))!.freeBytes += freedBytes;
    this.#knownFreeBytes += freedBytes;
    this.#header.allocator_free += freedBytes;
  }

  #evict(): void {
    for (const [index, leaf] of this.#leaves) {
      if (this.#changed.has(index)) continue;
      this.#leaves.delete(index);
      this.#owned.delete(leaf);
      this.#knownFreeBytes -= leaf.freeBytes;
    }
  }
}

function segmentInLeaf(offset: number): number {
  return Math.floor(offset / SEGMENT_BYTES) % SEGMENTS_PER_LEAF;
}
