/** Lays out a new volume, and extends the layout of one that grows. */
import { type BlockDevice, forEachPiece } from "../../device/device.ts";
import { InputError } from "../../fs/errors.ts";
import { formatSize, GiB, KiB, MiB, parseSize, roundDown, roundUp } from "../../base/size.ts";
import { encodeUuid } from "../../base/uuid.ts";
import type { FormatOptions } from "../../fs/volume.ts";
import { blocksInSpan, repeated, uniformLayer2, unusedLayer1 } from "../ondisk/blockmap.ts";
import { blockmapSeal } from "../ondisk/crc.ts";
import { fifoBytes } from "../ondisk/fifo.ts";
import {
  BIG_BLOCK_BYTES,
  blank,
  BUFFER_BYTES,
  FIRST_TID,
  FS_TYPE_UUID,
  Layer2,
  LAYER2_ENTRIES,
  LAYER2_SPAN,
  MAX_FIFO_BLOCKS,
  MAX_VOLUME_BYTES,
  MAX_VOLUMES,
  SAFE_FIFO_BYTES,
  UNAVAILABLE,
  Version,
  VOLUME_SIGNATURE,
  VolumeHeader,
  Zone,
  ZONE_COUNT,
  zoneOffset,
} from "../ondisk/layout.ts";
import { Media, type Member, usableBytes } from "../ondisk/media.ts";
import type { Transaction } from "./transaction.ts";

const MAX_FIFO_BYTES = MAX_FIFO_BLOCKS * BIG_BLOCK_BYTES;
/** One each for nodes, metadata, small data and large data. */
export const LEAST_RECORD_BLOCKS = 4;
/** Each step of growth changes at most 512 KiB of the blockmap, which the least FIFO can log. */
const GROWTH_STEP = 256 * GiB;
const FILL_BYTES = MiB / 4;

export interface HammerFormatOptions extends FormatOptions {
  /** The area at the start of each volume that holds its header. Default: 256 KiB. */
  headerSize?: number | string;
}

function area(what: string, size: number | string, most: number, unit = BUFFER_BYTES): number {
  const bytes = roundUp(parseSize(size), unit);
  if (bytes <= most) return bytes;
  throw new InputError(`the ${what} can be at most ${formatSize(most)}`);
}

/** The FIFO for a root volume of this size: as newfs_hammer's from 10 GiB up, and a 20th below. */
export function fifoBytesFor(size: number, { undoSize }: FormatOptions): number {
  const bytes = undoSize === undefined
    ? Math.max(Math.min(roundDown(size / 20, BIG_BLOCK_BYTES), SAFE_FIFO_BYTES), size / 1000)
    : area("UNDO FIFO", undoSize, MAX_FIFO_BYTES);
  return Math.min(Math.max(roundUp(bytes, BIG_BLOCK_BYTES), BIG_BLOCK_BYTES), MAX_FIFO_BYTES);
}

/** The big-blocks at the start of a volume that hold the blockmap. */
function blockmapBlocks(header: VolumeHeader): number {
  return Math.ceil(usableBytes({ header }) / LAYER2_SPAN) + (header.vol_no === 0 ? 1 : 0);
}

export function planHeader(size: number, id: number, options: HammerFormatOptions): VolumeHeader {
  const { version = Version.NEWEST, bootSize = 32 * KiB, auxSize = 256 * KiB } = options;
  if (!Number.isInteger(version) || version < Version.FIRST || version > Version.NEWEST) {
    throw new InputError(`there is no HAMMER version ${version}; use 1 to 7`);
  }
  const header = blank(VolumeHeader);
  header.vol_signature = VOLUME_SIGNATURE;
  header.vol_version = version;
  header.vol_no = id;
  header.vol_fstype = encodeUuid(FS_TYPE_UUID);
  header.vol_bot_beg = area("header area", options.headerSize ?? 256 * KiB, 256 * KiB) ||
    BUFFER_BYTES;
  header.vol_mem_beg = header.vol_bot_beg + area("boot area", bootSize, 256 * MiB);
  header.vol_buf_beg = header.vol_mem_beg + area("memory log", auxSize, 64 * GiB);
  header.vol_buf_end = Math.max(roundDown(size, BUFFER_BYTES), header.vol_buf_beg);
  return header;
}

/** The big-blocks of a new volume that records can use. */
export function recordBlocks(header: VolumeHeader, options: FormatOptions): number {
  const fifo = header.vol_no === 0 ? fifoBytesFor(header.vol_buf_end, options) : 0;
  return (usableBytes({ header }) - fifo) / BIG_BLOCK_BYTES - blockmapBlocks(header);
}

export function planMedia(
  devices: readonly BlockDevice[],
  label: Uint8Array,
  options: HammerFormatOptions,
): Media {
  if (devices.length > MAX_VOLUMES) throw new InputError("HAMMER takes at most 256 volumes");
  return new Media(devices.map((device, id) => {
    const header = planHeader(device.size, id, options);
    header.vol_count = devices.length;
    header.vol_label = label;
    const least = id === 0 ? LEAST_RECORD_BLOCKS : 1;
    if (recordBlocks(header, options) < least) {
      let size = roundUp(header.vol_buf_beg, BIG_BLOCK_BYTES);
      while (recordBlocks(planHeader(size, id, options), options) < least) size += BIG_BLOCK_BYTES;
      const [has, needs] = [device.size, size].map(formatSize);
      throw new InputError(`${device.name} has ${has}, and this HAMMER volume needs ${needs}`);
    }
    checkSize(device, header.vol_buf_end - header.vol_buf_beg);
    return { device, header };
  }));
}

/** Writes the blockmap of a new file system, in which only the blockmap itself is in use. */
export function formatBlockmap(media: Media): void {
  const { header, version } = media;
  header.vol0_next_tid = FIRST_TID;
  for (let index = 0; index < MAX_FIFO_BLOCKS; index++) header.setUndoBlock(index, UNAVAILABLE);
  for (let zone = 0; zone < ZONE_COUNT; zone++) {
    const map = header.blockmap(zone);
    if (zone === Zone.UNDO) {
      map.phys_offset = UNAVAILABLE;
      map.first_offset = map.next_offset = map.alloc_offset = zoneOffset(zone, 0, 0);
    } else if (zone === Zone.FREEMAP) {
      map.phys_offset = map.next_offset = zoneOffset(Zone.RAW_BUFFER, 0, 0);
      map.alloc_offset = zoneOffset(Zone.UNDO, 0, 0) - 1n;
    } else if (zone >= Zone.BTREE) {
      map.first_offset = map.next_offset = zoneOffset(zone, 0, 0);
      map.alloc_offset = zoneOffset(zone + 1, 0, 0) - 1n;
    }
    blockmapSeal.set(version, map);
  }
  fill(media, 0, BIG_BLOCK_BYTES, unusedLayer1(version).page.bytes);
}

/** Enters a new volume into the blockmap. */
export function enterVolume(txn: Transaction, member: Member): void {
  const taken = blockmapBlocks(member.header);
  const first = member.base + (member.id === 0 ? BIG_BLOCK_BYTES : 0);
  for (let index = 0; index * LAYER2_SPAN < usableBytes(member); index++) {
    addLayer2(txn, member, index * LAYER2_SPAN, first + index * BIG_BLOCK_BYTES, index ? 0 : taken);
  }
}

/** Brings the FIFO of a file system that has no commit yet up to the size that suits it. */
export function extendFifo({ media, allocator }: Transaction, options: FormatOptions): void {
  const { header } = media;
  const map = header.blockmap(Zone.UNDO);
  for (let size; (size = fifoBytes(header)) < fifoBytesFor(header.vol_buf_end, options);) {
    const block = media.offsetOf(Zone.RAW_BUFFER, allocator.claim(Zone.UNDO));
    header.setUndoBlock(size / BIG_BLOCK_BYTES, block);
    header.vol0_stat_bigblocks--;
    map.alloc_offset += BigInt(BIG_BLOCK_BYTES);
  }
}

/** Extends the only volume by at least a big-block, or returns false. It may commit on the way. */
export function growVolume(txn: Transaction): boolean {
  const [member] = txn.media.members;
  const { header, device } = member;
  const bytes = roundDown(device.size, BUFFER_BYTES) - header.vol_buf_beg;
  const end = roundDown(bytes, BIG_BLOCK_BYTES);
  if (end <= usableBytes(member)) return false;
  checkSize(device, bytes);
  txn.force(() => {
    for (let from; (from = usableBytes(member)) < end; txn.checkpoint()) {
      const unit = from % LAYER2_SPAN === 0 ? LAYER2_SPAN : GROWTH_STEP;
      const to = Math.min(roundDown(from, unit) + unit, end);
      header.vol_buf_end = header.vol_buf_beg + (to === end ? bytes : to);
      if (unit === LAYER2_SPAN) addLayer2(txn, member, from, from, 1);
      else {
        for (let at = from; at < to; at += BIG_BLOCK_BYTES) txn.allocator.release(at);
        header.vol0_stat_bigblocks += (to - from) / BIG_BLOCK_BYTES;
      }
    }
  });
  return true;
}

/** Writes at `table` the entries for 4 TiB of a volume, of which the blockmap has `taken` blocks. */
function addLayer2(
  { media, allocator }: Transaction,
  member: Member,
  offset: number,
  table: number,
  taken: number,
): void {
  const present = blocksInSpan(usableBytes(member), offset);
  const runs = [[Zone.FREEMAP, taken], [Zone.FREE, present], [Zone.UNAVAILABLE, LAYER2_ENTRIES]];
  let start = 0;
  for (const [zone, end] of runs) {
    const { bytes } = uniformLayer2(media.version, zone).page;
    fill(media, table + start * Layer2.SIZE, (end - start) * Layer2.SIZE, bytes);
    start = end;
  }
  allocator.addLayer2(member.base + offset, table, present - taken);
  media.header.vol0_stat_bigblocks += present - taken;
}

function fill(media: Media, address: number, length: number, pattern: Uint8Array): void {
  if (length === 0) return;
  const { bytes } = repeated(pattern, Math.min(length, FILL_BYTES));
  // Pieces that are aligned on the device let a sparse one see that they repeat.
  const { header, base } = media.memberAt(address);
  forEachPiece(header.vol_buf_beg + address - base, length, FILL_BYTES, (_, __, done, piece) => {
    media.write(address + done, bytes.subarray(0, piece));
  });
}

function checkSize(device: BlockDevice, bytes: number): void {
  if (bytes < MAX_VOLUME_BYTES) return;
  throw new InputError(`${device.name} is too large: a HAMMER volume holds less than 4 PiB`);
}
