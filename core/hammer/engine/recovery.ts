/**
 * Opening a file system, and finishing what a crash left: UNDO records are applied, the latest
 * first, and then REDO records are replayed as one more transaction. The records stay active until
 * that commits, and applying them twice does no harm, so a crash in between only starts it again.
 */
import type { BlockDevice } from "../../device/device.ts";
import { CorruptionError } from "../../fs/errors.ts";
import type { VolumeOptions } from "../../fs/volume.ts";
import { syncHeaders } from "./headers.ts";
import { type ActiveRange, FifoReader, payloadOf } from "../ondisk/fifo.ts";
import { Inodes } from "./inodes.ts";
import { copyOf } from "./journal.ts";
import {
  Blockmap,
  BUFFER_BYTES,
  type FifoHead,
  FifoType,
  FifoUndo,
  offsetInVolume,
  VolumeFlag,
  VolumeHeader,
  volumeOf,
  Zone,
  zoneOf,
} from "../ondisk/layout.ts";
import { assemble, type Media } from "../ondisk/media.ts";
import { OverlayDevice } from "../../device/overlay_device.ts";
import { reapOrphans } from "./orphans.ts";
import { readRedoLog } from "./redo_records.ts";
import { replay } from "./redo_replay.ts";
import { Transaction } from "./transaction.ts";

export interface Opened {
  inodes: Inodes;
  /** Whether the FIFO had active records. */
  wasDirty: boolean;
  /** Why recovery failed, if it did. A read-only volume is then opened without it. */
  damage?: CorruptionError;
}

/**
 * Opens a file system and recovers it: in memory if it is read-only, and otherwise on its devices.
 */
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

/**
 * The volumes as the next mount will find them, with any changes made in memory. `check` and
 * `rescue` use nothing else of the engine, and it changes nothing unless `wasDirty`.
 */
export function recoverInMemory(
  devices: readonly BlockDevice[],
): Omit<Opened, "inodes"> & { media: Media } {
  const { inodes, wasDirty, damage } = openRecovered(devices, { readOnly: true });
  return { media: inodes.txn.media, wasDirty, damage };
}

function recover(media: Media, range: ActiveRange, options: VolumeOptions): Inodes {
  if (options.readOnly) {
    for (const one of media.members) one.device = new OverlayDevice(one.device);
  }
  const log = readRedoLog(new FifoReader(media), range);
  undoActive(media, range);

  const inodes = new Inodes(new Transaction(media, range, { ...options, readOnly: false }));
  inodes.inheritsOrphans = (media.header.vol_flags & VolumeFlag.OPEN) !== 0;
  const { lastTid } = inodes.txn;
  if (log) replay(inodes, log);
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
