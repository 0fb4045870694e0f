/**
 * Reads and changes the blockmap's entries in the buffer cache, keeping their CRCs and counts
 * exact.
 */
import { CorruptionError } from "../../fs/errors.ts";
import { roundDown, roundUp } from "../../base/size.ts";
import type { Buffer, Buffers } from "./buffers.ts";
import { blocksInSpan } from "../ondisk/blockmap.ts";
import { layer1Seal, layer2Seal } from "../ondisk/crc.ts";
import {
  ALIGN_BYTES,
  BIG_BLOCK_BYTES,
  BUFFER_BYTES,
  Layer1,
  Layer2,
  LAYER2_SPAN,
  UNAVAILABLE,
  Zone,
} from "../ondisk/layout.ts";
import { type Media, type Member, usableBytes } from "../ondisk/media.ts";

export class BlockmapEntries {
  /** False before the first commit, when the device holds nothing to protect. */
  hasCommit: boolean;
  protected readonly media: Media;
  protected readonly buffers: Buffers;

  constructor(media: Media, buffers: Buffers, hasCommit: boolean) {
    this.media = media;
    this.buffers = buffers;
    this.hasCommit = hasCommit;
  }

  freeBlocksOf(member: Member): number {
    let free = 0;
    for (let at = 0; at < usableBytes(member); at += LAYER2_SPAN) {
      free += this.layer1(member.id, at).blocks_free;
    }
    return free;
  }

  /** The verified entry of the big-block at `start`, to look at. */
  entry(start: number): Layer2 {
    const entry = this.entryAt(this.entryAddress(start));
    if (layer2Seal.matches(this.media.version, entry)) return entry;
    throw new CorruptionError("a blockmap entry fails its CRC", start);
  }

  /** The big-blocks that hold records, among the `bytes` of a volume from its address `base`. */
  *usedBlocks(base: number, bytes: number): Generator<number> {
    for (let offset = 0; offset < bytes; offset += LAYER2_SPAN) {
      const table = this.entryAddress(base + offset);
      const count = blocksInSpan(bytes, offset);
      for (let index = 0; index < count;) {
        const { bytes: entries } = this.table(table + index * Layer2.SIZE);
        for (let at = 0; at < BUFFER_BYTES && index < count; at += Layer2.SIZE, index++) {
          if (entries[at] >= Zone.BTREE) yield base + offset + index * BIG_BLOCK_BYTES;
        }
        this.buffers.trim();
      }
    }
  }

  /** Counts one more record that uses the same data. Returns false if the count would overflow. */
  share(address: number, length: number): boolean {
    const entry = this.entry(roundDown(address, BIG_BLOCK_BYTES));
    if (entry.bytes_free < 2 * BIG_BLOCK_BYTES - 2 ** 31) return false;
    entry.bytes_free -= roundUp(length, ALIGN_BYTES);
    this.seal(entry);
    return true;
  }

  /** Enters a new big-block of `Layer2` entries, which describes the 4 TiB from `start`. */
  addLayer2(start: number, table: number, freeBlocks: number): void {
    const { id, base } = this.media.memberAt(start);
    const layer1 = this.layer1(id, start - base);
    layer1.phys_offset = this.media.offsetOf(Zone.RAW_BUFFER, table);
    layer1Seal.set(this.media.version, layer1);
    this.countFree(start, freeBlocks);
  }

  /** Takes an empty volume out of the blockmap. */
  removeVolume(member: Member): void {
    for (let at = 0; at < usableBytes(member); at += LAYER2_SPAN) {
      const layer1 = this.layer1(member.id, at);
      this.media.header.vol0_stat_bigblocks -= layer1.blocks_free;
      layer1.phys_offset = UNAVAILABLE;
      layer1Seal.set(this.media.version, layer1);
      this.countFree(member.base + at, -layer1.blocks_free);
    }
  }

  protected take(start: number, zone: number): number {
    const entry = this.entry(start);
    if (entry.bytes_free !== BIG_BLOCK_BYTES || entry.append_off !== 0) {
      throw new CorruptionError("a big-block without a zone is not empty", start);
    }
    entry.zone = zone;
    if (zone < Zone.BTREE) [entry.append_off, entry.bytes_free] = [BIG_BLOCK_BYTES, 0];
    this.seal(entry);
    this.countFree(start, -1);
    return start;
  }

  protected countFree(start: number, change: number): void {
    const { id, base } = this.media.memberAt(start);
    const layer1 = this.layer1(id, start - base);
    layer1.blocks_free += change;
    layer1Seal.set(this.media.version, layer1);
    this.buffers.touch(layer1.page as Buffer, layer1.at, this.hasCommit);
    this.media.header.vol0_stat_freebigblocks += change;
  }

  protected layer1(volume: number, offset: number): Layer1 {
    const address = this.media.layer1Address(volume, offset);
    const layer1 = new Layer1(this.table(address), address % BUFFER_BYTES);
    if (layer1Seal.matches(this.media.version, layer1)) return layer1;
    throw new CorruptionError("a blockmap entry fails its CRC", address);
  }

  protected entryAddress(start: number): number {
    const { id, base } = this.media.memberAt(start);
    return this.media.layer2Address(this.layer1(id, start - base), start - base);
  }

  protected table(address: number): Buffer {
    const buffer = this.buffers.get(address);
    buffer.isBlockmap = true;
    return buffer;
  }

  protected entryAt(address: number): Layer2 {
    return new Layer2(this.table(address), address % BUFFER_BYTES);
  }

  protected seal(entry: Layer2): void {
    layer2Seal.set(this.media.version, entry);
    this.buffers.touch(entry.page as Buffer, entry.at, this.hasCommit);
  }
}
