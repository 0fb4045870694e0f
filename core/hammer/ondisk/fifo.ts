/**
 * Reading the UNDO/REDO FIFO, a ring of records in the root volume.
 *
 * The records from `first_offset` on are *active*: their changes are not known to be whole. Before
 * version 4 they end at `next_offset`. From version 4 they go on for as long as their sequence
 * numbers do, and none crosses a sector.
 */
import { Page } from "../../codec/struct.ts";
import { CorruptionError } from "../../fs/errors.ts";
import { roundDown } from "../../base/size.ts";
import { fifoSeal } from "./crc.ts";
import {
  BIG_BLOCK_BYTES,
  BUFFER_BYTES,
  FIFO_HEAD_SIGNATURE,
  FIFO_TAIL_SIGNATURE,
  FifoHead,
  FifoTail,
  FifoType,
  MAX_FIFO_BLOCKS,
  offsetInVolume,
  Version,
  type VolumeHeader,
  Zone,
  zoneOf,
  zoneOffset,
} from "./layout.ts";
import type { Media } from "./media.ts";

/** Offsets count from the start of the FIFO, and are less than its size. */
export interface ActiveRange {
  first: number;
  next: number;
  /** The number that the next record takes. */
  sequence: number;
}

export function fifoBytes(header: VolumeHeader): number {
  return offsetInVolume(header.blockmap(Zone.UNDO).alloc_offset);
}

export function isKnownType(type: number): boolean {
  return type === FifoType.DUMMY || type === FifoType.UNDO || type === FifoType.PAD ||
    type === FifoType.REDO;
}

/** Whether a whole record starts at `at` in a buffer of the FIFO. */
export function isFifoRecord(version: number, page: Page, at: number): boolean {
  if (at < 0 || at % 8 !== 0 || at + FifoTail.SIZE > page.bytes.length) return false;
  const head = new FifoHead(page, at);
  const { hdr_size: size, hdr_type: type } = head;
  if (head.hdr_signature !== FIFO_HEAD_SIGNATURE || size % 8 !== 0) return false;
  if (size === FifoTail.SIZE) return type === FifoType.PAD;
  if (size === 0 || at + size > page.bytes.length) return false;
  const tail = new FifoTail(page, at + size - FifoTail.SIZE);
  if (tail.tail_signature !== FIFO_TAIL_SIGNATURE) return false;
  if (tail.tail_type !== type || tail.tail_size !== size) return false;
  return type === FifoType.PAD || (size > FifoHead.SIZE && fifoSeal.matches(version, head));
}

/** The data that follows a record's header of `headerBytes`. */
export function payloadOf(record: FifoHead, headerBytes: number, length: () => number): Uint8Array {
  const room = record.hdr_size - headerBytes - FifoTail.SIZE;
  if (room >= 0 && length() >= 0 && length() <= room) return record.slice(headerBytes, length());
  throw new CorruptionError("a record of the UNDO FIFO is shorter than its data");
}

export class FifoReader {
  readonly size: number;
  readonly #media: Media;
  #page = new Page(new Uint8Array(0));
  #pageStart = -1;

  constructor(media: Media) {
    this.#media = media;
    this.size = fifoBytes(media.header);
    const blocks = this.size / BIG_BLOCK_BYTES;
    if (!Number.isInteger(blocks) || blocks < 1 || blocks > MAX_FIFO_BLOCKS) {
      throw new CorruptionError(`the UNDO FIFO cannot be ${this.size} bytes long`);
    }
  }

  /** The position of a zone 3 offset. */
  positionOf(offset: bigint): number {
    const position = offsetInVolume(offset);
    if (zoneOf(offset) === Zone.UNDO && position <= this.size) return position % this.size;
    throw new CorruptionError("the UNDO FIFO's pointers lie outside it");
  }

  activeRange(): ActiveRange {
    const map = this.#media.header.blockmap(Zone.UNDO);
    const range = { first: this.positionOf(map.first_offset), next: 0, sequence: 0 };
    range.next = this.positionOf(map.next_offset);
    if (this.#media.version < Version.SEQUENCED_FIFO) return range;

    const lap = this.size;
    for (const [record] of this.backward(range.first, lap)) {
      range.sequence = (record.hdr_seq + 1) >>> 0;
      break;
    }
    range.next = range.first;
    for (const [record, position] of this.forward(range.first, lap)) {
      if (record.hdr_seq !== range.sequence) return range;
      range.sequence = (range.sequence + 1) >>> 0;
      range.next = (position + record.hdr_size) % this.size;
    }
    throw new CorruptionError("the UNDO FIFO's active records have no end");
  }

  distance(from: number, to: number): number {
    return (to - from + this.size) % this.size;
  }

  /** The records but PADs in the `bytes` from `position` on, each with its position. */
  *forward(position: number, bytes: number): Generator<[FifoHead, number]> {
    while (bytes > 0) {
      const record = this.recordAt(position);
      if (record.hdr_type !== FifoType.PAD) yield [record, position];
      position = (position + record.hdr_size) % this.size;
      bytes -= record.hdr_size;
    }
  }

  /** Likewise for the `bytes` before `position`, the latest first. */
  *backward(position: number, bytes: number): Generator<[FifoHead, number]> {
    while (bytes > 0) {
      const tailAt = (position || this.size) - FifoTail.SIZE;
      const size = tailAt % 8
        ? 0
        : new FifoTail(this.#load(tailAt), tailAt % BUFFER_BYTES).tail_size;
      position = tailAt + FifoTail.SIZE - size;
      if (size === 0 || position < this.#pageStart) throw damaged(tailAt);
      const record = this.recordAt(position);
      if (record.hdr_size !== size) throw damaged(position);
      if (record.hdr_type !== FifoType.PAD) yield [record, position];
      bytes -= size;
    }
  }

  /** Throws unless a whole record starts there. */
  recordAt(position: number): FifoHead {
    const [page, at] = [this.#load(position), position % BUFFER_BYTES];
    if (isFifoRecord(this.#media.version, page, at)) return new FifoHead(page, at);
    throw damaged(position);
  }

  #load(position: number): Page {
    const start = roundDown(position, BUFFER_BYTES);
    if (start !== this.#pageStart) {
      this.#page = this.#media.readAt(zoneOffset(Zone.UNDO, 0, start), BUFFER_BYTES);
      this.#pageStart = start;
    }
    return this.#page;
  }
}

function damaged(position: number): CorruptionError {
  return new CorruptionError(`the UNDO FIFO has a damaged record at byte ${position}`);
}
