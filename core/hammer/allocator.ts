/**
 * Space, through the two-layer blockmap. Each zone appends to one open big-block; the holes that
 * freeing leaves are only counted, and a big-block comes back when it is wholly free.
 *
 * Nothing that the last commit uses is ever handed out: a big-block that held some of it is kept
 * back until the next commit.
 */
import { CorruptionError, FsError } from "../errors.ts";
import { roundDown, roundUp } from "../size.ts";
import type { Buffer, Buffers } from "./buffers.ts";
import { blockmapSeal, layer1Seal, layer2Seal } from "./crc.ts";
import {
  ALIGN_BYTES,
  BIG_BLOCK_BYTES,
  BUFFER_BYTES,
  LARGE_BLOCK_BYTES,
  Layer1,
  Layer2,
  LAYER2_SPAN,
  offsetInVolume,
  UNAVAILABLE,
  volumeOf,
  Zone,
} from "./layout.ts";
import { bufferBytes, type Media, type Member } from "./media.ts";

export const RECORD_ZONES: readonly number[] = [
  Zone.BTREE,
  Zone.META,
  Zone.LARGE_DATA,
  Zone.SMALL_DATA,
];

/** The big-block that a zone appends to. A zone without one is as if it had a full one. */
interface OpenBlock {
  start: number | undefined;
  next: number;
  /** The address of its `Layer2` entry. */
  entry: number;
}

/** The first offset from `offset` on where `length` bytes may lie within a big-block. */
export function placeFrom(offset: number, length: number): number {
  const aligned = roundUp(offset, ALIGN_BYTES);
  return aligned % BUFFER_BYTES + length > BUFFER_BYTES ? roundUp(aligned, BUFFER_BYTES) : aligned;
}

/** Where a volume's last whole big-block ends. */
export function usableBytes({ header }: Pick<Member, "header">): number {
  return roundDown(bufferBytes(header), BIG_BLOCK_BYTES);
}

export class Allocator {
  readonly #media: Media;
  readonly #buffers: Buffers;
  /** False before the first commit, when the device holds nothing to protect. */
  #hasCommit: boolean;
  #open: (OpenBlock | undefined)[] = [];
  /** For each big-block added to since the last commit, where the additions begin. */
  #freshFrom = new Map<number, number>();
  #held = new Set<number>();
  /** No big-block below this address can be claimed. */
  #searchFrom = 0;
  #avoided: Member | undefined;
  /** Early versions of newfs_hammer count more big-blocks as free than the blockmap has. */
  #miscount: number | undefined;

  constructor(media: Media, buffers: Buffers, hasCommit: boolean) {
    this.#media = media;
    this.#buffers = buffers;
    this.#hasCommit = hasCommit;
  }

  get hasCommit(): boolean {
    return this.#hasCommit;
  }

  /** The big-blocks that can be claimed now. */
  get freeBlocks(): number {
    const { header, members } = this.#media;
    this.#miscount ??= members.reduce(
      (rest, member) => rest - this.freeBlocksOf(member),
      header.vol0_stat_freebigblocks,
    );
    const free = header.vol0_stat_freebigblocks - this.#miscount - this.#held.size;
    const member = this.#avoided;
    if (!member) return free;
    const held = [...this.#held].filter((start) => this.#media.memberAt(start) === member);
    return free - this.freeBlocksOf(member) + held.length;
  }

  freeBlocksOf(member: Member): number {
    let free = 0;
    for (let at = 0; at < usableBytes(member); at += LAYER2_SPAN) {
      free += this.#layer1(member.id, at).blocks_free;
    }
    return free;
  }

  /** A volume that is being emptied. Nothing more is claimed there. */
  get avoided(): Member | undefined {
    return this.#avoided;
  }

  avoid(member: Member | undefined): void {
    this.#avoided = member;
    this.#searchFrom = 0;
  }

  /** The big-blocks that the next commit will release. */
  get heldBlocks(): ReadonlySet<number> {
    return this.#held;
  }

  /** The bytes left in a zone's open big-block. */
  room(zone: number): number {
    return BIG_BLOCK_BYTES - this.#openBlock(zone).next;
  }

  openStart(zone: number): number | undefined {
    return this.#openBlock(zone).start;
  }

  /** How many big-blocks a zone may have to claim in order to take `bytes`. */
  blocksFor(zone: number, bytes: number): number {
    if (bytes === 0) return 0;
    const lacking = bytes + LARGE_BLOCK_BYTES - this.room(zone);
    return Math.max(0, Math.ceil(lacking / (BIG_BLOCK_BYTES - LARGE_BLOCK_BYTES)));
  }

  /** Whether an address was allocated after the last commit. */
  isFresh(address: number): boolean {
    const within = address % BIG_BLOCK_BYTES;
    return !this.#hasCommit || within >= (this.#freshFrom.get(address - within) ?? Infinity);
  }

  allocate(zone: number, length: number): number {
    const bytes = roundUp(length, ALIGN_BYTES);
    let block = this.#openBlock(zone);
    if (placeFrom(block.next, bytes) + bytes > BIG_BLOCK_BYTES) {
      const start = this.claim(zone);
      block = this.#open[zone] = { start, next: 0, entry: this.#entryAddress(start) };
    }
    const [start, at] = [block.start!, placeFrom(block.next, bytes)];
    if (this.#hasCommit && !this.#freshFrom.has(start)) this.#freshFrom.set(start, block.next);
    const entry = this.#entryAt(block.entry);
    entry.append_off = block.next = at + bytes;
    entry.bytes_free -= bytes;
    this.#seal(entry);
    if (zone !== Zone.LARGE_DATA && at % BUFFER_BYTES === 0) this.#buffers.create(start + at);
    return start + at;
  }

  free(zone: number, address: number, length: number): void {
    const start = roundDown(address, BIG_BLOCK_BYTES);
    const entry = this.entry(start);
    const free = entry.bytes_free + roundUp(length, ALIGN_BYTES);
    if (entry.zone !== zone || free > BIG_BLOCK_BYTES) {
      throw new CorruptionError("the blockmap has a block in use as free", address);
    }
    entry.bytes_free = free;
    this.#seal(entry);
    if (free < BIG_BLOCK_BYTES) return;
    if (this.openStart(zone) === start) this.#open[zone] = closed();
    this.release(start);
    this.#buffers.discard(start);
    if (!this.isFresh(start)) this.#held.add(start);
  }

  /** Gives the first free big-block to a zone, and returns its address. */
  claim(zone: number): number {
    for (const { id, base, header } of this.#media.members) {
      const end = id === this.#avoided?.id ? 0 : usableBytes({ header });
      for (let offset = Math.max(this.#searchFrom - base, 0); offset < end;) {
        const layer1 = this.#layer1(id, offset);
        const stop = Math.min(end, roundDown(offset, LAYER2_SPAN) + LAYER2_SPAN);
        let at = layer1.blocks_free > 0 ? this.#media.layer2Address(layer1, offset) : undefined;
        for (; at !== undefined && offset < stop; offset += BIG_BLOCK_BYTES, at += Layer2.SIZE) {
          if (this.#entryAt(at).zone !== Zone.FREE || this.#held.has(base + offset)) continue;
          this.#searchFrom = base + offset;
          return this.#take(base + offset, zone);
        }
        offset = stop;
      }
    }
    throw new FsError("ENOSPC");
  }

  /** Marks a big-block as free. */
  release(start: number): void {
    const entry = this.entry(start);
    entry.zone = Zone.FREE;
    entry.append_off = 0;
    entry.bytes_free = BIG_BLOCK_BYTES;
    this.#seal(entry);
    this.#countFree(start, 1);
    this.#searchFrom = Math.min(this.#searchFrom, start);
  }

  /** Moves a zone's append point back. Nothing that any commit still needs may lie beyond it. */
  rewind(zone: number, offset: number): void {
    const block = this.#openBlock(zone);
    const entry = this.#entryAt(block.entry);
    entry.append_off = block.next = offset;
    this.#seal(entry);
  }

  /** Leaves the rest of a zone's open big-block unused. */
  close(zone: number): void {
    this.#open[zone] = closed();
  }

  /** Has a zone append to one of its big-blocks from `offset`. No commit may need what lies beyond. */
  reopen(zone: number, start: number, offset: number): void {
    this.#open[zone] = { start, next: offset, entry: this.#entryAddress(start) };
    const entry = this.entry(start);
    entry.append_off = offset;
    this.#seal(entry);
  }

  /** Counts one more record that uses the same data. Returns false if the count would overflow. */
  share(address: number, length: number): boolean {
    const entry = this.entry(roundDown(address, BIG_BLOCK_BYTES));
    if (entry.bytes_free < 2 * BIG_BLOCK_BYTES - 2 ** 31) return false;
    entry.bytes_free -= roundUp(length, ALIGN_BYTES);
    this.#seal(entry);
    return true;
  }

  /** Takes an empty volume out of the blockmap. */
  removeVolume(member: Member): void {
    for (let at = 0; at < usableBytes(member); at += LAYER2_SPAN) {
      const layer1 = this.#layer1(member.id, at);
      this.#media.header.vol0_stat_bigblocks -= layer1.blocks_free;
      layer1.phys_offset = UNAVAILABLE;
      layer1Seal.set(this.#media.version, layer1);
      this.#countFree(member.base + at, -layer1.blocks_free);
    }
  }

  /** Drops every address that it holds. Only just after a commit. */
  reset(): void {
    this.#open = [];
    this.avoid(undefined);
  }

  /** Enters a new big-block of `Layer2` entries, which describes the 4 TiB from `start`. */
  addLayer2(start: number, table: number, freeBlocks: number): void {
    const { id, base } = this.#media.memberAt(start);
    const layer1 = this.#layer1(id, start - base);
    layer1.phys_offset = this.#media.offsetOf(Zone.RAW_BUFFER, table);
    layer1Seal.set(this.#media.version, layer1);
    this.#countFree(start, freeBlocks);
  }

  /** The verified entry of the big-block at `start`, to look at. */
  entry(start: number): Layer2 {
    const entry = this.#entryAt(this.#entryAddress(start));
    if (layer2Seal.matches(this.#media.version, entry)) return entry;
    throw new CorruptionError("a blockmap entry fails its CRC", start);
  }

  /** The big-blocks that hold records, among the `bytes` of a volume from its address `base`. */
  *usedBlocks(base: number, bytes: number): Generator<number> {
    for (let offset = 0; offset < bytes; offset += LAYER2_SPAN) {
      const table = this.#entryAddress(base + offset);
      const count = Math.min(bytes - offset, LAYER2_SPAN) / BIG_BLOCK_BYTES;
      for (let index = 0; index < count;) {
        const { bytes: entries } = this.#table(table + index * Layer2.SIZE);
        for (let at = 0; at < BUFFER_BYTES && index < count; at += Layer2.SIZE, index++) {
          if (entries[at] >= Zone.BTREE) yield base + offset + index * BIG_BLOCK_BYTES;
        }
        this.#buffers.trim();
      }
    }
  }

  /** Brings the header's append points up to date. */
  updateHeader(): void {
    const media = this.#media;
    this.#open.forEach((block, zone) => {
      if (block?.start === undefined) return;
      const map = media.header.blockmap(zone);
      const next = media.offsetOf(zone, block.start) + BigInt(block.next);
      if (map.next_offset === next || !this.#isChanged(block)) return;
      map.next_offset = next;
      blockmapSeal.set(media.version, map);
    });
  }

  committed(): void {
    for (const start of this.#held) this.#searchFrom = Math.min(this.#searchFrom, start);
    this.#hasCommit = true;
    this.#freshFrom.clear();
    this.#held.clear();
  }

  copyFrom(other: Allocator): void {
    this.#open = other.#open.map((block) => block && { ...block });
    this.#freshFrom = new Map(other.#freshFrom);
    this.#held = new Set(other.#held);
  }

  #isChanged(block: OpenBlock): boolean {
    return !this.#hasCommit || this.#table(block.entry).isDirty;
  }

  #openBlock(zone: number): OpenBlock {
    return this.#open[zone] ??= this.#findOpenBlock(zone);
  }

  #findOpenBlock(zone: number): OpenBlock {
    const next = this.#media.header.blockmap(zone).next_offset;
    const member = this.#media.member(volumeOf(next));
    // An append point at the very end of a big-block still belongs to it.
    const offset = roundDown(Math.max(offsetInVolume(next) - 1, 0), BIG_BLOCK_BYTES);
    if (!member || offset >= usableBytes(member)) return closed();
    const start = member.base + offset;
    const { zone: owner, append_off } = this.entry(start);
    return owner === zone
      ? { start, next: append_off, entry: this.#entryAddress(start) }
      : closed();
  }

  #take(start: number, zone: number): number {
    const entry = this.entry(start);
    if (entry.bytes_free !== BIG_BLOCK_BYTES || entry.append_off !== 0) {
      throw new CorruptionError("a big-block without a zone is not empty", start);
    }
    entry.zone = zone;
    if (zone < Zone.BTREE) [entry.append_off, entry.bytes_free] = [BIG_BLOCK_BYTES, 0];
    this.#seal(entry);
    this.#countFree(start, -1);
    return start;
  }

  #countFree(start: number, change: number): void {
    const { id, base } = this.#media.memberAt(start);
    const layer1 = this.#layer1(id, start - base);
    layer1.blocks_free += change;
    layer1Seal.set(this.#media.version, layer1);
    this.#buffers.touch(layer1.page as Buffer, layer1.at, this.#hasCommit);
    this.#media.header.vol0_stat_freebigblocks += change;
  }

  #layer1(volume: number, offset: number): Layer1 {
    const address = this.#media.layer1Address(volume, offset);
    const layer1 = new Layer1(this.#table(address), address % BUFFER_BYTES);
    if (layer1Seal.matches(this.#media.version, layer1)) return layer1;
    throw new CorruptionError("a blockmap entry fails its CRC", address);
  }

  #entryAddress(start: number): number {
    const { id, base } = this.#media.memberAt(start);
    return this.#media.layer2Address(this.#layer1(id, start - base), start - base);
  }

  #table(address: number): Buffer {
    const buffer = this.#buffers.get(address);
    buffer.isBlockmap = true;
    return buffer;
  }

  #entryAt(address: number): Layer2 {
    return new Layer2(this.#table(address), address % BUFFER_BYTES);
  }

  #seal(entry: Layer2): void {
    layer2Seal.set(this.#media.version, entry);
    this.#buffers.touch(entry.page as Buffer, entry.at, this.#hasCommit);
  }
}

function closed(): OpenBlock {
  return { start: undefined, next: BIG_BLOCK_BYTES, entry: 0 };
}
