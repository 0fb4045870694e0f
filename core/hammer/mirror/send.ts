/**
 * The source's side of a mirror: it writes the changes of a PFS (pseudo file system) to a stream,
 * one batch at a time. `wire.ts` describes the frames and their order.
 */
import { CorruptionError, InputError } from "../../fs/errors.ts";
import { GiB, KiB } from "../../base/size.ts";
import { dataCrc } from "../ondisk/crc.ts";
import type { Inodes } from "../engine/inodes.ts";
import type { Key } from "../ondisk/key.ts";
import {
  type Element,
  hex64,
  type PfsData,
  PfsFlag,
  RecordType,
  Version,
} from "../ondisk/layout.ts";
import { isSlave } from "../engine/pfs.ts";
import { checkSharedUuid, type Source } from "./ends.ts";
import { FrameReader } from "./frames.ts";
import type { Clock, Link } from "./link.ts";
import { isWhole, planPieces } from "./pieces.ts";
import { boundsOf, walk } from "./walk.ts";
import { FrameType, FrameWriter } from "./wire.ts";

export const DEFAULT_SPLIT_BYTES: number = 4 * GiB;
export const DEFAULT_INTERVAL_SECONDS = 5;
const CHUNK_BYTES = 256 * KiB;
const LEAST_POLL_MS = 100;
/** A stream with nothing to send says so this often, and so learns when nobody is listening. */
const HEARTBEAT_MS = { twoWay: 1000, oneWay: 15_000 };
const NO_DATA = new Uint8Array(0);

/** What a source sends, and when. */
export interface SendOptions {
  /** The first transaction id (TID) to send. Default: all, or on a two-way link what is lacking. */
  beginTid?: bigint;
  /** Roughly the bytes between two points at which a transfer can resume. Infinity is one piece. */
  splitBytes?: number;
  /** Goes on sending changes as they are made. */
  follow?: boolean;
  /** With `follow`, the pause between batches. */
  intervalSeconds?: number;
  /** Ends the stream after this long. A piece that is not finished by then is lost. */
  timeoutSeconds?: number;
}

export interface SendEvents {
  /** About this many more bytes are to be sent. */
  planned?(bytes: number): void;
  /** The changes after `since` and up to `end` are about to be sent. */
  sending?(since: bigint, end: bigint): void;
  /** The target says that it has everything up to `tid`. */
  confirmed?(tid: bigint): void | Promise<void>;
}

export class Sender {
  readonly #source: Source;
  readonly #link: Link;
  readonly #clock: Clock;
  readonly #options: SendOptions & SendEvents;
  readonly #replies: FrameReader | undefined;
  readonly #frames = new FrameWriter();
  readonly #deadline: number;
  /** Where the pieces that are still to be sent end. */
  #cuts: bigint[] = [];
  /** The target has everything up to this TID. */
  #since: bigint;
  /** Whether the next batch starts where the target says that it stands. */
  #followsTarget: boolean;

  constructor(
    source: Source,
    link: Link,
    clock: Clock,
    options: SendOptions & SendEvents & { twoWay: boolean },
  ) {
    this.#source = source;
    this.#link = link;
    this.#clock = clock;
    this.#options = options;
    this.#replies = options.twoWay ? new FrameReader((into) => link.read(into)) : undefined;
    this.#deadline = performance.now() + 1000 * (options.timeoutSeconds || Infinity);
    const { beginTid = 0n } = options;
    this.#since = beginTid > 1n ? beginTid - 1n : 1n;
    this.#followsTarget = options.beginTid === undefined;
  }

  /** Returns false if the time ran out before all was sent. */
  async run(): Promise<boolean> {
    let isComplete: boolean;
    do isComplete = await this.#pass(); while (
      isComplete && this.#options.follow && await this.#awaitChanges()
    );
    await this.#link.write(this.#frames.mark(FrameType.TERM).take());
    return isComplete;
  }

  get #isOverdue(): boolean {
    return performance.now() >= this.#deadline;
  }

  /** Brings the target up to the present, a batch for each piece. */
  async #pass(): Promise<boolean> {
    do {
      if (!await this.#batch()) return false;
    } while (this.#cuts.length > 0 && !this.#isOverdue);
    return this.#cuts.length === 0;
  }

  async #batch(): Promise<boolean> {
    const [own, issued] = await this.#describe();
    await this.#link.write(this.#frames.pfs(own).take());
    if (!await this.#checkTarget(own, issued)) return false;
    const since = this.#since < own.sync_beg_tid ? own.sync_beg_tid - 1n : this.#since;
    const end = await this.#nextCut(since, own.sync_end_tid);
    // DragonFly gives no first TID here, but accepts one. With it, a target can notice a gap.
    own.sync_beg_tid = since + 1n;
    own.sync_end_tid = end;
    await this.#link.write(this.#frames.pfs(own).take());

    let isSent = false;
    if (end > since) {
      this.#options.sending?.(since, end);
      if (!await this.#sendRecords(since, end)) return false;
      isSent = await this.#source.read((inodes, pfs) => isWhole(inodes, pfs, end));
      // A prune has taken some of that state away meanwhile, so the present is sent instead.
      if (!isSent) this.#cuts = [since];
    }
    await this.#link.write(this.#frames.mark(isSent ? FrameType.SYNC : FrameType.IDLE).take());
    const reply = (await this.#replies?.next())?.expect(FrameType.UPDATE);
    if (isSent) this.#since = end;
    if (reply) await this.#options.confirmed?.(isSent ? reply.tid : this.#since);
    return true;
  }

  /** What a PFSD says of the source, and the highest TID that its volume has given out. */
  #describe(): Promise<[PfsData, bigint]> {
    if (this.#cuts.length === 0) this.#source.sync();
    return this.#source.read((inodes, pfs) => {
      const { data } = pfs;
      const { lastTid, media: { header } } = inodes.txn;
      if (!isSlave(pfs)) data.sync_end_tid = lastTid;
      else if (!isWhole(inodes, pfs, data.sync_end_tid)) {
        throw new InputError(`${this.#source.name} has been pruned past its own sync-end-tid`);
      }
      return [data, lastTid > header.vol0_next_tid ? lastTid : header.vol0_next_tid];
    });
  }

  /** On a two-way link, reads and checks the target's PFSD. Returns false if it wants no more. */
  async #checkTarget(own: PfsData, issued: bigint): Promise<boolean> {
    const reply = (await this.#replies?.next())?.expect(FrameType.PFSD, FrameType.TERM);
    if (reply?.kind !== FrameType.PFSD) return !reply;
    const target = reply.pfs();
    checkSharedUuid(own, target);
    if (!(target.mirror_flags & PfsFlag.SLAVE)) {
      throw new InputError("the target is a master, and only a slave can be mirrored to");
    }
    if (this.#followsTarget) this.#since = target.sync_end_tid || 1n;
    this.#followsTarget = true;
    if (target.sync_end_tid <= issued || own.mirror_flags & PfsFlag.SLAVE) return true;
    throw new InputError(
      `the target has reached ${hex64(target.sync_end_tid)}, which is past its master's ` +
        `${hex64(own.sync_end_tid)}; set its sync-end-tid to the last TID that they share`,
    );
  }

  async #nextCut(since: bigint, present: bigint): Promise<bigint> {
    this.#cuts = this.#cuts.filter((cut) => cut > since && cut <= present);
    const { splitBytes = DEFAULT_SPLIT_BYTES, planned } = this.#options;
    if (this.#cuts.length === 0 && present > since && splitBytes < Infinity) {
      const plan = await planPieces(this.#source, [since, present], splitBytes, this.#clock);
      this.#cuts = plan.cuts;
      planned?.(plan.bytes);
    }
    return this.#cuts.shift() ?? present;
  }

  async #sendRecords(since: bigint, end: bigint): Promise<boolean> {
    const frames = this.#frames;
    let from: Key | undefined;
    do {
      if (this.#isOverdue) return false;
      from = await this.#source.read((inodes, pfs) => {
        frames.length = 0;
        return encodeChanges(inodes, from ?? boundsOf(pfs.id)[0], since, end, frames);
      });
      await this.#link.write(frames.take());
      await this.#clock.pause();
    } while (from);
    return true;
  }

  /** Returns false if the time runs out first. */
  async #awaitChanges(): Promise<boolean> {
    const { intervalSeconds = DEFAULT_INTERVAL_SECONDS } = this.#options;
    const due = performance.now() + HEARTBEAT_MS[this.#replies ? "twoWay" : "oneWay"];
    do {
      const pause = Math.max(1000 * intervalSeconds, LEAST_POLL_MS);
      const left = this.#deadline - performance.now();
      this.#source.release();
      await this.#clock.sleep(Math.max(Math.min(pause, left), 0));
      if (left <= pause) return false;
    } while (performance.now() < due && (await this.#describe())[0].sync_end_tid <= this.#since);
    return true;
  }
}

/**
 * Adds a chunk of frames, and returns the key to go on from. Each record of a changed leaf is
 * there: a new one as a REC, and an old one as a PASS, since a target deletes what is left out.
 */
function encodeChanges(
  inodes: Inodes,
  from: Key,
  since: bigint,
  end: bigint,
  frames: FrameWriter,
): Key | undefined {
  return walk(inodes.txn, from, since, {
    skip: (first, last) => frames.skip(first, last),
    record(record) {
      if (frames.length >= CHUNK_BYTES) return false;
      const made = record.create_tid;
      if (made > end) return true;
      const data = made > since ? dataOf(inodes, record) : undefined;
      frames.record(record, data, (copy, crc) => {
        if (copy.delete_tid > end) [copy.delete_tid, copy.delete_ts] = [0n, 0];
        // Every version accepts the plain CRC32, and only version 7 its own.
        const isInode = record.rec_type === RecordType.INODE;
        if (data) copy.data_crc = isInode ? dataCrc(Version.FIRST, RecordType.INODE, data) : crc;
      });
      return true;
    },
  });
}

function dataOf({ store }: Inodes, record: Element): Uint8Array {
  try {
    return record.data_len === 0 ? NO_DATA : store.read(record);
  } catch (error) {
    if (!(error instanceof CorruptionError)) throw error;
    throw new CorruptionError(`inode ${record.obj_id} cannot be mirrored: ${error.reason}`);
  }
}
