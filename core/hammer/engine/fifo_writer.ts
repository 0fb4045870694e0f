/**
 * Appends records to the UNDO/REDO FIFO, which is HAMMER's journal. No record crosses a sector, and
 * all but PAD records have a sequence number.
 */
import { Page } from "../../codec/struct.ts";
import { forEachPiece } from "../../device/device.ts";
import { FsError } from "../../fs/errors.ts";
import { KiB, roundUp } from "../../base/size.ts";
import { fifoSeal } from "../ondisk/crc.ts";
import { type ActiveRange, fifoBytes } from "../ondisk/fifo.ts";
import type { ObjectRef } from "../ondisk/key.ts";
import {
  BIG_BLOCK_BYTES,
  BUFFER_BYTES,
  FIFO_HEAD_SIGNATURE,
  FIFO_TAIL_SIGNATURE,
  FifoHead,
  FifoRedo,
  FifoTail,
  FifoType,
  FifoUndo,
  SECTOR_BYTES,
  Zone,
  zoneOffset,
} from "../ondisk/layout.ts";
import type { Media } from "../ondisk/media.ts";

const STAGING_BYTES = 256 * KiB;
const NOTHING = new Uint8Array(0);

export class FifoWriter {
  readonly range: ActiveRange;
  readonly #media: Media;
  #size: number;
  /** Records that are not written yet. The first byte belongs at the start of a sector. */
  #staging = new Page(NOTHING);
  #stagedFrom = 0;
  #stagedTo = 0;

  constructor(media: Media, range: ActiveRange) {
    this.#media = media;
    this.range = range;
    this.#size = fifoBytes(media.header);
  }

  get activeBytes(): number {
    return (this.range.next - this.range.first + this.#size) % this.#size;
  }

  /** Fills the whole FIFO with DUMMY records, and leaves it empty at its start. */
  format(): void {
    const { range } = this;
    const { version, header } = this.#media;
    this.#size = fifoBytes(header);
    range.first = range.next = 0;
    while (this.#stagedTo < STAGING_BYTES) this.#begin(FifoType.DUMMY, SECTOR_BYTES);
    const { view, bytes } = this.#staging;
    const crcFor = sequenceCrcs(version, new FifoHead(this.#staging));
    // There are up to two million, and they differ only in these two fields.
    const { hdr_seq, hdr_crc } = FifoHead.OFFSET;
    for (let position = 0; position < this.#size; position += STAGING_BYTES) {
      for (let at = 0; at < STAGING_BYTES; at += SECTOR_BYTES) {
        view.setUint32(at + hdr_seq, range.sequence, true);
        view.setUint32(at + hdr_crc, crcFor(range.sequence), true);
        range.sequence = (range.sequence + 1) >>> 0;
      }
      this.#media.write(this.#addressOf(position, STAGING_BYTES), bytes);
    }
    bytes.fill(0);
    range.next = this.#stagedTo = 0;
  }

  /** Adds a record that takes a whole sector and means nothing. */
  dummy(): void {
    this.#pad();
    this.#seal(this.#begin(FifoType.DUMMY, SECTOR_BYTES));
  }

  /** Logs the bytes that belong at a zone 1 or zone 2 offset. */
  undo(offset: bigint, bytes: Uint8Array): void {
    for (let done = 0; done < bytes.length;) {
      const piece = bytes.subarray(done, done + this.#makeRoom(FifoUndo.SIZE));
      const head = this.#beginWith(FifoType.UNDO, FifoUndo.SIZE, piece);
      const record = new FifoUndo(head.page, head.at);
      record.undo_offset = offset + BigInt(done);
      record.undo_data_bytes = piece.length;
      this.#seal(head);
      this.#media.counters.undo += head.hdr_size;
      done += piece.length;
    }
  }

  /** Logs a change to a file or, without one, a SYNC. */
  redo(
    flags: number,
    file: ObjectRef | undefined,
    offset: bigint,
    bytes: Uint8Array = NOTHING,
  ): void {
    let done = 0;
    do {
      const piece = bytes.subarray(done, done + this.#makeRoom(FifoRedo.SIZE));
      const head = this.#beginWith(FifoType.REDO, FifoRedo.SIZE, piece);
      const record = new FifoRedo(head.page, head.at);
      file?.store(head.page.view, head.at + FifoRedo.OFFSET.redo_objid);
      record.redo_localization = (file?.pfs ?? 0) * 0x1_0000;
      record.redo_offset = offset + BigInt(done);
      record.redo_flags = flags;
      record.redo_data_bytes = piece.length;
      this.#seal(head);
      this.#media.counters.redo += head.hdr_size;
      done += piece.length;
    } while (done < bytes.length);
  }

  /**
   * Writes the records out, with one after them that ends their sequence. The next record starts a
   * sector, so that one which is durable is never written again.
   */
  finish(): void {
    const { range } = this;
    this.#pad();
    const { next, sequence } = range;
    range.sequence = (sequence ^ 0x4000_0000) >>> 0;
    this.dummy();
    this.#drain();
    Object.assign(range, { next, sequence });
  }

  /** Returns how many bytes can follow a header in the next record. */
  #makeRoom(headerBytes: number): number {
    // The record before the active ones must survive, for its sequence number.
    if (this.activeBytes > this.#size - 2 * BUFFER_BYTES) {
      throw new FsError("ENOSPC", "the transaction does not fit into the UNDO FIFO");
    }
    const overhead = headerBytes + FifoTail.SIZE;
    if (this.#sectorRoom() <= overhead) this.#pad();
    return this.#sectorRoom() - overhead;
  }

  #sectorRoom(): number {
    return SECTOR_BYTES - this.range.next % SECTOR_BYTES;
  }

  #pad(): void {
    if (this.#sectorRoom() < SECTOR_BYTES) this.#begin(FifoType.PAD, this.#sectorRoom());
  }

  #beginWith(type: number, headerBytes: number, payload: Uint8Array): FifoHead {
    const head = this.#begin(type, headerBytes + roundUp(payload.length, 8) + FifoTail.SIZE);
    head.page.bytes.set(payload, head.at + headerBytes);
    return head;
  }

  /** Stages a record of zeros between its head and its tail. */
  #begin(type: number, size: number): FifoHead {
    const { range } = this;
    if (this.#stagedTo === STAGING_BYTES || range.next === 0) this.#drain();
    if (this.#stagedTo === 0) {
      if (this.#staging.bytes.length === 0) this.#staging = new Page(new Uint8Array(STAGING_BYTES));
      this.#stagedFrom = range.next;
      this.#stagedTo = range.next % SECTOR_BYTES;
    }
    const tail = new FifoTail(this.#staging, this.#stagedTo + size - FifoTail.SIZE);
    tail.tail_signature = FIFO_TAIL_SIGNATURE;
    tail.tail_type = type;
    tail.tail_size = size;
    const head = new FifoHead(this.#staging, this.#stagedTo);
    head.hdr_signature = FIFO_HEAD_SIGNATURE;
    head.hdr_type = type;
    head.hdr_size = size;
    this.#stagedTo += size;
    range.next = (range.next + size) % this.#size;
    return head;
  }

  #seal(head: FifoHead): void {
    head.hdr_seq = this.range.sequence;
    this.range.sequence = (this.range.sequence + 1) >>> 0;
    fifoSeal.set(this.#media.version, head);
  }

  #drain(): void {
    if (this.#stagedTo === 0) return;
    const from = this.#stagedFrom;
    const bytes = this.#staging.bytes.subarray(from % SECTOR_BYTES, this.#stagedTo);
    forEachPiece(from, bytes.length, BIG_BLOCK_BYTES, (_index, _within, done, length) => {
      this.#media.write(this.#addressOf(from + done, length), bytes.subarray(done, done + length));
    });
    bytes.fill(0);
    this.#stagedTo = 0;
  }

  #addressOf(position: number, length: number): number {
    return this.#media.addressOf(zoneOffset(Zone.UNDO, 0, position), length);
  }
}

/** A record's CRC for any sequence number. A CRC is linear, so each byte adds a part of its own. */
function sequenceCrcs(version: number, record: FifoHead): (sequence: number) => number {
  const crcFor = (sequence: number): number => {
    record.hdr_seq = sequence;
    return fifoSeal.compute(version, record);
  };
  const base = crcFor(0);
  const parts = Int32Array.from({ length: 1024 }, (_, i) => crcFor(i % 256 << (i >> 8) * 8) ^ base);
  return (sequence) =>
    base ^ parts[sequence & 0xff] ^ parts[256 + (sequence >> 8 & 0xff)] ^
    parts[512 + (sequence >> 16 & 0xff)] ^ parts[768 + (sequence >>> 24)];
}
