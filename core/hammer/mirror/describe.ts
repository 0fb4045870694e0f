/** Describes the frames of a mirror stream as plain values, for dumps. */
import { describePfs } from "../admin/pfs_life.ts";
import type { PfsStatus } from "../api.ts";
import type { Element } from "../ondisk/layout.ts";
import { type Frame, FrameReader } from "./frames.ts";
import type { Link } from "./link.ts";
import { dataMatches } from "./validate.ts";
import { FrameFlag, FrameType } from "./wire.ts";

/** The key of a B-Tree record. */
export interface MirrorKey {
  /**
   * The id of the PFS (pseudo file system) in the high 16 bits, and the class of record in the low.
   */
  localization: number;
  /** The number of the inode that the record belongs to. */
  objectId: bigint;
  /** DragonFly's number for the type of record. */
  recordType: number;
  /** The place within the inode, such as the end of a data block or the hash of a name. */
  key: bigint;
  /** The transaction that made the record. */
  createTid: bigint;
}

/** A B-Tree record, without its data. */
export interface MirrorRecord extends MirrorKey {
  /** The transaction that deleted the record, or 0. */
  deleteTid: bigint;
  /** DragonFly's number for the type of file. */
  objectType: number;
  /** The size of the record's data. */
  dataBytes: number;
}

/**
 * One frame of a mirror stream. "pfs" gives the sender's settings, and "update" what a target has.
 * "record" brings a record, "pass" names one that the target should have, and "skip" a range in
 * which nothing has changed. "sync" ends a batch, "idle" one that came to nothing, and "term" the
 * stream.
 */
export type MirrorFrame =
  | { type: "pfs" } & Omit<PfsStatus, "id">
  | { type: "record"; damaged: boolean } & MirrorRecord
  | { type: "pass" } & MirrorRecord
  | { type: "skip"; first: MirrorKey; end: MirrorKey }
  | { type: "update"; tid: bigint }
  | { type: "sync" | "idle" | "term" };

/** Throws after the last good frame if the stream is damaged, or ends before a "term". */
export async function* describeStream(input: Pick<Link, "read">): AsyncGenerator<MirrorFrame> {
  const frames = new FrameReader((into) => input.read(into));
  for (let isOver = false; !isOver;) {
    const frame = frames.buffered() ?? await frames.next();
    const isEnd = frame.kind === FrameType.TERM;
    yield describe(frame);
    isOver = isEnd && !await frames.hasMore();
  }
}

function describe(frame: Frame): MirrorFrame {
  switch (frame.kind) {
    case FrameType.PFSD: {
      const { id: _, ...status } = describePfs(0, frame.pfs());
      return { type: "pfs", ...status };
    }
    case FrameType.REC: {
      const damaged = (frame.type & FrameFlag.CRC_ERROR) !== 0 ||
        (frame.data.length > 0 && !dataMatches(frame));
      return { type: "record", ...recordOf(frame.element), damaged };
    }
    case FrameType.PASS:
      return { type: "pass", ...recordOf(frame.element) };
    case FrameType.SKIP:
      return { type: "skip", first: keyOf(frame.element), end: keyOf(frame.skipEnd) };
    case FrameType.UPDATE:
      return { type: "update", tid: frame.tid };
    default:
      return { type: frame.name.toLowerCase() as "sync" | "idle" | "term" };
  }
}

function keyOf({ localization, obj_id, rec_type, key, create_tid }: Element): MirrorKey {
  return { localization, objectId: obj_id, recordType: rec_type, key, createTid: create_tid };
}

function recordOf(record: Element): MirrorRecord {
  const { delete_tid: deleteTid, obj_type: objectType, data_len: dataBytes } = record;
  return { ...keyOf(record), deleteTid, objectType, dataBytes };
}
