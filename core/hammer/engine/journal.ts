/**
 * The steps that make a commit atomic:
 *
 * 1. Log every byte that is about to be overwritten. Flush.
 * 2. Write the buffers, and all of the header but its first sector. Flush.
 * 3. Write that sector, which holds the FIFO's pointers and now shows it empty. Flush.
 *
 * A crash before the last write leaves active records that restore the previous commit. REDO
 * records come before step 1, and step 3 retires them with the rest, so none needs a TERM record.
 */
import { Page } from "../../codec/struct.ts";
import type { Buffers } from "./buffers.ts";
import { blockmapSeal, headerSeal } from "../ondisk/crc.ts";
import type { ActiveRange } from "../ondisk/fifo.ts";
import { FifoWriter } from "./fifo_writer.ts";
import type { ObjectRef } from "../ondisk/key.ts";
import {
  FifoRedo,
  FifoTail,
  FifoUndo,
  RedoFlag,
  SECTOR_BYTES,
  Version,
  VolumeHeader,
  Zone,
  zoneOffset,
} from "../ondisk/layout.ts";
import type { Media } from "../ondisk/media.ts";

const UNDO_OVERHEAD = FifoUndo.SIZE + FifoTail.SIZE;
/** More than a FIFO has records, and odd, so that repeated skips do not return to a used number. */
const SEQUENCE_SKIP = 0x9e37_79b1;

export class Journal {
  readonly #media: Media;
  readonly #fifo: FifoWriter;
  /** The root header as it is on the device. Undefined before the first commit. */
  #stored: VolumeHeader | undefined;
  #isRecovering: boolean;
  #hasSkipped = false;
  #hasUnwrittenRedo = false;

  /** `range` is the FIFO's active part, or undefined for a new file system. */
  constructor(media: Media, range?: ActiveRange) {
    this.#media = media;
    this.#fifo = new FifoWriter(media, { first: 0, next: 0, sequence: 0, ...range });
    this.#stored = range && copyOf(media.header);
    this.#isRecovering = this.isActive;
  }

  get stored(): VolumeHeader | undefined {
    return this.#stored;
  }

  /** Whether the FIFO has records that a commit must retire. */
  get isActive(): boolean {
    return this.#fifo.range.first !== this.#fifo.range.next;
  }

  /** Whether the active records are those that a crash left. */
  get isRecovering(): boolean {
    return this.#isRecovering;
  }

  get activeBytes(): number {
    return this.#fifo.activeBytes;
  }

  /**
   * Commits. The last flush is deferred: the caller may ask for it, or else the next write does.
   */
  commit(buffers: Buffers): void {
    const media = this.#media;
    const { range } = this.#fifo;
    if (this.#stored) this.#logAll(this.#stored, buffers);
    else this.#format();
    buffers.writeAll();
    media.writeHeader(media.members[0], SECTOR_BYTES, VolumeHeader.SIZE);
    media.flush();
    range.first = range.next;
    this.#publish(media.header);
    this.#stored = copyOf(media.header);
    this.#isRecovering = this.#hasUnwrittenRedo = false;
    media.counters.commits++;
  }

  /** Moves to the next version by one write of the header's first sector. Nothing may be active. */
  raiseVersion(): void {
    const media = this.#media;
    if (media.version + 1 === Version.SEQUENCED_FIFO) {
      this.#format();
      media.flush();
    }
    media.header.vol_version++;
    this.#publish(media.header);
    media.flushIfDeferred();
    this.#stored = copyOf(media.header);
  }

  /** Logs a write or a truncation, for recovery to repeat on top of the last commit. */
  logRedo(flags: number, file: ObjectRef, offset: number, bytes?: Uint8Array): void {
    const fifo = this.#fifo;
    if (!this.isActive) {
      this.#skipSequence(this.#stored!);
      // Recovery replays nothing unless an active SYNC record says where to start. That is just
      // past itself: the kernel fails to mount if it is `first_offset` and the records wrap.
      const start = fifo.range.next + FifoRedo.SIZE + FifoTail.SIZE;
      fifo.redo(RedoFlag.SYNC, undefined, zoneOffset(Zone.UNDO, 0, start));
    }
    fifo.redo(flags, file, BigInt(offset), bytes);
    this.#hasUnwrittenRedo = true;
  }

  /** Hands the REDO records to the device. */
  writeRedo(): void {
    if (this.#hasUnwrittenRedo) this.#fifo.finish();
    this.#hasUnwrittenRedo = false;
  }

  /** A copy for other media. Call `writeRedo` first. */
  fork(media: Media): Journal {
    const copy = new Journal(media, this.#fifo.range);
    copy.#stored = this.#stored && copyOf(this.#stored);
    copy.#hasSkipped = this.#hasSkipped;
    copy.#isRecovering = this.#isRecovering;
    return copy;
  }

  /** Fills the FIFO, since a mount reads it, and writes the headers of the other volumes. */
  #format(): void {
    this.#fifo.format();
    for (const member of this.#media.members.slice(1)) {
      headerSeal.set(this.#media.version, member.header);
      this.#media.writeHeader(member, 0, VolumeHeader.SIZE);
    }
    this.#hasSkipped = true;
  }

  #logAll(stored: VolumeHeader, buffers: Buffers): void {
    const media = this.#media;
    const isSequenced = stored.vol_version >= Version.SEQUENCED_FIFO;
    if (isSequenced && !this.isActive) this.#skipSequence(stored);
    const rest = (header: VolumeHeader): Page => new Page(header.page.bytes.subarray(SECTOR_BYTES));
    this.#logChanges(
      zoneOffset(Zone.RAW_VOLUME, 0, SECTOR_BYTES),
      rest(stored),
      rest(media.header),
    );
    buffers.forEachPinned((address, before, after) =>
      this.#logChanges(media.offsetOf(Zone.RAW_BUFFER, address), before, after)
    );
    this.#fifo.finish();
    media.flush();
    if (!isSequenced) this.#publish(stored);
  }

  /**
   * An earlier crash may have left stray sectors of records further on. Were their sequence numbers
   * used again, a later recovery could run on into them and restore bytes long out of date.
   */
  #skipSequence(stored: VolumeHeader): void {
    if (this.#hasSkipped) return;
    const fifo = this.#fifo;
    fifo.range.sequence = (fifo.range.sequence + SEQUENCE_SKIP) >>> 0;
    fifo.dummy();
    fifo.finish();
    this.#media.flush();
    fifo.range.first = fifo.range.next;
    this.#publish(stored);
    this.#hasSkipped = true;
  }

  /** Logs the runs that differ. Two are joined if that is cheaper than a record apiece. */
  #logChanges(offset: bigint, before: Page, after: Page): void {
    let [start, end] = [0, 0];
    const log = (): void =>
      this.#fifo.undo(offset + BigInt(start), before.bytes.subarray(start, end));
    for (let at = 0; at < before.bytes.length; at += 4) {
      if (before.view.getInt32(at) === after.view.getInt32(at)) continue;
      if (at - end > UNDO_OVERHEAD || end === 0) {
        log();
        start = at;
      }
      end = at + 4;
    }
    log();
  }

  #publish(header: VolumeHeader): void {
    const media = this.#media;
    const map = header.blockmap(Zone.UNDO);
    map.first_offset = zoneOffset(Zone.UNDO, 0, this.#fifo.range.first);
    map.next_offset = zoneOffset(Zone.UNDO, 0, this.#fifo.range.next);
    blockmapSeal.set(header.vol_version, map);
    headerSeal.set(header.vol_version, header);
    media.writeHeader(media.members[0], 0, SECTOR_BYTES, header.page.bytes);
    media.deferFlush();
  }
}

export function copyOf(header: VolumeHeader): VolumeHeader {
  return new VolumeHeader(new Page(header.page.bytes.slice()));
}
