/** Verifies that the freemap is consistent, and that it has every live block as allocated. */
import { CorruptionError } from "../../fs/errors.ts";
import { formatSize } from "../../base/size.ts";
import { BlockError, readBlock, readChildren } from "../ondisk/block.ts";
import { ChunkState, classOf, FreemapLeaf, type Segment } from "../ondisk/freemap_leaf.ts";
import { freemapRoots, FreemapTree, rotationOf } from "../ondisk/freemap_tree.ts";
import {
  Blockref,
  BlockType,
  Check,
  CHUNK_BYTES,
  CHUNK_RADIX,
  CHUNKS_PER_SEGMENT,
  LEAF_SPAN,
  MAX_RADIX,
  MIN_BLOCK_BYTES,
  MIN_RADIX,
  SEGMENT_BYTES,
  SEGMENTS_PER_LEAF,
  type VolumeHeader,
} from "../ondisk/layout.ts";
import { capacityOf, isAllocatable, type Media } from "../ondisk/media.ts";
import type { Findings } from "./findings.ts";

/** In the map of a segment: the radix of the block that covers a unit, with this bit on its first. */
const STARTS_HERE = 0x80;
const MAX_CACHED_LEAVES = 256;
const SMALL_BLOCKS = 1;
/** The bits of a bigmask that the kernel clears, each after one search for that size has failed. */
const BLOCK_RADIXES = (2 << MAX_RADIX) - (1 << MIN_RADIX);
const CLASSES = [0, ...[1, 2, 3, 4].map(classOf)];

/** A segment's live blocks: by chunk, and by kibibyte where there are small ones. */
interface Occupancy {
  chunks: Uint8Array;
  kibibytes?: Uint8Array;
}

export class SpaceCheck {
  readonly #media: Media;
  readonly #header: VolumeHeader;
  readonly #findings: Findings;
  readonly #occupancy = new Map<number, Occupancy>();
  /** Undefined once it has proved unreadable, which is reported once and not for every block. */
  #freemap: FreemapTree | undefined;
  readonly #leaves = new Map<number, FreemapLeaf>();
  #usedBytes = 0;
  #hidingLeaves = 0;
  #stagedBlocks = 0;

  constructor(media: Media, header: VolumeHeader, findings: Findings) {
    this.#media = media;
    this.#header = header;
    this.#findings = findings;
  }

  checkFreemap(): void {
    const header = this.#header;
    const isWhole = this.#findings.attempt({}, () => {
      for (const ref of freemapRoots(Blockref, header)) this.#checkNode(ref);
      return true;
    });
    if (!isWhole) return;
    this.#freemap = new FreemapTree(this.#media, header);
    const expected = header.allocator_size - this.#usedBytes;
    if (header.allocator_size < capacityOf(header) || header.allocator_size > header.totalBytes) {
      this.#findings.error(
        "free-count",
        `allocator_size of ${header.allocator_size} is impossible`,
      );
    } else if (header.allocator_free !== expected) {
      // The kernel may store the counter without the freemap, and then subtract the same blocks again.
      const lacking = expected - header.allocator_free;
      const isDrift = lacking > 0 && lacking % CHUNK_BYTES === 0;
      this.#findings[isDrift ? "warn" : "error"](
        "free-count",
        `allocator_free is ${header.allocator_free}, and by the freemap ${expected}` +
          (isDrift ? ", as after a crash of DragonFly" : "") + "; `hammer2 cleanup` corrects it",
      );
    }
  }

  /** Notes, once each, what DragonFly leaves in many places in ordinary use. */
  finish(): void {
    if (this.#hidingLeaves > 0) {
      this.#findings.warn(
        "freemap",
        `in ${this.#hidingLeaves} GiB, bigmask hides free blocks that DragonFly has passed over; ` +
          "it finds them again once it frees space there",
      );
    }
    if (this.#stagedBlocks > 0) {
      this.#findings.warn(
        "freemap",
        `${this.#stagedBlocks} live blocks are staged for freeing, as those written during a ` +
          "bulkfree are; the next one takes them back",
      );
    }
  }

  /** Records a well-placed live block. Returns whether it is a repeat; throws if it is misplaced. */
  claim(ref: Blockref): boolean {
    const { offset } = ref;
    const header = this.#header;
    // DragonFly's formatter puts its inodes between the aux area and allocator_beg.
    const isStatic = offset >= header.aux_end && offset + ref.blockBytes <= header.allocator_beg;
    if (!isStatic && !isAllocatable(header, offset)) {
      throw new BlockError("reserved", ref, "block lies in reserved space");
    }
    if (offset % (ref.radix < CHUNK_RADIX ? MIN_BLOCK_BYTES : CHUNK_BYTES) !== 0) {
      throw new BlockError("placement", ref, "block is misaligned");
    }
    if (this.#occupy(ref)) return true;
    if (isStatic || !this.#freemap || ref.mirror_tid > header.freemap_tid) return false;

    const segment = this.#segmentAt(this.#freemap, offset);
    const start = offset % SEGMENT_BYTES;
    const end = start + ref.blockBytes;
    let isStaged = false;
    for (let chunk = Math.floor(start / CHUNK_BYTES); chunk * CHUNK_BYTES < end; chunk++) {
      if (segment.state(chunk) === ChunkState.staged) isStaged = true;
      else if (segment.state(chunk) !== ChunkState.allocated) {
        throw new BlockError("freemap", ref, "block is not marked as allocated in the freemap");
      }
    }
    if (isStaged) this.#stagedBlocks++;
    const { linear } = segment;
    const nextChunk = linear - linear % CHUNK_BYTES + CHUNK_BYTES;
    if (linear % CHUNK_BYTES !== 0 && end > linear && start < nextChunk) {
      throw new BlockError(
        "freemap",
        ref,
        "block lies where the freemap's linear pointer offers space",
      );
    }
    return false;
  }

  #segmentAt(freemap: FreemapTree, offset: number): Segment {
    const index = Math.floor(offset / LEAF_SPAN);
    let leaf = this.#leaves.get(index);
    if (!leaf) {
      if (this.#leaves.size >= MAX_CACHED_LEAVES) this.#leaves.clear();
      this.#leaves.set(index, leaf = new FreemapLeaf(this.#header, index, freemap.readLeaf(index)));
    }
    return leaf.segment(Math.floor(offset / SEGMENT_BYTES) % SEGMENTS_PER_LEAF);
  }

  #occupy(ref: Blockref): boolean {
    const { offset, radix, blockBytes } = ref;
    const index = Math.floor(offset / SEGMENT_BYTES);
    const start = offset % SEGMENT_BYTES;
    let segment = this.#occupancy.get(index);
    if (!segment) {
      this.#occupancy.set(index, segment = { chunks: new Uint8Array(CHUNKS_PER_SEGMENT) });
    }
    const overlap = (): BlockError => new BlockError("overlap", ref, "block overlaps another");

    let [units, shift] = [segment.chunks, CHUNK_RADIX];
    if (radix < CHUNK_RADIX) {
      for (const chunk of [start >> CHUNK_RADIX, (start + blockBytes - 1) >> CHUNK_RADIX]) {
        if (units[chunk] > SMALL_BLOCKS) throw overlap();
        units[chunk] = SMALL_BLOCKS;
      }
      units = segment.kibibytes ??= new Uint8Array(SEGMENT_BYTES / MIN_BLOCK_BYTES);
      shift = MIN_RADIX;
    }
    const [first, end] = [start >> shift, (start + blockBytes) >> shift];
    if (units[first] === (radix | STARTS_HERE)) return true;
    for (let unit = first; unit < end; unit++) if (units[unit] !== 0) throw overlap();
    units.fill(radix, first, end)[first] |= STARTS_HERE;
    return false;
  }

  #checkNode(ref: Blockref): void {
    rotationOf(ref);
    if (ref.checkMethod !== Check.freemap) throw new BlockError("freemap", ref, "block has no CRC");
    if (ref.key >= this.#header.totalBytes) throw new BlockError("freemap", ref, "is past the end");
    if (ref.type === BlockType.freemap_leaf) return this.#checkLeaf(ref);
    for (const child of readChildren(this.#media, ref)) {
      if (child.keybits >= ref.keybits) throw new CorruptionError("the freemap holds itself");
      this.#checkNode(child);
    }
  }

  #checkLeaf(ref: Blockref): void {
    const leaf = new FreemapLeaf(this.#header, ref.key / LEAF_SPAN, readBlock(this.#media, ref));
    let hiddenRadix = 0;
    for (let i = 0; i < SEGMENTS_PER_LEAF; i++) {
      const segment = leaf.segment(i);
      const offset = leaf.offsetOf(i);
      const freeBytes = segment.countFreeBytes();
      const allocatable = isAllocatable(this.#header, offset);
      const problem = !allocatable && (freeBytes > 0 || segment.linear % CHUNK_BYTES !== 0)
        ? "offers reserved space"
        : segmentProblem(segment, freeBytes);
      if (problem) {
        this.#findings.error(
          "freemap",
          `the freemap of segment 0x${offset.toString(16)} ${problem}`,
        );
      }
      // When the kernel grows a file system, it counts the new segments as free at once, but
      // leaves them closed until a bulkfree.
      if (allocatable && !segment.isUnavailable) this.#usedBytes += SEGMENT_BYTES - freeBytes;
      for (let radix = MIN_RADIX; radix <= MAX_RADIX && freeBytes > 0; radix++) {
        if (ref.bigmask & 1 << radix) continue;
        if (segment.findFree(1 << Math.max(0, radix - CHUNK_RADIX)) >= 0) hiddenRadix = radix;
      }
    }
    if (hiddenRadix === 0) return;
    if ((ref.bigmask | BLOCK_RADIXES) === ~0) return void this.#hidingLeaves++;
    this.#findings.error(
      "freemap",
      `the bigmask of the freemap at 0x${ref.key.toString(16)} hides free blocks of ` +
        formatSize(1 << hiddenRadix),
    );
  }
}

function segmentProblem(segment: Segment, freeBytes: number): string | undefined {
  const { avail, linear } = segment;
  if (avail !== freeBytes) return `has avail ${avail}, and ${freeBytes} free bytes`;
  if (!CLASSES.includes(segment.class)) return `has class 0x${segment.class.toString(16)}`;
  if (linear % MIN_BLOCK_BYTES !== 0 || linear > SEGMENT_BYTES) return `has linear ${linear}`;
  if (linear % CHUNK_BYTES !== 0 && segment.state(linear >> CHUNK_RADIX) === ChunkState.free) {
    return "has its linear pointer in a free chunk";
  }
  for (let chunk = 0; freeBytes < SEGMENT_BYTES && chunk < CHUNKS_PER_SEGMENT; chunk++) {
    if (segment.state(chunk) === ChunkState.reserved) return "has a chunk in the unused state 01";
  }
  return undefined;
}
