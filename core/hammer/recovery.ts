/**
 * Opening a file system, and finishing what a crash left: UNDO records are applied, the latest
 * first, and then REDO records are replayed as one more transaction. The records stay active until
 * that commits, and applying them twice does no harm, so a crash in between only starts it again.
 */
import type { BlockDevice } from "../device.ts";
import { CorruptionError } from "../errors.ts";
import type { VolumeOptions } from "../volume.ts";
import { syncHeaders } from "./admin/headers.ts";
import { type ActiveRange, FifoReader } from "./fifo.ts";
import { FileData } from "./file_data.ts";
import { Inodes } from "./inodes.ts";
import { copyOf } from "./journal.ts";
import { ObjectRef } from "./key.ts";
import {
  Blockmap,
  BUFFER_BYTES,
  type FifoHead,
  FifoRedo,
  FifoTail,
  FifoType,
  FifoUndo,
  OBJECT_TYPE,
  offsetInVolume,
  RedoFlag,
  VolumeFlag,
  VolumeHeader,
  volumeOf,
  Zone,
  zoneOf,
} from "./layout.ts";
import { assemble, type Media } from "./media.ts";
import { OverlayDevice } from "./overlay.ts";
import { reapOrphans } from "./prune.ts";
import { Transaction } from "./transaction.ts";

export interface Opened {
  inodes: Inodes;
  /** Whether the FIFO had active records. */
  wasDirty: boolean;
  /** Why a reader could not recover it, and sees it as it lies. */
  damage?: CorruptionError;
}

/** A reader recovers in memory, and a writer on the devices. */
export function openRecovered(devices: readonly BlockDevice[], options: VolumeOptions): Opened {
  const media = assemble(devices);
  try {
    const range = new FifoReader(media).activeRange();
    const wasDirty = range.first !== range.next;
    const inodes = wasDirty
      ? recover(media, range, options)
      : new Inodes(new Transaction(media, range, options));
    if (!options.readOnly) syncHeaders(media);
    if (!options.readOnly && media.header.vol_flags & VolumeFlag.OPEN) {
      inodes.inheritsOrphans = true;
      reapOrphans(inodes);
      inodes.inheritsOrphans = false;
      inodes.txn.commit();
    }
    return { inodes, wasDirty };
  } catch (damage) {
    // A reader may still want to check it, or to save what it can.
    if (!options.readOnly || !(damage instanceof CorruptionError)) throw damage;
    const txn = new Transaction(assemble(devices), { first: 0, next: 0, sequence: 0 }, options);
    return { inodes: new Inodes(txn), wasDirty: false, damage };
  }
}

function recover(media: Media, range: ActiveRange, options: VolumeOptions): Inodes {
  if (options.readOnly) {
    for (const one of media.members) one.device = new OverlayDevice(one.device);
  }
  const fifo = new FifoReader(media);
  let redoFrom: bigint | undefined;
  for (const [record] of fifo.backward(range.next, fifo.distance(range.first, range.next))) {
    const redo = asRedo(record);
    if (redo?.redo_flags === RedoFlag.SYNC) redoFrom ??= redo.redo_offset;
  }
  const redoStart = redoFrom ? fifo.positionOf(redoFrom) : undefined;
  const ends = redoStart === undefined ? undefined : findEnds(fifo, range, redoStart);
  undoActive(media, range);

  const { next } = range;
  const inodes = new Inodes(new Transaction(media, range, { ...options, readOnly: false }));
  inodes.inheritsOrphans = (media.header.vol_flags & VolumeFlag.OPEN) !== 0;
  const { lastTid } = inodes.txn;
  if (ends) replay(inodes, fifo.forward(redoStart!, fifo.distance(redoStart!, next)), ends);
  inodes.txn.commit();
  inodes.txn.readOnly = !!options.readOnly;
  // The TID of a replay in memory is on no device, and a writer may use it for something else.
  if (options.readOnly) inodes.txn.lastTid = lastTid;
  return inodes;
}

/** Applies the active UNDO records, and leaves them active. Nothing is written unless all are whole. */
export function undoActive(media: Media, range: ActiveRange): void {
  const fifo = new FifoReader(media);
  const before = copyOf(media.header);
  for (const isApplying of [false, true]) {
    for (const [record] of fifo.backward(range.next, fifo.distance(range.first, range.next))) {
      const step = record.hdr_type === FifoType.UNDO ? undoStep(media, record) : undefined;
      if (isApplying) step?.();
    }
  }
  // The kernel logs the FIFO's own pointers too, which must not go back.
  const pointers = media.header.blockmap(Zone.UNDO);
  pointers.page.bytes.set(before.blockmap(Zone.UNDO).slice(0, Blockmap.SIZE), pointers.at);
  for (const member of media.members) media.writeHeader(member, 0, VolumeHeader.SIZE);
  media.flush();
}

/** Verifies an UNDO record, and returns the function that applies it. */
function undoStep(media: Media, head: FifoHead): () => void {
  const record = new FifoUndo(head.page, head.at);
  const bytes = payloadOf(head, FifoUndo.SIZE, () => record.undo_data_bytes);
  const offset = record.undo_offset;
  const [at, member] = [offsetInVolume(offset), media.member(volumeOf(offset))];
  if (zoneOf(offset) === Zone.RAW_BUFFER && at % BUFFER_BYTES + bytes.length <= BUFFER_BYTES) {
    const address = media.addressOf(offset, bytes.length);
    return () => media.write(address, bytes);
  }
  if (zoneOf(offset) === Zone.RAW_VOLUME && member && at + bytes.length <= VolumeHeader.SIZE) {
    return () => member.header.page.bytes.set(bytes, at);
  }
  throw new CorruptionError("an UNDO record points at nothing that can be restored");
}

function payloadOf(record: FifoHead, from: number, length: () => number): Uint8Array {
  const room = record.hdr_size - from - FifoTail.SIZE;
  if (room >= 0 && length() >= 0 && length() <= room) return record.slice(from, length());
  throw new CorruptionError("a record of the UNDO FIFO is shorter than its data");
}

function asRedo(record: FifoHead): FifoRedo | undefined {
  const isRedo = record.hdr_type === FifoType.REDO && record.hdr_size > FifoRedo.SIZE;
  return isRedo ? new FifoRedo(record.page, record.at) : undefined;
}

/** What a REDO record has in common with the TERM record that says it has reached the tree. */
function subjectOf(redo: FifoRedo): string {
  const isWrite = redo.redo_flags & (RedoFlag.WRITE | RedoFlag.TERM_WRITE);
  return `${redo.redo_localization}:${redo.redo_objid}:${isWrite ? redo.redo_offset : "size"}`;
}

function isTerm({ redo_flags: flags }: FifoRedo): boolean {
  return flags === RedoFlag.TERM_WRITE || flags === RedoFlag.TERM_TRUNC;
}

/** Counts the TERM records before the active range. Those within it have just been undone. */
function findEnds(fifo: FifoReader, range: ActiveRange, start: number): Map<string, number> {
  const ends = new Map<string, number>();
  if (fifo.distance(range.first, start) <= fifo.distance(range.first, range.next)) return ends;
  let expected: number | undefined;
  for (const [record] of fifo.backward(range.first, fifo.distance(start, range.first))) {
    if (expected !== undefined && record.hdr_seq !== expected) {
      throw new CorruptionError("the FIFO has wrapped over REDO records that are still needed");
    }
    expected = (record.hdr_seq - 1) >>> 0;
    const redo = asRedo(record);
    if (redo && isTerm(redo)) ends.set(subjectOf(redo), (ends.get(subjectOf(redo)) ?? 0) + 1);
  }
  return ends;
}

function replay(
  inodes: Inodes,
  records: Iterable<[FifoHead, number]>,
  ends: Map<string, number>,
): void {
  const data = new FileData(inodes);
  for (const [record] of records) {
    const redo = asRedo(record);
    if (!redo || redo.redo_flags === RedoFlag.SYNC) continue;
    const endsAhead = ends.get(subjectOf(redo)) ?? 0;
    if (isTerm(redo) && endsAhead > 0) ends.set(subjectOf(redo), endsAhead - 1);
    if (isTerm(redo) || endsAhead > 0) continue;
    const ref = ObjectRef.of(redo.redo_localization >>> 16, redo.redo_objid);
    const offset = Number(redo.redo_offset);
    if (inodes.find(ref)?.data.obj_type !== OBJECT_TYPE.file) continue;
    if (!Number.isSafeInteger(offset)) throw new CorruptionError("a REDO record lies past 8 PiB");
    if (redo.redo_flags === RedoFlag.TRUNC) data.truncate(ref, offset);
    if (redo.redo_flags !== RedoFlag.WRITE) continue;
    data.write(ref, offset, payloadOf(record, FifoRedo.SIZE, () => redo.redo_data_bytes));
  }
}
