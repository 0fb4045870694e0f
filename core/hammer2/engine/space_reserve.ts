/**
 * The space that is closed to operations that add, so that a full file system can still delete,
 * here and under DragonFly.
 *
 * DragonFly needs two things. It refuses most changes once less than a twentieth of the capacity is
 * free. And in practice it puts a block only into a segment that is empty or has that block's
 * class, because a failed search for one hides the whole gibibyte from the wider search that
 * follows. So the upper parts of the last two segments are used last, and these segments bear the
 * classes of what deleting writes: inodes and indirect blocks.
 */
import { KiB, MiB, roundDown } from "../../base/size.ts";
import { BLOCK_BYTES, BlockType, SEGMENT_BYTES, type VolumeHeader } from "../ondisk/layout.ts";
import { capacityOf, isAllocatable } from "../ondisk/media.ts";

/** What even deleting a PFS leaves alone: more than any one operation's metadata. */
export const LAST_RESERVE = 256 * KiB;

export class SpaceReserve {
  /** What operations that add must leave free. */
  readonly bytes: number;
  /** The part of that which hammerfs itself needs. Deleting may use half of it. */
  readonly ownBytes: number;
  /** By offset, the segments whose upper part is used last, and the block type of each. */
  readonly segments: Map<number, number> = new Map();
  /** The size of each such upper part. */
  readonly keptBytes: number = 0;

  constructor(header: VolumeHeader) {
    const capacity = capacityOf(header);
    this.bytes = this.ownBytes = Math.min(Math.max(MiB, Math.floor(capacity / 64)), 64 * MiB);
    // One segment has only one class, so no reserve would let DragonFly write to it.
    if (capacity < 2 * SEGMENT_BYTES) return;
    const share = Math.ceil(Math.min(header.allocator_size, header.totalBytes) / 20);
    this.bytes = Math.max(share, Math.min(SEGMENT_BYTES, capacity / 4)) + LAST_RESERVE;
    this.keptBytes = Math.min(SEGMENT_BYTES, roundDown(this.bytes / 3, BLOCK_BYTES));
    let offset = header.totalBytes;
    for (const type of [BlockType.indirect, BlockType.inode]) {
      do offset -= SEGMENT_BYTES; while (!isAllocatable(header, offset));
      this.segments.set(offset, type);
    }
  }

  /** Whether a place is in one of the parts that are used last. */
  keeps(offset: number): boolean {
    const within = offset % SEGMENT_BYTES;
    return within >= SEGMENT_BYTES - this.keptBytes && this.segments.has(offset - within);
  }
}
