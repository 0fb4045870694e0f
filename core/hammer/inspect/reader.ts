/** Reads the medium as it is: nothing is rolled back, and damage is reported instead of thrown. */
import type { Page } from "../../codec/struct.ts";
import { CorruptionError } from "../../fs/errors.ts";
import { GiB, MiB } from "../../base/size.ts";
import { blockIndex, spanIndex } from "../ondisk/blockmap.ts";
import {
  BIG_BLOCK_BYTES,
  blank,
  BUFFER_BYTES,
  Layer1,
  Layer2,
  MAX_FIFO_BLOCKS,
  NODE_BYTES,
  offsetInVolume,
  UNAVAILABLE,
  volumeOf,
  Zone,
  ZONE_COUNT,
  zoneOf,
  zoneOffset,
} from "../ondisk/layout.ts";
import { bufferBytes, type Media } from "../ondisk/media.ts";
import { PageCache } from "../ondisk/page_cache.ts";

const DEFAULT_CACHE_BYTES = 16 * MiB;
const MAX_CACHE_BYTES = GiB;
const DEFAULT_READ_AHEAD = 4;
const MAX_KNOWN_BLOCKS = 1 << 16;

export interface CacheOptions {
  /** Default: 16 MiB. From 1 MiB to 1 GiB are used. */
  cacheBytes?: number;
  /** How many buffers of 16 KiB to read at a time. Default: 4. */
  readAhead?: number;
}

/** Why the blockmap does not vouch for an offset, by the numbers that DragonFly prints. */
export const LookupError = {
  ZONE: -1,
  BEYOND_FIFO: -3,
  ZONE_UNUSED: -4,
  LAYER1_UNREADABLE: -5,
  NO_LAYER2: -6,
  LAYER2_UNREADABLE: -7,
  OTHER_ZONE: -8,
} as const;

/** What the blockmap says of the big-block that a zone offset lies in. */
export interface BigBlock {
  /** Its start, in the zone that it was asked for in. */
  readonly offset: bigint;
  readonly zone: number;
  /** Its start in zone 2, or in zone 4 if that was asked for. */
  direct: bigint;
  /** The offset of the table that holds its `Layer2` entry, or 0. */
  table: bigint;
  /** A `LookupError`, or 0. */
  error: number;
  /** The rest is 0 after an error. */
  bytesFree: number;
  address: number;
  /** The bytes from its start to the end of its volume. */
  room: number;
}

/** How far into its big-block the zone offset at `at` lies. */
export function withinBlock(view: DataView, at: number): number {
  return view.getUint32(at, true) & (BIG_BLOCK_BYTES - 1);
}

/** The number of the `Layer1` entry for a zone offset. */
export function layer1Index(offset: bigint): number {
  return spanIndex(volumeOf(offset), offsetInVolume(offset));
}

/** The number of the `Layer2` entry for a zone offset. */
export function layer2Index(offset: bigint): number {
  return blockIndex(offsetInVolume(offset));
}

export class RawReader {
  readonly media: Media;
  readonly #cache: PageCache;
  readonly #blocks = new Map<number, BigBlock>();
  /** For each zone, the last big-block asked for and the two words of its offset. */
  readonly #latest: (BigBlock | undefined)[] = Array(ZONE_COUNT).fill(undefined);
  readonly #latestWords = new Int32Array(2 * ZONE_COUNT);

  constructor(media: Media, { cacheBytes, readAhead }: CacheOptions = {}) {
    const bytes = Math.min(Math.max(MiB, cacheBytes ?? DEFAULT_CACHE_BYTES), MAX_CACHE_BYTES);
    const wanted = Math.max(1, readAhead ?? DEFAULT_READ_AHEAD) * BUFFER_BYTES;
    this.media = media;
    this.#cache = new PageCache(media, bytes, Math.min(wanted, bytes / 16));
  }

  /** Reads `length` bytes, which must lie within a volume, to the start of `into`. */
  read(address: number, into: Page, length: number = into.bytes.length): void {
    if (length >= BUFFER_BYTES) {
      return void this.media.read(address, into.bytes.subarray(0, length));
    }
    // Only damage puts anything across two buffers.
    const first = Math.min(length, BUFFER_BYTES - (address & (BUFFER_BYTES - 1)));
    this.#cache.copy(address, first, into);
    if (first < length) this.#cache.copy(address + first, length - first, into, first);
  }

  /** Reads the start of the node at the zone offset in `view`, if the blockmap vouches for it. */
  readNode(view: DataView, at: number, into: Page): boolean {
    const [block, within] = [this.blockAt(view, at), withinBlock(view, at)];
    if (within + NODE_BYTES > block.room) return false;
    // A node is read once, and the cache would only add a copy.
    this.media.read(block.address + within, into.bytes);
    return true;
  }

  /** The big-block of the zone offset in `view`. */
  blockAt(view: DataView, at: number): BigBlock {
    const high = view.getInt32(at + 4, true);
    const low = view.getInt32(at, true) >>> 23;
    const zone = high >>> 28;
    const words = this.#latestWords;
    let block = this.#latest[zone];
    if (block && words[2 * zone] === high && words[2 * zone + 1] === low) return block;
    // The zone goes last, so that the key is a small integer on all but the largest volumes.
    const key = ((high & 0xfff_ffff) * 512 + low) * 16 + zone;
    block = this.#blocks.get(key);
    if (!block) {
      if (this.#blocks.size === MAX_KNOWN_BLOCKS) this.#blocks.clear();
      this.#blocks.set(key, block = this.blockOf(view.getBigUint64(at, true)));
    }
    words[2 * zone] = high;
    words[2 * zone + 1] = low;
    return this.#latest[zone] = block;
  }

  blockOf(place: bigint): BigBlock {
    const [offset, zone] = [place - place % BigInt(BIG_BLOCK_BYTES), zoneOf(place)];
    const block = { offset, zone, direct: offset, table: 0n, error: 0 };
    const found = { ...block, bytesFree: 0, address: 0, room: 0 };
    found.error = this.#resolve(found);
    return found;
  }

  /** The address of a whole big-block of the freemap or the FIFO, if it lies in a volume. */
  addressOfBlock(offset: bigint): number | undefined {
    try {
      return this.media.addressOf(offset, BIG_BLOCK_BYTES);
    } catch (error) {
      if (error instanceof CorruptionError) return undefined;
      throw error;
    }
  }

  #resolve(block: BigBlock): number {
    const { media, media: { header } } = this;
    const { offset, zone } = block;
    const limit = header.blockmap(zone).alloc_offset;
    if (zone < Zone.RAW_BUFFER) return LookupError.ZONE;
    if (zone === Zone.UNDO) {
      const index = offsetInVolume(offset) / BIG_BLOCK_BYTES;
      if (offset >= limit || index >= MAX_FIFO_BLOCKS) return LookupError.BEYOND_FIFO;
      block.direct = header.undoBlock(index);
    } else if (zone >= Zone.BTREE) {
      block.direct = zoneOffset(Zone.RAW_BUFFER, volumeOf(offset), offsetInVolume(offset));
      if (zoneOf(limit) !== zone) return LookupError.ZONE_UNUSED;
    }
    const [layer1, layer2] = [blank(Layer1), blank(Layer2)];
    const first = this.addressOfBlock(header.blockmap(Zone.FREEMAP).phys_offset);
    if (first === undefined) return LookupError.LAYER1_UNREADABLE;
    this.read(first + layer1Index(block.direct) * Layer1.SIZE, layer1.page);
    if (layer1.phys_offset === UNAVAILABLE) return LookupError.NO_LAYER2;
    const second = this.addressOfBlock(block.table = layer1.phys_offset);
    if (second === undefined) return LookupError.LAYER2_UNREADABLE;
    this.read(second + layer2Index(block.direct) * Layer2.SIZE, layer2.page);
    if (layer2.zone !== zone) return LookupError.OTHER_ZONE;
    block.bytesFree = layer2.bytes_free;
    const member = media.member(volumeOf(block.direct));
    if (member) {
      block.address = member.base + offsetInVolume(block.direct);
      block.room = bufferBytes(member.header) - offsetInVolume(block.direct);
    }
    return 0;
  }
}
