/**
 * Applies one batch of a mirror stream to a slave, by merging the stream's records with the slave's
 * in key order. It only adds records and deletions whose transaction ids (TIDs) come after the
 * slave's `sync_end_tid`. So nothing that the slave shows changes until `finish` moves that TID,
 * whatever the stream holds and wherever it stops.
 */
import { Page } from "../../codec/struct.ts";
import { FsError, InputError } from "../../fs/errors.ts";
import { dataCrc } from "../ondisk/crc.ts";
import type { Cursor } from "../engine/cursor.ts";
import type { Inodes } from "../engine/inodes.ts";
import { compareKeys, compareUntimed, isLive, Key, ObjectRef, Tid } from "../ondisk/key.ts";
import { Element, EntryData, hex64, type PfsData, RecordType, zoneFor } from "../ondisk/layout.ts";
import { isSlave, type Pfs, savePfs } from "../engine/pfs.ts";
import { refreshed } from "./ends.ts";
import type { Frame } from "./frames.ts";
import { isOwnSnapshot } from "./rollback.ts";
import { badRecord, checkNewRecord, checkTids } from "./validate.ts";
import { boundsOf, isMirrored, seekKnown } from "./walk.ts";
import { FrameType, keyIn, MirrorStreamError } from "./wire.ts";

export const MAX_SNAPSHOT_CHANGES = 100_000;
/** How many of the slave's records one call may pass over. */
const STEP_RECORDS = 4096;

export class Batch {
  readonly #inodes: Inodes;
  readonly #pfs: Pfs;
  readonly #source: PfsData;
  /** The slave has everything up to the first, and will have everything up to the second. */
  readonly #since: bigint;
  readonly #end: Tid;
  /** The stream has accounted for all keys before this one, and for it too if `#isAtRecord`. */
  #position: Key;
  #isAtRecord = false;
  /** The slave's first record that the stream has not accounted for. */
  #nextOwn: Key | undefined;
  /** A snapshot is visible whatever its TID, so changes to snapshots wait for `finish`. */
  readonly #snapshotChanges: (() => void)[] = [];
  #hasLostHistory = false;

  /** The slave must have been rolled back. `source` is the batch's second PFSD. */
  constructor(inodes: Inodes, pfs: Pfs, source: PfsData) {
    this.#inodes = inodes;
    this.#pfs = pfs;
    this.#source = source;
    this.#since = pfs.data.sync_end_tid;
    this.#end = new Tid(source.sync_end_tid);
    this.#position = boundsOf(pfs.id)[0];
    inodes.txn.force(() => inodes.txn.advancePast(source.sync_end_tid, true));
  }

  /** Call it first, and again whenever others may have changed the volume. */
  resume(): void {
    const now = refreshed(this.#inodes, this.#pfs);
    if (!isSlave(now) || now.data.sync_end_tid !== this.#since) {
      throw new FsError("EBUSY", `${now.name} was changed while it was being mirrored to`);
    }
    const { tree } = this.#inodes.txn;
    this.#setNextOwn(this.#isAtRecord ? tree.seekPast(this.#position) : tree.seek(this.#position));
  }

  /** Takes a REC, PASS or SKIP. If it returns false, pause and give it the same frame again. */
  apply(frame: Frame): boolean {
    const key = keyIn(this.#pfs.id, frame.element);
    if (frame.kind === FrameType.SKIP) return this.#skip(key, keyIn(this.#pfs.id, frame.skipEnd));
    const record = frame.element;
    if (!isMirrored(record)) return true;
    checkTids(record, this.#end.value);
    const order = compareKeys(key, this.#position);
    if (order < 0) throw badRecord(record, "out of order");
    // The kernel repeats a record when it has had to start its scan again.
    if (order === 0 && this.#isAtRecord) return true;
    if (!this.#deleteUpTo(key)) return false;

    if (this.#nextOwn && compareKeys(this.#nextOwn, key) === 0) this.#update(key, record);
    else if (key.tid.value > this.#since && frame.kind === FrameType.REC) this.#add(key, frame);
    else this.#checkNotNeeded(record);
    [this.#position, this.#isAtRecord] = [key, true];
    return true;
  }

  /** Makes the batch the slave's present. If it returns false, call it again after a pause. */
  finish(isLastPiece: boolean): boolean {
    const [inodes, end] = [this.#inodes, this.#end];
    if (!this.#deleteUpTo(boundsOf(this.#pfs.id)[1])) return false;
    // DragonFly's pieces may end in the midst of history that it has pruned.
    if (isLastPiece && !inodes.store.find(ObjectRef.rootOf(this.#pfs.id, end).inodeKey())) {
      throw new MirrorStreamError("leaves the slave without a root directory");
    }
    for (const change of this.#snapshotChanges) change();
    const pfs = refreshed(inodes, this.#pfs);
    const { data } = pfs;
    const low = this.#source.sync_low_tid;
    if (this.#hasLostHistory || low > end.value) data.sync_low_tid = end.value;
    else if (low > data.sync_low_tid) data.sync_low_tid = low;
    data.sync_end_tid = end.value;
    data.reserved = this.#source.reserved;
    inodes.txn.perform(() => (inodes.txn.admit("shrink"), savePfs(inodes, pfs)));
    inodes.txn.commit();
    return true;
  }

  #skip(first: Key, end: Key): boolean {
    if (compareKeys(first, end) > 0) throw new MirrorStreamError("skips backwards");
    if (!this.#deleteUpTo(first)) return false;
    if (compareKeys(end, this.#position) <= 0) return true;
    [this.#position, this.#isAtRecord] = [end, false];
    this.#setNextOwn(this.#inodes.txn.tree.seek(end));
    return true;
  }

  #setNextOwn(cursor: Cursor | undefined): void {
    this.#inodes.txn.trim();
    const isOurs = cursor && cursor.record.localization >>> 16 === this.#pfs.id;
    this.#nextOwn = isOurs ? Key.of(cursor.record) : undefined;
  }

  /** Moves past the slave's next record, and returns a copy of it. */
  #takeOwn(key: Key): Element {
    const cursor = seekKnown(this.#inodes.txn, key);
    const record = new Element(new Page(cursor.record.slice(0, Element.SIZE).slice()));
    this.#setNextOwn(cursor.next() ? cursor : undefined);
    if (this.#nextOwn && compareKeys(this.#nextOwn, key) <= 0) {
      throw new FsError("EIO", "the slave's B-Tree has its keys out of order");
    }
    [this.#position, this.#isAtRecord] = [key, true];
    return record;
  }

  /**
   * Deletes the slave's records that the stream has left out, because the source has destroyed
   * them. None of the source's snapshots held them, so they get the earliest possible TID of
   * deletion. A later one would make them appear in those snapshots.
   */
  #deleteUpTo(limit: Key): boolean {
    for (let left = STEP_RECORDS; this.#nextOwn && compareKeys(this.#nextOwn, limit) < 0; left--) {
      if (left === 0) return false;
      const key = this.#nextOwn;
      const record = this.#takeOwn(key);
      if (!isLive(record) || !isMirrored(record)) continue;
      this.#hasLostHistory ||= key.type !== RecordType.SNAPSHOT;
      this.#delete(key, record, this.#since + 1n, Math.floor(this.#inodes.txn.now() / 1e6));
    }
    return true;
  }

  #update(key: Key, theirs: Element): void {
    const ours = this.#takeOwn(key);
    const deleted = theirs.delete_tid;
    if (!isLive(ours)) return deleted === 0n ? this.#checkNotNeeded(theirs) : undefined;
    if (deleted === 0n || deleted > this.#end.value) return;
    this.#delete(key, ours, deleted > this.#since ? deleted : this.#since + 1n, theirs.delete_ts);
  }

  /** Throws if the slave needs a record that it lacks. It may lack history that it has pruned. */
  #checkNotNeeded(record: Element): void {
    const { create_tid: made, delete_tid: deleted } = record;
    if (record.rec_type === RecordType.SNAPSHOT) return;
    if (made > this.#since) throw gapError(this.#since);
    if (deleted !== 0n && deleted <= this.#since) return;
    throw new InputError(
      `the slave lacks a record of inode ${record.obj_id} that its source has had since ` +
        `${hex64(made)}; to mirror it afresh, set its sync-end-tid to 1`,
    );
  }

  #delete(key: Key, record: Element, tid: bigint, seconds: number): void {
    if (key.type !== RecordType.SNAPSHOT) return this.#markDeleted(key, tid, seconds);
    if (isOwnSnapshot(this.#inodes, this.#pfs, record)) return;
    this.#deferSnapshotChange(() => this.#markDeleted(key, this.#end.value, seconds));
  }

  #markDeleted(key: Key, tid: bigint, seconds: number): void {
    const { txn, store } = this.#inodes;
    store.hasGarbage = true;
    txn.force(() => {
      txn.checkpoint();
      const cursor = txn.tree.seek(key);
      if (!cursor || compareKeys(Key.of(cursor.record), key) !== 0) return;
      // The slave's own slaves may have come further than `tid`, and must still be told.
      txn.tree.stamp(cursor, this.#end);
      if (tid <= key.tid.value) return store.destroy(cursor);
      if (key.type === RecordType.INODE && isLive(cursor.record)) {
        txn.media.header.vol0_stat_inodes--;
      }
      const record = txn.tree.edit(cursor);
      record.delete_tid = tid;
      record.delete_ts = seconds;
    });
  }

  #add(key: Key, frame: Frame): void {
    checkNewRecord(frame);
    const { element: record, data } = frame;
    if (record.delete_tid > this.#end.value) [record.delete_tid, record.delete_ts] = [0n, 0];
    if (key.type === RecordType.DIRENTRY) {
      new EntryData(new Page(data)).localization = this.#pfs.id * 0x1_0000;
    }
    if (key.type !== RecordType.SNAPSHOT) {
      if (!this.#isAtRecord || compareUntimed(key, this.#position) === 0) this.#endEarlier(key);
      return this.#insert(key, record, data);
    }
    if (!isLive(record)) return;
    const copy = new Element(new Page(record.slice(0, Element.SIZE).slice()));
    const bytes = data.slice();
    this.#deferSnapshotChange(() => {
      if (!this.#inodes.store.find(key.at(Tid.LIVE))) this.#insert(key, copy, bytes);
    });
  }

  /** Versions must not overlap, but on a DragonFly slave of a pruned master they may. */
  #endEarlier(key: Key): void {
    const earlier = this.#inodes.store.find(key)?.record;
    if (earlier) this.#markDeleted(Key.of(earlier), key.tid.value, earlier.delete_ts);
  }

  #insert(key: Key, from: Element, data: Uint8Array): void {
    const { txn, store } = this.#inodes;
    const zone = zoneFor(key.type, data.length);
    txn.perform(() => {
      txn.admit("grow", zone, data.length);
      txn.advancePast(from.obj_id);
      const address = data.length > 0 ? txn.allocator.allocate(zone, data.length) : undefined;
      const record = txn.tree.insert(key);
      record.obj_type = from.obj_type;
      record.create_ts = from.create_ts;
      if (address !== undefined) {
        record.data_len = data.length;
        record.data_crc = dataCrc(txn.media.version, key.type, data);
        store.place(record, zone, address, data);
      }
      if (isLive(from)) {
        if (key.type === RecordType.INODE) txn.media.header.vol0_stat_inodes++;
        return;
      }
      record.delete_tid = from.delete_tid;
      record.delete_ts = from.delete_ts;
      txn.tree.stamp(seekKnown(txn, key), new Tid(from.delete_tid));
    });
  }

  #deferSnapshotChange(change: () => void): void {
    if (this.#snapshotChanges.push(change) <= MAX_SNAPSHOT_CHANGES) return;
    throw new MirrorStreamError(`changes more than ${MAX_SNAPSHOT_CHANGES} snapshots at once`);
  }
}

export function gapError(since: bigint): InputError {
  return new InputError(
    `the mirror stream begins too late: the slave needs every change from ${hex64(since + 1n)} on`,
  );
}
