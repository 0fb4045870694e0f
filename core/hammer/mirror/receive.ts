/**
 * The target's side of a mirror: it reads a stream and applies it to a slave PFS (pseudo file
 * system), one batch at a time. `wire.ts` describes the frames and their order.
 */
import { FsError, HammerfsError, InputError } from "../../fs/errors.ts";
import type { Inodes } from "../engine/inodes.ts";
import type { Key } from "../ondisk/key.ts";
import { hex64, type PfsData } from "../ondisk/layout.ts";
import { isSlave, type Pfs, savePfs } from "../engine/pfs.ts";
import { Batch, gapError } from "./batch.ts";
import { checkSharedUuid, refreshed, type Target } from "./ends.ts";
import { type Frame, FrameReader } from "./frames.ts";
import { lastSharedTid } from "./lineage.ts";
import type { Clock, Link } from "./link.ts";
import { isWhole } from "./pieces.ts";
import { lastChangeFrom, rollBack } from "./rollback.ts";
import { ID_LIMIT } from "./validate.ts";
import { boundsOf } from "./walk.ts";
import { FrameType, FrameWriter, MirrorStreamError } from "./wire.ts";

const { REC, PASS, SKIP, SYNC, IDLE, TERM, PFSD, UPDATE } = FrameType;
const BATCH_ENDS: number[] = [SYNC, IDLE, TERM];

/** The slaves of each open volume that a batch is being written to. */
const busy = new WeakMap<Inodes, Set<number>>();

export interface ReceiveOptions {
  twoWay: boolean;
  /** After each batch: the slave had everything up to `since`, and now has it up to `tid`. */
  reached?(tid: bigint, since: bigint): void | Promise<void>;
}

/** What the two ends have agreed on before a batch's records. */
interface Handshake {
  /** The batch's second PFSD. */
  source: PfsData;
  /** The slave's `sync_end_tid` at that time. */
  seen: bigint;
  /**
   * The transaction id (TID) that the batch builds on. After a failover it may be before `seen`.
   */
  since: bigint;
  isLastPiece: boolean;
}

export class Receiver {
  readonly #target: Target;
  readonly #link: Link;
  readonly #clock: Clock;
  readonly #options: ReceiveOptions;
  readonly #frames: FrameReader;
  readonly #replies = new FrameWriter();

  constructor(target: Target, link: Link, clock: Clock, options: ReceiveOptions) {
    this.#target = target;
    this.#link = link;
    this.#clock = clock;
    this.#options = options;
    this.#frames = new FrameReader((into) => link.read(into));
  }

  /** Returns false if the source gave up in the middle of a batch. */
  async run(): Promise<boolean> {
    let isComplete: boolean;
    // Streams that were kept in files may come one after the other.
    do isComplete = await this.#stream(); while (
      !this.#options.twoWay && await this.#frames.hasMore()
    );
    return isComplete;
  }

  async #stream(): Promise<boolean> {
    for (;;) {
      const handshake = await this.#shakeHands();
      if (!handshake) return true;
      const { source, seen, since } = handshake;
      let frame = await this.#nextInBatch();
      // Before an IDLE, DragonFly's TID may be anything.
      const isWanted = frame.kind !== IDLE && frame.kind !== TERM && source.sync_end_tid > since;
      if (isWanted) {
        frame = await this.#target.write((...to) => this.#write(...to, handshake, frame));
      }
      while (!BATCH_ENDS.includes(frame.kind)) frame = await this.#nextInBatch();
      if (frame.kind === TERM) return false;
      const tid = isWanted && frame.kind === SYNC ? source.sync_end_tid : seen;
      await this.#reply(this.#replies.mark(UPDATE, tid));
      await this.#options.reached?.(tid, seen);
    }
  }

  /** Exchanges the PFSD frames that open a batch. Returns undefined at the end of the stream. */
  async #shakeHands(): Promise<Handshake | undefined> {
    const first = (await this.#frames.next()).expect(PFSD, TERM);
    if (first.kind === TERM) return undefined;
    const offer = first.pfs();
    await this.#target.prepare(offer);
    const own = await this.#target.read((_, pfs) => {
      this.#checkFits(pfs, offer);
      return pfs.data;
    });
    const seen = own.sync_end_tid;
    const since = own.sync_end_tid = await this.#sharedTid(own, offer);
    await this.#reply(this.#replies.pfs(own));
    const second = (await this.#frames.next()).expect(PFSD, TERM);
    if (second.kind === TERM) return undefined;
    const source = second.pfs();
    return { source, seen, since, isLastPiece: source.sync_end_tid >= offer.sync_end_tid };
  }

  #checkFits(pfs: Pfs, source: PfsData): void {
    if (!isSlave(pfs)) {
      throw new InputError(`${this.#target.name} is a master, and only a slave can be mirrored to`);
    }
    checkSharedUuid(source, pfs.data);
  }

  /** The TID to go on from. After a failover that may be an earlier one, if no change is lost. */
  async #sharedTid(own: PfsData, source: PfsData): Promise<bigint> {
    const [end, shared] = [own.sync_end_tid, lastSharedTid(own, source)];
    if (end <= shared) return end;
    let from: Key | undefined;
    do {
      const [resume, last] = await this.#target.read((inodes, pfs) =>
        lastChangeFrom(inodes, pfs, from ?? boundsOf(pfs.id)[0], shared, end)
      );
      if (last > shared) {
        throw new InputError(
          `${this.#target.name} has changes that its source lacks, made after they parted at ` +
            `${hex64(shared)}; save them, then give them up with ` +
            `'hammer pfs-update ${this.#target.name} sync-end-tid=${hex64(shared)}'`,
        );
      }
      from = resume;
      await this.#clock.pause();
    } while (from);
    return shared;
  }

  /** Returns the frame that ends the batch. Unless that is a SYNC, nothing of the batch remains. */
  async #write(inodes: Inodes, pfs: Pfs, handshake: Handshake, first: Frame): Promise<Frame> {
    this.#checkHandshake(inodes, pfs, handshake);
    const writing = busy.get(inodes) ?? new Set();
    if (writing.has(pfs.id)) throw this.#inUse();
    busy.set(inodes, writing.add(pfs.id));
    try {
      await this.#rewind(inodes, pfs, handshake.since);
      const last = await this.#apply(new Batch(inodes, pfs, handshake.source), handshake, first);
      if (last.kind !== SYNC) await this.#discard(inodes, pfs);
      return last;
    } catch (error) {
      // Whatever cannot be removed now is invisible, and is removed before the next batch.
      await this.#discard(inodes, pfs).catch((second) => {
        if (!(second instanceof HammerfsError)) throw second;
      });
      throw error;
    } finally {
      writing.delete(pfs.id);
    }
  }

  #checkHandshake(inodes: Inodes, pfs: Pfs, { source, seen, since }: Handshake): void {
    this.#checkFits(pfs, source);
    if (pfs.data.sync_end_tid !== seen) throw this.#inUse();
    if (source.sync_end_tid >= ID_LIMIT) {
      throw new MirrorStreamError(`reaches the impossible TID ${hex64(source.sync_end_tid)}`);
    }
    // A new slave is at 0 or 1, and no record is that old.
    if (source.sync_beg_tid > (since || 1n) + 1n) throw gapError(since);
    if (isWhole(inodes, pfs, since)) return;
    throw new InputError(
      `${this.#target.name} cannot go back to ${hex64(since)}, because it has been pruned since; ` +
        "set its sync-end-tid to that of an earlier snapshot, or to 1",
    );
  }

  async #apply(batch: Batch, { isLastPiece }: Handshake, frame: Frame): Promise<Frame> {
    const pause = (): Promise<void> => this.#clock.pause().then(() => batch.resume());
    batch.resume();
    while (!BATCH_ENDS.includes(frame.kind)) {
      while (!batch.apply(frame.expect(REC, PASS, SKIP))) await pause();
      const next = this.#frames.buffered();
      frame = next ?? await this.#frames.next();
      if (!next) await pause();
    }
    while (frame.kind === SYNC && !batch.finish(isLastPiece)) await pause();
    return frame;
  }

  /** Makes `since` the slave's present, with nothing after it. */
  async #rewind(inodes: Inodes, pfs: Pfs, since: bigint): Promise<void> {
    const { data } = pfs;
    if (data.sync_end_tid > since || data.sync_low_tid > since) {
      data.sync_end_tid = since;
      if (data.sync_low_tid > since) data.sync_low_tid = since;
      inodes.txn.perform(() => (inodes.txn.admit("shrink"), savePfs(inodes, pfs)));
    }
    await this.#rollBack(inodes, pfs);
  }

  async #discard(inodes: Inodes, pfs: Pfs): Promise<void> {
    await this.#rollBack(inodes, pfs);
    inodes.txn.commit();
  }

  async #rollBack(inodes: Inodes, pfs: Pfs): Promise<void> {
    for (const steps = rollBack(inodes, pfs);; await this.#clock.pause()) {
      // If it has become a master meanwhile, later changes are its users' and must stay.
      const now = refreshed(inodes, pfs);
      if (!isSlave(now) || now.data.sync_end_tid !== pfs.data.sync_end_tid) throw this.#inUse();
      if (steps.next().done) return;
    }
  }

  async #nextInBatch(): Promise<Frame> {
    return (await this.#frames.next()).expect(REC, PASS, SKIP, ...BATCH_ENDS);
  }

  async #reply(frames: FrameWriter): Promise<void> {
    const bytes = frames.take();
    if (this.#options.twoWay) await this.#link.write(bytes);
  }

  #inUse(): FsError {
    return new FsError("EBUSY", `${this.#target.name} is being changed by another command`);
  }
}
