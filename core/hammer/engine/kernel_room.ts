/**
 * The free space without which DragonFly's kernel refuses to write, and even to rename or truncate.
 * It counts only whole big-blocks: 20 of them, and as many again as hold the dirty buffers that it
 * allows itself, which are an 80th of the machine's memory up to 1 GiB. Removing needs 10 fewer.
 */
import { formatSize, GiB, roundUp } from "../../base/size.ts";
import { BIG_BLOCK_BYTES, type VolumeHeader } from "../ondisk/layout.ts";

const FIXED_BYTES = 20 * BIG_BLOCK_BYTES;
const MEMORY_PER_DIRTY_BYTE = 80;
/** The largest machine that the default sizes provide for. */
const MEMORY_BYTES = 16 * GiB;
const NEEDED_BYTES = FIXED_BYTES + roundUp(MEMORY_BYTES / MEMORY_PER_DIRTY_BYTE, BIG_BLOCK_BYTES);

/** What `statfs` must show as available for the kernel to have some room beyond what it keeps. */
export const KERNEL_HEADROOM: number = NEEDED_BYTES + 2 * BIG_BLOCK_BYTES;

/** A warning if the kernel may find the file system full. */
export function kernelRoomWarning(header: VolumeHeader): string | undefined {
  const free = header.vol0_stat_freebigblocks * BIG_BLOCK_BYTES;
  if (free >= NEEDED_BYTES) return undefined;
  const [has, least, most] = [free, FIXED_BYTES + BIG_BLOCK_BYTES, NEEDED_BYTES].map(formatSize);
  return `free big-blocks total ${has}, so DragonFly's kernel may find it full: it needs ${least} ` +
    `on a small machine, and ${most} on one with ${formatSize(MEMORY_BYTES)} of memory`;
}
