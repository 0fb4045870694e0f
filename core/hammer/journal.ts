/**
 * Writing the UNDO FIFO, and the steps that make a commit atomic:
 *
 * 1. Log every byte that is about to be overwritten. Flush.
 * 2. Write the buffers, and all of the header but its first sector. Flush.
 * 3. Write that sector, which holds the FIFO's pointers and now shows it empty. Flush.
 *
 * A crash before the last write leaves active records that restore the previous commit.
 */
import { Page } from "../codec/struct.ts";
import { forEachPiece } from "../device.ts";
import { FsError } from "../errors.ts";
import { MiB, roundUp } from "../size.ts";
import type { Buffers } from "./buffers.ts";
import { blockmapSeal, fifoSeal, headerSeal } from "./crc.ts";
import { type ActiveRange, fifoBytes } from "./fifo.ts";
import {
  BIG_BLOCK_BYTES,
  BUFFER_BYTES,
  FIFO_HEAD_SIGNATURE,
  FIFO_TAIL_SIGNATURE,
  FifoHead,
  FifoTail,
  FifoType,
  FifoUndo,
  SECTOR_BYTES,
  Version,
  VolumeHeader,
  Zone,
  zoneOffset,
} from "./layout.ts";
import type { Media } from "./media.ts";

const UNDO_OVERHEAD = FifoUndo.SIZE + FifoTail.SIZE;
const STAGING_BYTES = MiB / 4;
/** More than a FIFO has records, and odd, so that repeated leaps do not return to a used number. */
const SEQUENCE_LEAP = 0x9e37_79b1;

export class Journal {
  readonly #media: Media;
  /** The root header as it is on the device. Undefined before the first commit. */
  #stored: VolumeHeader | undefined;
  #range: ActiveRange;
  #size = 0;
  #hasLeapt = false;
  /** Records that are not written yet. The first byte belongs at the start of a sector. */
  #staging = new Page(new Uint8Array(0));
  #stagedFrom = 0;
  #stagedTo = 0;

  /** Without a range, the file system is new. */
  constructor(media: Media, range?: ActiveRange) {
    this.#media = media;
    this.#range = range ?? { first: 0, next: 0, sequence: 0 };
    this.#stored = range && copyOf(media.header);
  }

  get stored(): VolumeHeader | undefined {
    return this.#stored;
  }

  /** Whether the device has active records, which only a crash leaves. */
  get isActive(): boolean {
    return this.#range.first !== this.#range.next;
  }

  commit(buffers: Buffers): void {
    const media = this.#media;
    this.#size = fifoBytes(media.header);
    if (this.#stored) this.#logAll(this.#stored, buffers);
    else this.#format();
    buffers.writeAll();
    media.writeHeader(media.members[0], SECTOR_BYTES, VolumeHeader.SIZE);
    media.flush();
    this.#range.first = this.#range.next;
    this.#publish(media.header);
    this.#stored = copyOf(media.header);
  }

  fork(media: Media): Journal {
    const copy = new Journal(media, { ...this.#range });
    copy.#stored = this.#stored && copyOf(this.#stored);
    copy.#hasLeapt = this.#hasLeapt;
    return copy;
  }

  /** Fills the FIFO, since a mount reads it, and writes the headers of the other volumes. */
  #format(): void {
    for (let left = this.#size; left > 0; left -= SECTOR_BYTES) {
      this.#append(FifoType.DUMMY, SECTOR_BYTES);
    }
    this.#drain();
    for (const member of this.#media.members.slice(1)) {
      headerSeal.set(this.#media.version, member.header);
      this.#media.writeHeader(member, 0, VolumeHeader.SIZE);
    }
    this.#hasLeapt = true;
  }

  #logAll(stored: VolumeHeader, buffers: Buffers): void {
    const media = this.#media;
    const isSequenced = media.version >= Version.SEQUENCED_FIFO;
    if (isSequenced && !this.#hasLeapt && !this.isActive) this.#leap(stored);
    const rest = (header: VolumeHeader): Page => new Page(header.page.bytes.subarray(SECTOR_BYTES));
    this.#logChanges(
      zoneOffset(Zone.RAW_VOLUME, 0, SECTOR_BYTES),
      rest(stored),
      rest(media.header),
    );
    buffers.forEachPinned((address, before, after) =>
      this.#logChanges(media.offsetOf(Zone.RAW_BUFFER, address), before, after)
    );
    this.#finish();
    if (!isSequenced) this.#publish(stored);
  }

  /**
   * An earlier crash may have left stray sectors of records further on. Were their sequence numbers
   * used again, a later recovery could run on into them and restore bytes long out of date.
   */
  #leap(stored: VolumeHeader): void {
    this.#range.sequence = (this.#range.sequence + SEQUENCE_LEAP) >>> 0;
    this.#pad();
    this.#append(FifoType.DUMMY, SECTOR_BYTES);
    this.#finish();
    this.#range.first = this.#range.next;
    this.#publish(stored);
    this.#hasLeapt = true;
  }

  /** Logs the runs that differ. Two are joined if that is cheaper than a record apiece. */
  #logChanges(offset: bigint, before: Page, after: Page): void {
    let [start, end] = [0, 0];
    for (let at = 0; at < before.bytes.length; at += 4) {
      if (before.view.getInt32(at) === after.view.getInt32(at)) continue;
      if (at - end > UNDO_OVERHEAD || end === 0) {
        this.#logBytes(offset + BigInt(start), before.bytes.subarray(start, end));
        start = at;
      }
      end = at + 4;
    }
    this.#logBytes(offset + BigInt(start), before.bytes.subarray(start, end));
  }

  #logBytes(offset: bigint, bytes: Uint8Array): void {
    const size = this.#size;
    for (let done = 0; done < bytes.length;) {
      // The record before the active ones must survive, for its sequence number.
      if ((this.#range.next - this.#range.first + size) % size > size - 2 * BUFFER_BYTES) {
        throw new FsError("ENOSPC", "the transaction does not fit into the UNDO FIFO");
      }
      if (this.#sectorRoom() <= UNDO_OVERHEAD) this.#pad();
      const piece = bytes.subarray(done, done + this.#sectorRoom() - UNDO_OVERHEAD);
      this.#append(FifoType.UNDO, UNDO_OVERHEAD + roundUp(piece.length, 8), (record) => {
        record.undo_offset = offset + BigInt(done);
        record.undo_data_bytes = piece.length;
        record.page.bytes.set(piece, record.at + FifoUndo.SIZE);
      });
      done += piece.length;
    }
  }

  /** Makes the records durable, with one after them that ends their sequence. */
  #finish(): void {
    this.#pad();
    const end = { ...this.#range };
    this.#range.sequence = (end.sequence ^ 0x4000_0000) >>> 0;
    this.#append(FifoType.DUMMY, SECTOR_BYTES);
    this.#drain();
    this.#range = end;
    this.#media.flush();
  }

  #publish(header: VolumeHeader): void {
    const media = this.#media;
    const map = header.blockmap(Zone.UNDO);
    map.first_offset = zoneOffset(Zone.UNDO, 0, this.#range.first);
    map.next_offset = zoneOffset(Zone.UNDO, 0, this.#range.next);
    blockmapSeal.set(header.vol_version, map);
    headerSeal.set(header.vol_version, header);
    media.writeHeader(media.members[0], 0, SECTOR_BYTES, header.page.bytes);
    media.flush();
  }

  #sectorRoom(): number {
    return SECTOR_BYTES - this.#range.next % SECTOR_BYTES;
  }

  #pad(): void {
    if (this.#sectorRoom() < SECTOR_BYTES) this.#append(FifoType.PAD, this.#sectorRoom());
  }

  #append(type: number, size: number, fill?: (record: FifoUndo) => void): void {
    const range = this.#range;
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
    if (type !== FifoType.PAD) {
      head.hdr_seq = range.sequence;
      range.sequence = (range.sequence + 1) >>> 0;
      fill?.(new FifoUndo(this.#staging, this.#stagedTo));
      fifoSeal.set(this.#media.version, head);
    }
    this.#stagedTo += size;
    range.next = (range.next + size) % this.#size;
  }

  #drain(): void {
    if (this.#stagedTo === 0) return;
    const from = this.#stagedFrom;
    const bytes = this.#staging.bytes.subarray(from % SECTOR_BYTES, this.#stagedTo);
    forEachPiece(from, bytes.length, BIG_BLOCK_BYTES, (_index, _within, done, length) => {
      const address = this.#media.addressOf(zoneOffset(Zone.UNDO, 0, from + done), length);
      this.#media.write(address, bytes.subarray(done, done + length));
    });
    bytes.fill(0);
    this.#stagedTo = 0;
  }
}

export function copyOf(header: VolumeHeader): VolumeHeader {
  return new VolumeHeader(new Page(header.page.bytes.slice()));
}
