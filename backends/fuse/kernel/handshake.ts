/** The answer to the kernel's first request, which fixes the features and sizes of a mount. */
import { Feature, MAX_TRANSFER_BYTES, type Reply, type Request, VERSION } from "./protocol.ts";

const MAX_BACKGROUND = 16;
const TIME_STEP_NS = 1000;
/** In the second word of features. Linux has it from 6.6. */
const DIRECT_IO_ALLOW_MMAP = 1 << 4;

export interface Terms {
  /** Whether a file that bypasses the kernel's cache can still be mapped. */
  mapsDirectFiles: boolean;
}

/**
 * Undefined if the kernel's protocol is one that we cannot speak. Writes are not left to the
 * kernel's cache, so that a full file system fails the `write`.
 */
export function agree(
  request: Request,
  reply: Reply,
  { readOnly, pageBytes }: { readOnly: boolean; pageBytes: number },
): Terms | undefined {
  const [major, minor, readahead, offered] = [0, 1, 2, 3].map(() => request.u32());
  if (major !== VERSION.major || minor < VERSION.oldestMinor) return undefined;
  const more = offered & Feature.INIT_EXT ? request.u32() & DIRECT_IO_ALLOW_MMAP : 0;
  const wanted = Feature.ASYNC_READ | Feature.BIG_WRITES | Feature.HAS_IOCTL_DIR |
    Feature.DO_READDIRPLUS | Feature.READDIRPLUS_AUTO | Feature.MAX_PAGES | Feature.INIT_EXT |
    // A slave's files change under the programs that have them open.
    (readOnly ? Feature.AUTO_INVAL_DATA : 0);
  // The kernel limits writes in bytes, but reads only in pages of its own size.
  const maxPages = Math.max(MAX_TRANSFER_BYTES / pageBytes, 1);
  reply.u32(VERSION.major).u32(VERSION.minor).u32(readahead).u32(offered & wanted)
    .u32(MAX_BACKGROUND | MAX_BACKGROUND << 16).u32(MAX_TRANSFER_BYTES).u32(TIME_STEP_NS)
    .u32(maxPages).u32(more).zeros(28);
  return { mapsDirectFiles: more !== 0 };
}
