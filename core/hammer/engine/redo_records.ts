/**
 * Finding the REDO records that a crash has left to replay.
 *
 * The FIFO's active records belong to no commit, so all of them count. DragonFly also commits one
 * file while another has changes that are only in the log. Once in each commit cycle it therefore
 * writes a SYNC record, which points back at the oldest record that some file still needs.
 */
import { CorruptionError } from "../../fs/errors.ts";
import { type ActiveRange, type FifoReader, payloadOf } from "../ondisk/fifo.ts";
import { ObjectRef } from "../ondisk/key.ts";
import {
  type FifoHead,
  FifoRedo,
  FifoType,
  FifoUndo,
  RedoFlag,
  VolumeHeader,
  Zone,
  zoneOffset,
} from "../ondisk/layout.ts";

/** A WRITE or a TRUNC, or a TERM record, which says that a block or a truncation was committed. */
export interface Redo {
  flags: number;
  file: ObjectRef;
  /** Where the data or the block starts, or the new size. */
  offset: number;
  length: number;
  /** The bytes of a WRITE. They are read when needed, since a log can hold a gigabyte. */
  read(): Uint8Array;
}

/** Consecutive parts of the FIFO, each with its oldest record first. */
export interface CrashLog {
  /** These are never replayed. They only help to recognize what the tree holds. */
  settled: Redo[];
  /** These precede the last commit, which may or may not have included them. */
  earlier: Redo[];
  /** These follow the last commit, so none is in the tree. */
  active: Redo[];
}

/**
 * A commit leaves out a block that is dirty, or that changes while the commit waits, and the kernel
 * gives up the block's records all the same. Earlier SYNC records still point at them. Each step
 * back also risks reaching past a change that was not logged, so we take only this many.
 */
const STEPS_BACK = 2;
/** The kernel's last UNDO record in each cycle is for the blockmaps in the root volume's header. */
const CYCLE_END = zoneOffset(Zone.RAW_VOLUME, 0, VolumeHeader.OFFSET.vol0_blockmap);

/** Undefined if there is nothing to replay. */
export function readRedoLog(fifo: FifoReader, range: ActiveRange): CrashLog | undefined {
  const active: Redo[] = [];
  const activeBytes = fifo.distance(range.first, range.next);
  let start: number | undefined;
  for (const [head, position] of fifo.forward(range.first, activeBytes)) {
    // Only the first SYNC speaks of the last commit. A later one assumes the commit after it, which
    // the UNDO records take back.
    start ??= syncTarget(fifo, head);
    collect(active, fifo, head, position);
  }
  if (start === undefined) return undefined;
  if (fifo.distance(range.first, start) <= activeBytes) return { settled: [], earlier: [], active };
  let earlier = collectBetween(fifo, start, range.first);
  for (let step = 0; step < STEPS_BACK; step++) {
    const back = stepBack(fifo, range, start);
    [start, earlier] = [back.start, back.records.concat(earlier)];
  }
  return { settled: stepBack(fifo, range, start).records, earlier, active };
}

/** The records before `position` that were still needed in the cycle which wrote it. */
function stepBack(
  fifo: FifoReader,
  range: ActiveRange,
  position: number,
): { start: number; records: Redo[] } {
  const behind = fifo.distance(range.next, position);
  try {
    const start = syncInCycle(fifo, inSequence(fifo.backward(position, behind))) ??
      syncInCycle(fifo, fifo.forward(position, fifo.distance(position, range.next)));
    if (start !== undefined && fifo.distance(range.next, start) < behind) {
      return { start, records: collectBetween(fifo, start, position) };
    }
  } catch (error) {
    // The kernel was free to overwrite these records.
    if (!(error instanceof CorruptionError)) throw error;
  }
  return { start: position, records: [] };
}

/** Where the first SYNC among the records points, unless their cycle ends before it. */
function syncInCycle(fifo: FifoReader, records: Iterable<[FifoHead, number]>): number | undefined {
  for (const [head] of records) {
    const isUndo = head.hdr_type === FifoType.UNDO && head.hdr_size > FifoUndo.SIZE;
    if (isUndo && new FifoUndo(head.page, head.at).undo_offset === CYCLE_END) break;
    // Formatting, or hammerfs, wrote whatever precedes a DUMMY record.
    if (head.hdr_type === FifoType.DUMMY) break;
    const target = syncTarget(fifo, head);
    if (target !== undefined) return target;
  }
  return undefined;
}

function collectBetween(fifo: FifoReader, start: number, end: number): Redo[] {
  const records: Redo[] = [];
  for (const [head, position] of inSequence(fifo.backward(end, fifo.distance(start, end)))) {
    collect(records, fifo, head, position);
  }
  return records.reverse();
}

/** Passes records on, the latest first, and throws unless their numbers count down. */
function* inSequence(records: Iterable<[FifoHead, number]>): Generator<[FifoHead, number]> {
  let expected: number | undefined;
  for (const record of records) {
    if (expected !== undefined && record[0].hdr_seq !== expected) {
      throw new CorruptionError("the FIFO has wrapped over REDO records that are still needed");
    }
    expected = (record[0].hdr_seq - 1) >>> 0;
    yield record;
  }
}

function asRedo(head: FifoHead): FifoRedo | undefined {
  const isRedo = head.hdr_type === FifoType.REDO && head.hdr_size > FifoRedo.SIZE;
  return isRedo ? new FifoRedo(head.page, head.at) : undefined;
}

function syncTarget(fifo: FifoReader, head: FifoHead): number | undefined {
  const redo = asRedo(head);
  if (redo?.redo_flags !== RedoFlag.SYNC || redo.redo_offset === 0n) return undefined;
  return fifo.positionOf(redo.redo_offset);
}

function collect(records: Redo[], fifo: FifoReader, head: FifoHead, position: number): void {
  const redo = asRedo(head);
  if (!redo || redo.redo_flags === RedoFlag.SYNC) return;
  const [flags, offset] = [redo.redo_flags, Number(redo.redo_offset)];
  const length = flags === RedoFlag.WRITE ? dataOf(head).length : 0;
  if (!Number.isSafeInteger(offset + length)) {
    throw new CorruptionError("a REDO record lies past 8 PiB");
  }
  const file = ObjectRef.of(redo.redo_localization >>> 16, redo.redo_objid);
  records.push({ flags, file, offset, length, read: readerOf(fifo, position) });
}

function readerOf(fifo: FifoReader, position: number): () => Uint8Array {
  return () => dataOf(fifo.recordAt(position));
}

function dataOf(head: FifoHead): Uint8Array {
  return payloadOf(head, FifoRedo.SIZE, () => new FifoRedo(head.page, head.at).redo_data_bytes);
}
