/**
 * Finds and undoes what a slave holds beyond its `sync_end_tid`, the transaction id (TID) of the
 * state that it shows. Such changes are left by a batch that was cut short, or by a failover.
 */
import { equalBytes } from "../../codec/struct.ts";
import type { Steps } from "../../base/steps.ts";
import type { Inodes } from "../engine/inodes.ts";
import { isLive, Key } from "../ondisk/key.ts";
import { type Element, RecordType, SnapshotData } from "../ondisk/layout.ts";
import type { Pfs } from "../engine/pfs.ts";
import { boundsOf, seekKnown, walk } from "./walk.ts";

const STEP_CHANGES = 256;

/** Whether a record is a snapshot that was taken on this slave, which no mirror removes. */
export function isOwnSnapshot({ store }: Inodes, pfs: Pfs, record: Element): boolean {
  if (record.rec_type !== RecordType.SNAPSHOT) return false;
  const maker = store.readAs(SnapshotData, record).reserved01;
  return maker.some(Boolean) && equalBytes(maker, pfs.data.unique_uuid);
}

/** Undoes every change after the slave's `sync_end_tid`. The caller commits. */
export function* rollBack(inodes: Inodes, pfs: Pfs): Steps<void> {
  const { txn, store } = inodes;
  const end = pfs.data.sync_end_tid;
  const isTooNew = (record: Element): boolean =>
    (isOwnSnapshot(inodes, pfs, record) ? record.key : record.create_tid) > end;

  const undo = (key: Key): void => {
    txn.checkpoint();
    const cursor = seekKnown(txn, key);
    const { record } = cursor;
    const { header } = txn.media;
    const inodeCount = record.rec_type === RecordType.INODE ? 1 : 0;
    if (isTooNew(record)) {
      if (isLive(record)) header.vol0_stat_inodes -= inodeCount;
      return store.destroy(cursor);
    }
    const revived = txn.tree.edit(cursor);
    revived.delete_tid = 0n;
    revived.delete_ts = 0;
    header.vol0_stat_inodes += inodeCount;
  };

  for (let from: Key | undefined = boundsOf(pfs.id)[0]; from;) {
    const keys: Key[] = [];
    from = walk(txn, from, end, {
      record(record) {
        if (keys.length === STEP_CHANGES) return false;
        if (isTooNew(record) || record.delete_tid > end) keys.push(Key.of(record));
        return true;
      },
    });
    if (keys.length > 0) txn.force(() => keys.forEach(undo));
    yield;
  }
}

/** The highest TID up to `limit` that a PFS's records bear, or `floor` if none is above that. */
export function* lastChange(inodes: Inodes, pfs: Pfs, floor: bigint, limit: bigint): Steps<bigint> {
  let last = floor;
  for (let from: Key | undefined = boundsOf(pfs.id)[0]; from;) {
    [from, last] = lastChangeFrom(inodes, pfs, from, last, limit);
    yield;
  }
  return last;
}

/** One step of `lastChange`: the key to go on from, and the result so far. */
export function lastChangeFrom(
  inodes: Inodes,
  pfs: Pfs,
  from: Key,
  last: bigint,
  limit: bigint,
): [Key | undefined, bigint] {
  const resume = walk(inodes.txn, from, last, {
    record(record) {
      const made = isOwnSnapshot(inodes, pfs, record) ? record.key : record.create_tid;
      for (const tid of [made, record.delete_tid]) if (tid > last && tid <= limit) last = tid;
    },
  });
  return [resume, last];
}
