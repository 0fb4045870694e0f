/**
 * Allocates and frees space. Each zone (a kind of content) appends to one open big-block of 8 MiB.
 * The holes that freeing leaves are only counted, and a big-block is reused once it is wholly free.
 *
 * Nothing that the last commit uses is ever handed out: a big-block that held some of it is kept
 * back until the next commit.
 */
import { CorruptionError, FsError } from "../../fs/errors.ts";
import { invariant } from "../../base/invariant.ts";
import { roundDown, roundUp } from "../../base/size.ts";
import { BlockmapEntries } from "./blockmap.ts";
import { blockmapSeal, layer2Seal } from "../ondisk/crc.ts";
import {
  ALIGN_BYTES,
  BIG_BLOCK_BYTES,
  BUFFER_BYTES,
  LARGE_BLOCK_BYTES,
  Layer2,
  LAYER2_SPAN,
  offsetInVolume,
  volumeOf,
  Zone,
} from "../ondisk/layout.ts";
import { type Member, usableBytes } from "../ondisk/media.ts";

/** The big-block that a zone appends to. If it has none, `next` is that of a full one. */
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

export class Allocator extends BlockmapEntries {
  #open: (OpenBlock | undefined)[] = [];
  /** For each big-block added to since the last commit, where the additions begin. */
  #freshFrom = new Map<number, number>();
  #held = new Set<number>();
  /** No big-block below this address can be claimed. */
  #searchFrom = 0;
  #avoided: Member | undefined;
  /** Early versions of newfs_hammer count more big-blocks as free than the blockmap has. */
  #miscount: number | undefined;

  /** The big-blocks that can be claimed now. */
  get freeBlocks(): number {
    this.#miscount ??= this.#findMiscount();
    const free = this.media.header.vol0_stat_freebigblocks - this.#miscount - this.#held.size;
    const member = this.#avoided;
    if (!member) return free;
    const held = [...this.#held].filter((start) => this.media.memberAt(start) === member);
    return free - this.freeBlocksOf(member) + held.length;
  }

  /** The volume that is being removed, if any. No big-block is allocated on it. */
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
    return !this.hasCommit || within >= (this.#freshFrom.get(address - within) ?? Infinity);
  }

  allocate(zone: number, length: number): number {
    const bytes = roundUp(length, ALIGN_BYTES);
    let block = this.#openBlock(zone);
    if (placeFrom(block.next, bytes) + bytes > BIG_BLOCK_BYTES) {
      const start = this.claim(zone);
      block = this.#open[zone] = { start, next: 0, entry: this.entryAddress(start) };
    }
    const [start, at] = [block.start!, placeFrom(block.next, bytes)];
    if (this.hasCommit && !this.#freshFrom.has(start)) this.#freshFrom.set(start, block.next);
    const entry = this.entryAt(block.entry);
    entry.append_off = block.next = at + bytes;
    entry.bytes_free -= bytes;
    this.seal(entry);
    if (zone !== Zone.LARGE_DATA && at % BUFFER_BYTES === 0) this.buffers.create(start + at);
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
    this.seal(entry);
    if (free < BIG_BLOCK_BYTES) return;
    if (this.openStart(zone) === start) this.#open[zone] = closed();
    this.release(start);
    this.buffers.discard(start);
    if (!this.isFresh(start)) this.#held.add(start);
  }

  /** Gives the first free big-block to a zone, and returns its address. */
  claim(zone: number): number {
    for (const { id, base, header } of this.media.members) {
      const end = id === this.#avoided?.id ? 0 : usableBytes({ header });
      for (let offset = Math.max(this.#searchFrom - base, 0); offset < end;) {
        const layer1 = this.layer1(id, offset);
        const stop = Math.min(end, roundDown(offset, LAYER2_SPAN) + LAYER2_SPAN);
        let at = layer1.blocks_free > 0 ? this.media.layer2Address(layer1, offset) : undefined;
        for (; at !== undefined && offset < stop; offset += BIG_BLOCK_BYTES, at += Layer2.SIZE) {
          if (this.entryAt(at).zone !== Zone.FREE || this.#held.has(base + offset)) continue;
          this.#searchFrom = base + offset;
          return this.take(base + offset, zone);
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
    this.seal(entry);
    this.countFree(start, 1);
    this.#searchFrom = Math.min(this.#searchFrom, start);
  }

  /** Leaves the rest of a zone's open big-block unused. */
  close(zone: number): void {
    this.#open[zone] = closed();
  }

  /** Has a zone append to one of its big-blocks from `offset`. No commit may need what lies beyond. */
  reopen(zone: number, start: number, offset: number): void {
    this.#open[zone] = { start, next: offset, entry: this.entryAddress(start) };
    const entry = this.entry(start);
    entry.append_off = offset;
    this.seal(entry);
  }

  /** Forgets every cached address, when the volumes change. Call it only just after a commit. */
  reset(): void {
    this.#open = [];
    this.#miscount = undefined;
    this.avoid(undefined);
  }

  /** Brings the header's append points up to date. */
  updateHeader(): void {
    const media = this.media;
    this.#open.forEach((block, zone) => {
      if (block?.start === undefined) return;
      const map = media.header.blockmap(zone);
      const next = media.offsetOf(zone, block.start) + BigInt(block.next);
      if (map.next_offset === next || !this.#isChanged(block)) return;
      map.next_offset = next;
      blockmapSeal.set(media.version, map);
    });
  }

  /** Throws unless the blockmap and the header account for what has been allocated. */
  assertConsistent(): void {
    this.#open.forEach((block, zone) => {
      if (block?.start === undefined || !this.#isChanged(block)) return;
      const entry = this.entryAt(block.entry);
      invariant(
        entry.zone === zone && entry.append_off >= block.next,
        "the blockmap offers space that is in use",
      );
      invariant(layer2Seal.matches(this.media.version, entry), "a blockmap entry has an old CRC");
    });
    // An upgrade or a reblock corrects a count that was wrong from the start.
    invariant(
      this.#miscount === undefined || [0, this.#miscount].includes(this.#findMiscount()),
      "the header and the blockmap differ on the free big-blocks",
    );
  }

  committed(): void {
    for (const start of this.#held) this.#searchFrom = Math.min(this.#searchFrom, start);
    this.hasCommit = true;
    this.#freshFrom.clear();
    this.#held.clear();
  }

  copyFrom(other: Allocator): void {
    this.#open = other.#open.map((block) => block && { ...block });
    this.#freshFrom = new Map(other.#freshFrom);
    this.#held = new Set(other.#held);
  }

  #findMiscount(): number {
    const { header, members } = this.media;
    return members.reduce(
      (rest, member) => rest - this.freeBlocksOf(member),
      header.vol0_stat_freebigblocks,
    );
  }

  #isChanged(block: OpenBlock): boolean {
    return !this.hasCommit || this.table(block.entry).isDirty;
  }

  #openBlock(zone: number): OpenBlock {
    return this.#open[zone] ??= this.#findOpenBlock(zone);
  }

  #findOpenBlock(zone: number): OpenBlock {
    const next = this.media.header.blockmap(zone).next_offset;
    const member = this.media.member(volumeOf(next));
    // An append point at the very end of a big-block still belongs to it.
    const offset = roundDown(Math.max(offsetInVolume(next) - 1, 0), BIG_BLOCK_BYTES);
    if (!member || offset >= usableBytes(member)) return closed();
    const start = member.base + offset;
    const { zone: owner, append_off } = this.entry(start);
    return owner === zone ? { start, next: append_off, entry: this.entryAddress(start) } : closed();
  }
}

function closed(): OpenBlock {
  return { start: undefined, next: BIG_BLOCK_BYTES, entry: 0 };
}
