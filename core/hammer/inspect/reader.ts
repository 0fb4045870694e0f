/** Reads the medium as it is: nothing is rolled back, and damage is reported instead of thrown. */
import type { Page, Struct } from "../../codec/struct.ts";
import { forEachPiece } from "../../device.ts";
import { CorruptionError } from "../../errors.ts";
import { MiB } from "../../size.ts";
import {
  BIG_BLOCK_BYTES,
  blank,
  BUFFER_BYTES,
  Layer1,
  Layer2,
  LAYER2_SPAN,
  MAX_FIFO_BLOCKS,
  offsetInVolume,
  UNAVAILABLE,
  volumeOf,
  Zone,
  zoneOf,
  zoneOffset,
} from "../layout.ts";
import { bufferBytes, type Media } from "../media.ts";

const DEFAULT_CACHE_BYTES = 16 * MiB;
const DEFAULT_READ_AHEAD = 4;
const MAX_KNOWN_BLOCKS = 1 << 16;

export interface CacheOptions {
  /** Default: 16 MiB. At least 1 MiB is used. */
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

export function layer1Index(offset: bigint): number {
  return Number(BigInt.asUintN(60, offset) / BigInt(LAYER2_SPAN));
}

export function layer2Index(offset: bigint): number {
  return Math.floor((offsetInVolume(offset) % LAYER2_SPAN) / BIG_BLOCK_BYTES);
}

export class RawReader {
  readonly media: Media;
  readonly #lineBytes: number;
  readonly #maxLines: number;
  /** Oldest first. */
  readonly #lines = new Map<number, Uint8Array>();
  readonly #blocks = new Map<number, BigBlock>();

  constructor(media: Media, { cacheBytes, readAhead }: CacheOptions = {}) {
    const bytes = Math.max(MiB, cacheBytes ?? DEFAULT_CACHE_BYTES);
    const wanted = Math.max(1, readAhead ?? DEFAULT_READ_AHEAD) * BUFFER_BYTES;
    this.media = media;
    // A power of two up to a big-block never spans two volumes.
    this.#lineBytes = 2 ** Math.floor(Math.log2(Math.min(wanted, bytes / 16, BIG_BLOCK_BYTES)));
    this.#maxLines = Math.floor(bytes / this.#lineBytes);
  }

  /** Reads `length` bytes, which must lie within a volume, to the start of `into`. */
  read(address: number, into: Uint8Array, length: number = into.length): void {
    if (length >= BUFFER_BYTES) return void this.media.read(address, into.subarray(0, length));
    forEachPiece(address, length, this.#lineBytes, (index, within, done, piece) => {
      into.set(this.#line(index).subarray(within, within + piece), done);
    });
  }

  /** The structure at the zone offset in `view`, if the blockmap vouches for it. */
  follow<T extends Struct>(
    type: { new (page: Page): T; readonly SIZE: number },
    view: DataView,
    at: number,
  ): T | undefined {
    const [block, within] = [this.blockAt(view, at), withinBlock(view, at)];
    if (within + type.SIZE > block.room) return undefined;
    const struct = blank(type);
    this.read(block.address + within, struct.page.bytes);
    return struct;
  }

  /** The big-block of the zone offset in `view`. */
  blockAt(view: DataView, at: number): BigBlock {
    // The zone goes last, so that the key is a small integer on all but the largest volumes.
    const high = view.getUint32(at + 4, true);
    const key = ((high & 0xfff_ffff) * 512 + (view.getUint32(at, true) >>> 23)) * 16 +
      (high >>> 28);
    let block = this.#blocks.get(key);
    if (!block) {
      if (this.#blocks.size === MAX_KNOWN_BLOCKS) this.#blocks.clear();
      this.#blocks.set(key, block = this.blockOf(view.getBigUint64(at, true)));
    }
    return block;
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
    this.read(first + layer1Index(block.direct) * Layer1.SIZE, layer1.page.bytes);
    if (layer1.phys_offset === UNAVAILABLE) return LookupError.NO_LAYER2;
    const second = this.addressOfBlock(block.table = layer1.phys_offset);
    if (second === undefined) return LookupError.LAYER2_UNREADABLE;
    this.read(second + layer2Index(block.direct) * Layer2.SIZE, layer2.page.bytes);
    if (layer2.zone !== zone) return LookupError.OTHER_ZONE;
    block.bytesFree = layer2.bytes_free;
    const member = media.member(volumeOf(block.direct));
    if (member) {
      block.address = member.base + offsetInVolume(block.direct);
      block.room = bufferBytes(member.header) - offsetInVolume(block.direct);
    }
    return 0;
  }

  #line(index: number): Uint8Array {
    let line = this.#lines.get(index);
    if (line) return line;
    if (this.#lines.size === this.#maxLines) {
      const [[oldest, spare]] = this.#lines;
      this.#lines.delete(oldest);
      line = spare;
    }
    line ??= new Uint8Array(this.#lineBytes);
    const start = index * this.#lineBytes;
    const { base, header } = this.media.memberAt(start);
    this.media.read(start, line.subarray(0, base + bufferBytes(header) - start));
    this.#lines.set(index, line);
    return line;
  }
}
