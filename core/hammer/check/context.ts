/** The state that the parts of one check share: the volumes, the findings and the totals. */
import { crc32, crc32c, plainBlock } from "../../codec/wasm.ts";
import { KiB, MiB } from "../../base/size.ts";
import { PageCache } from "../ondisk/page_cache.ts";
import { BUFFER_BYTES, Version } from "../ondisk/layout.ts";
import type { Media } from "../ondisk/media.ts";
import { Findings } from "./findings.ts";
import { Ledger } from "./ledger.ts";

const PROGRESS_BYTES = 16 * MiB;

export class Context {
  readonly media: Media;
  readonly findings: Findings = new Findings();
  readonly ledger: Ledger;
  readonly cache: PageCache;
  /** What has been verified. */
  inodes = 0;
  blocks = 0;
  bytes = 0;
  /** The inode records without a `delete_tid`, which is what the header counts. */
  liveInodes = 0;
  /** The highest TID or object id in the tree. */
  highestId = 0n;
  /** Whether one of the first releases of newfs_hammer may have made it. */
  isEarly: boolean;
  readonly #hasCrc32c: boolean;
  readonly #progress: ((bytes: number) => void) | undefined;
  #reported = 0;

  constructor(media: Media, progress?: (bytes: number) => void) {
    const size = media.members.reduce((sum, { device }) => sum + device.size, 0);
    this.media = media;
    this.ledger = new Ledger(media);
    this.cache = new PageCache(media, Math.min(Math.max(size / 256, MiB), 32 * MiB), 128 * KiB);
    this.#hasCrc32c = media.version >= Version.CRC32C;
    this.#progress = progress;
    this.isEarly = media.version === Version.FIRST;
  }

  /** Reads a node or a record's data to the start of `plainBlock`, and counts it. */
  load(address: number, length: number): void {
    if (length >= BUFFER_BYTES) this.media.read(address, plainBlock.bytes.subarray(0, length));
    else this.cache.copy(address, length, plainBlock);
    this.blocks++;
    this.bytes += length;
    if (this.bytes - this.#reported < PROGRESS_BYTES) return;
    this.#progress?.(this.#reported = this.bytes);
  }

  /** Whether part of `plainBlock` has a CRC that this version accepts. */
  matches(start: number, end: number, crc: number): boolean {
    const { bytes } = plainBlock;
    return (this.#hasCrc32c && crc32c(bytes, start, end) === crc) ||
      crc32(bytes, start, end) === crc;
  }
}
