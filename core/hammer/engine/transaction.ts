/**
 * The open transaction: all changes since the last commit, under one transaction id (TID).
 *
 * An operation is *admitted* before its first change: room is found for all of it, so it cannot
 * run out of space half way. Between operations the state is consistent, so a transaction that
 * outgrows the FIFO or the cache commits there. Changes to inodes are *deferred* in memory, and
 * become records in the B-Tree when they are *settled*.
 */
import { equalBytes } from "../../codec/struct.ts";
import { FsError } from "../../fs/errors.ts";
import type { SpaceUsage } from "../../fs/filesystem.ts";
import type { ChangeKind } from "../../fs/namespace.ts";
import { KiB, MiB } from "../../base/size.ts";
import type { VolumeOptions } from "../../fs/volume.ts";
import { Allocator } from "./allocator.ts";
import { BTree } from "./btree.ts";
import { Buffers } from "./buffers.ts";
import { type ActiveRange, fifoBytes } from "../ondisk/fifo.ts";
import { assertHeader, assertNodes } from "./invariants.ts";
import { Journal } from "./journal.ts";
import { Tid } from "../ondisk/key.ts";
import {
  BIG_BLOCK_BYTES,
  type Element,
  FIRST_TID,
  hex64,
  InodeData,
  NODE_BYTES,
  RECORD_ZONES,
  Zone,
} from "../ondisk/layout.ts";
import type { HeadedDevice, Media } from "../ondisk/media.ts";
import { RedoLog } from "./redo.ts";

/** The most that one operation adds to the nodes, and to the metadata. */
const OPERATION_BYTES = 192 * KiB;
/** The most that logging a pinned quarter takes of the FIFO. */
const LOGGED_QUARTER_BYTES = 5 * KiB;
const FEW_RECORDS = 4;
const MAX_PINNED_BUFFERS = 4096;
/** The kernel stops here too. */
const LAST_TID = 0xffff_ffff_ff00_0000n;

/** Changes that wait in memory, and become records when they are settled. */
export interface Deferred {
  readonly records: number;
  /** The most that they will take of a data zone. */
  bytesIn(zone: number): number;
  settle(): void;
  trim(): void;
}

/**
 * How far a change may go into the reserve. Beyond the kinds that both formats know, "adjust" is for
 * changes of attributes, and "scarce" and "last" for deletions that need a new inode version.
 */
export type Admission = ChangeKind | "adjust" | "scarce" | "last";

/** What each kind must leave: a share of the reserve, and bytes for the operation itself. */
const MARGINS: Readonly<Record<Admission, readonly [share: number, bytes: number]>> = {
  grow: [1, OPERATION_BYTES],
  adjust: [0.75, OPERATION_BYTES],
  shrink: [0, OPERATION_BYTES],
  scarce: [0, OPERATION_BYTES / 3],
  // The allocator's own estimate leaves room for an insertion.
  last: [0, NODE_BYTES],
};

/** The space that is reserved for deleting, in the zone of nodes and again in that of metadata. */
export function reserveFor(capacity: number): number {
  return Math.min(Math.max(capacity / 512, MiB), 256 * MiB);
}

export class Transaction {
  readonly media: Media;
  readonly options: VolumeOptions;
  readonly buffers: Buffers;
  readonly allocator: Allocator;
  readonly tree: BTree;
  readonly now: () => number;
  readOnly: boolean;
  deferred!: Deferred;
  /** Called when space has run out, to free what can be freed. */
  reclaim: ((how?: "thoroughly") => void) | undefined;
  /** The TID as of which all that is committed can be seen. */
  lastTid: bigint;
  readonly journal: Journal;
  readonly redo: RedoLog;
  #tid: Tid | undefined;
  /** The highest number given out. TIDs and object ids come from the same series. */
  #counter: bigint;
  #quarterLimit: number;
  #isChanging = false;

  /** `range` is the FIFO's active part, or undefined for a new file system. */
  constructor(
    media: Media,
    range: ActiveRange | undefined,
    options: VolumeOptions,
    journal: Journal = new Journal(media, range),
  ) {
    this.media = media;
    this.options = options;
    this.readOnly = !!options.readOnly;
    this.now = options.clock ?? ((): number => Date.now() * 1000);
    this.buffers = new Buffers(
      media,
      (buffer) => assertNodes(buffer, this.allocator, this.#tid),
    );
    this.allocator = new Allocator(media, this.buffers, range !== undefined);
    this.tree = new BTree(media, this.buffers, this.allocator);
    this.journal = journal;
    this.redo = new RedoLog(this, journal);
    const next = media.header.vol0_next_tid;
    this.#counter = this.lastTid = range && next === FIRST_TID ? next + 1n : next;
    this.#quarterLimit = this.#findQuarterLimit();
  }

  /** Whether nothing has been committed yet. */
  get isFresh(): boolean {
    return !this.journal.stored;
  }

  /** The TID that changes are made under. */
  get tid(): Tid {
    return this.#tid ??= new Tid(this.nextId());
  }

  /** Whether a record was made since the last commit. Unlike `tid`, this starts no transaction. */
  hasCreated(record: Element): boolean {
    return this.#tid?.created(record) ?? false;
  }

  nextId(): bigint {
    if (this.#counter >= LAST_TID) throw new FsError("ENOSPC", "the transaction ids are used up");
    return ++this.#counter;
  }

  /** Makes every later TID and object id exceed `id`, which came from another file system. */
  advancePast(id: bigint, isTid = false): void {
    if (id >= LAST_TID) throw new FsError("EINVAL", `the id ${hex64(id)} is out of range`);
    const isLater = isTid && id > this.lastTid;
    if (isLater && this.#tid) this.commit();
    if (id >= this.#counter) this.media.header.vol0_next_tid = this.#counter = id + 1n;
    if (isLater && id > this.lastTid) this.lastTid = id;
  }

  checkWritable(): void {
    this.media.checkOpen();
    if (this.readOnly) throw new FsError("EROFS");
    this.media.checkSound();
  }

  /** Runs an operation. One that fails once admitted may be half done, and ends all writing. */
  perform<T>(operation: () => T): T {
    const wasChanging = this.#isChanging;
    try {
      return operation();
    } catch (error) {
      if (this.#isChanging) this.media.failure ??= error as Error;
      throw error;
    } finally {
      this.#isChanging = wasChanging;
    }
  }

  /** Runs changes that need no admission. */
  force<T>(changes: () => T): T {
    this.checkWritable();
    return this.perform(() => (this.#isChanging = true, changes()));
  }

  /** Throws unless there is room for one operation, and for `bytes` of data in `zone`. */
  admit(kind: Admission, zone: number = Zone.META, bytes = 0): void {
    if (!this.makeRoom(kind, zone, bytes)) throw new FsError("ENOSPC");
    this.beginChange();
  }

  /** Marks where an operation starts to change things, after which its failure ends all writing. */
  beginChange(): void {
    this.#isChanging = true;
  }

  /** Whether there is room for what `admit` is asked, after freeing what can be. It may commit. */
  makeRoom(kind: Admission, zone: number = Zone.META, bytes = 0): boolean {
    this.checkWritable();
    this.checkpoint();
    // What is replayed was admitted before the crash, and may use the reserve.
    const fits = (): boolean => this.fits(this.journal.isRecovering ? "shrink" : kind, zone, bytes);
    if (fits()) return true;
    // Settling would store versions of the few files that a run of deletions is about to reap.
    if (kind !== "shrink" || this.deferred.records > FEW_RECORDS) this.settle();
    if (!fits() && this.allocator.heldBlocks.size > 0) this.checkpoint(true);
    if (!fits()) this.reclaim?.();
    return fits();
  }

  fits(kind: Admission, zone: number = Zone.META, bytes = 0): boolean {
    const { allocator, deferred } = this;
    const [share, margin] = MARGINS[kind];
    const reserve = margin + share * reserveFor(this.#capacity);
    let blocks = 0;
    for (const one of RECORD_ZONES) {
      let needed = one === zone ? bytes : 0;
      if (one === Zone.BTREE) needed += reserve + deferred.records * 2 * NODE_BYTES;
      else if (one === Zone.META) needed += reserve + deferred.records * InodeData.SIZE;
      else needed += deferred.bytesIn(one);
      blocks += allocator.blocksFor(one, needed);
    }
    return blocks <= allocator.freeBlocks;
  }

  /**
   * Commits if the transaction has grown too large, and trims the caches. Call it only between
   * operations, while no cursor is in use.
   */
  checkpoint(mustCommit = false): void {
    const { buffers } = this;
    // A commit retires the REDO records, so none may come before all of them are replayed.
    if (!this.isFresh && !this.journal.isRecovering) {
      if (buffers.pinnedQuarters + 2 * this.deferred.records > this.#quarterLimit) this.settle();
      mustCommit ||= buffers.pinnedQuarters > this.#quarterLimit * 0.75;
      if (mustCommit || buffers.pinnedBuffers > MAX_PINNED_BUFFERS) this.commit();
    }
    this.trim();
  }

  /** Keeps the caches within their bounds. Existing cursors must not change the tree afterwards. */
  trim(): void {
    this.deferred.trim();
    this.buffers.trim();
  }

  /** Turns all deferred changes into records. */
  settle(): void {
    if (this.deferred.records > 0) this.force(() => this.deferred.settle());
  }

  /**
   * Writes all changes atomically. If `isRelaxed`, they need not be durable until the next write.
   */
  commit(isRelaxed = false): void {
    const { media, allocator, buffers } = this;
    this.force(() => {
      this.deferred.settle();
      this.tree.space.settle();
      allocator.updateHeader();
      const { stored, isActive } = this.journal;
      const isUnchanged = stored && !isActive && !buffers.isDirty && !this.#tid &&
        equalBytes(stored.page.bytes, media.header.page.bytes);
      if (isUnchanged) return;
      if (this.#tid) media.header.vol0_next_tid = this.nextId();
      assertHeader(media.header, stored, this.lastTid, this.tree.highestTid);
      allocator.assertConsistent();
      buffers.verifyAll();
      this.journal.commit(buffers);
      if (this.options.eagerCleanup) {
        for (const start of allocator.heldBlocks) media.zero(start, BIG_BLOCK_BYTES);
      }
      allocator.committed();
      this.lastTid = this.#tid?.value ?? this.lastTid;
      this.#tid = undefined;
      this.#quarterLimit = this.#findQuarterLimit();
    });
    if (!isRelaxed) media.flushIfDeferred();
  }

  /**
   * Commits, and returns a TID for the present that no record bears, as a snapshot needs: DragonFly's
   * prune takes a record that was created at a snapshot's own TID for a later one, and removes it.
   */
  commitForSnapshot(): bigint {
    this.commit();
    const { header } = this.media;
    // Each of our commits leaves an unused TID in the header, but the kernel's last one need not.
    if (this.tree.nodes.root().mirror_tid >= header.vol0_next_tid) {
      header.vol0_next_tid = this.nextId();
      this.commit();
    }
    if (header.vol0_next_tid > this.lastTid) this.lastTid = header.vol0_next_tid;
    return this.lastTid;
  }

  /** Commits, and goes on with other volumes. Every address changes. */
  changeVolumes(volumes: readonly HeadedDevice[]): void {
    this.commit();
    this.media.setMembers(volumes);
    this.buffers.clear();
    this.allocator.reset();
  }

  /** Commits, and moves to the next version. */
  raiseVersion(): void {
    this.commit();
    this.force(() => this.journal.raiseVersion());
  }

  usage(): SpaceUsage {
    const { allocator, deferred, media: { header } } = this;
    const total = this.#capacity;
    const room = (zone: number): number => allocator.room(zone) - deferred.bytesIn(zone);
    // With a margin, so that space shown as available does not vanish with the next few files.
    const reserve = reserveFor(total) + 2 * MiB;
    const kept = allocator.blocksFor(Zone.BTREE, reserve) + allocator.blocksFor(Zone.META, reserve);
    const blocks = allocator.freeBlocks + allocator.heldBlocks.size;
    const free = RECORD_ZONES.reduce((sum, zone) => sum + room(zone), blocks * BIG_BLOCK_BYTES);
    // What one large file can take. Small ones may still fit when this is 0.
    const available = Math.max(blocks - kept, 0) * BIG_BLOCK_BYTES + room(Zone.LARGE_DATA);
    return { total, free, available: Math.max(available, 0), files: header.vol0_stat_inodes };
  }

  /** A copy of the transaction for other media. Call `settle` first. */
  fork(media: Media): Transaction {
    const range = this.isFresh ? undefined : { first: 0, next: 0, sequence: 0 };
    const copy = new Transaction(media, range, this.options, this.journal.fork(media));
    copy.readOnly = this.readOnly;
    copy.buffers.copyFrom(this.buffers);
    copy.allocator.copyFrom(this.allocator);
    copy.lastTid = this.lastTid;
    copy.#tid = this.#tid;
    copy.#counter = this.#counter;
    return copy;
  }

  get #capacity(): number {
    return this.media.header.vol0_stat_bigblocks * BIG_BLOCK_BYTES;
  }

  /** Half of the FIFO, which leaves the other half for the operation that crosses the limit. */
  #findQuarterLimit(): number {
    return fifoBytes(this.media.header) / 2 / LOGGED_QUARTER_BYTES;
  }
}
