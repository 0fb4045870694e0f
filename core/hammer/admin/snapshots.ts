/**
 * Takes, lists and removes snapshots, and measures the space that each one holds. A snapshot is a
 * transaction id (TID) whose state pruning keeps readable.
 */
import { FsError } from "../../fs/errors.ts";
import { roundUp } from "../../base/size.ts";
import type { Steps } from "../../base/steps.ts";
import type { KeptMoment, SnapshotInfo, SnapshotSpace } from "../api.ts";
import type { Inodes } from "../engine/inodes.ts";
import { isLive, Key, ObjectRef } from "../ondisk/key.ts";
import {
  ALIGN_BYTES,
  BUFFER_BYTES,
  type Element,
  hex64,
  NODE_BYTES,
  RecordType,
  Version,
  Zone,
} from "../ondisk/layout.ts";
import * as records from "../engine/pfs.ts";
import { mix } from "./record_table.ts";
import { betweenSnapshots, lastWhole } from "./retention.ts";
import { sweep } from "./sweep.ts";

/** How many blocks are checked for other users in one pass. */
const MAX_TRACKED = 1 << 19;
/** The new nodes that one insertion can take, in a tree of any real depth. */
const MAX_SPLITS = 10;

/** `link` is called with the TID before anything is recorded, so that its failure leaves nothing. */
export function takeSnapshot(
  inodes: Inodes,
  id: number,
  note = "",
  link?: (tid: bigint) => void,
): SnapshotInfo {
  const { txn } = inodes;
  const pfs = records.getPfs(inodes, id);
  if (!link) records.checkSnapshotsExist(txn.media.version);
  if (note !== "") records.encodeLabel(note);
  txn.checkWritable();
  txn.commitForSnapshot();
  const [tid, timeUs] = [lastWhole(inodes, pfs), txn.now()];
  checkSynced(inodes, id);
  link?.(tid);
  if (txn.media.version >= Version.SNAPSHOT_RECORDS) {
    recordSnapshot(inodes, id, { tid, timeUs, note });
  }
  txn.commit();
  return { tid, timeUs, note };
}

export function checkSynced(inodes: Inodes, id: number): void {
  if (isSynced(inodes, records.getPfs(inodes, id))) return;
  throw new FsError("ENOENT", `PFS#${id} is a slave that nothing has been mirrored into yet`);
}

export function isSynced(inodes: Inodes, pfs: records.Pfs): boolean {
  return inodes.find(ObjectRef.rootOf(pfs.id, records.presentOf(pfs))) !== undefined;
}

/** It may use the very last space, since a full file system is pruned only up to its last snapshot. */
export function recordSnapshot(inodes: Inodes, pfs: number, snapshot: SnapshotInfo): void {
  const { txn } = inodes;
  const { tid, timeUs, note: name } = snapshot;
  if (records.hasSnapshot(inodes, pfs, tid)) return;
  txn.settle();
  const { allocator } = txn;
  const hasRoom = allocator.room(Zone.META) >= BUFFER_BYTES &&
    allocator.room(Zone.BTREE) >= MAX_SPLITS * NODE_BYTES;
  if (!hasRoom) txn.perform(() => txn.admit("shrink"));
  txn.force(() => records.addSnapshot(inodes, { name, pfs, tid, timeUs }));
}

export function listSnapshots(inodes: Inodes, id: number): SnapshotInfo[] {
  return records.listSnapshots(inodes, records.getPfs(inodes, id).id)
    .map(({ name, tid, timeUs }) => ({ tid, timeUs, note: name === hex64(tid) ? "" : name }));
}

/** Removes a snapshot without committing. Returns false if there was none. */
export function removeSnapshot(inodes: Inodes, pfs: number, tid: bigint): boolean {
  const { txn } = inodes;
  if (!records.hasSnapshot(inodes, records.getPfs(inodes, pfs).id, tid)) return false;
  txn.force(() => (txn.checkpoint(), records.removeSnapshot(inodes, { pfs, tid })));
  return true;
}

/** A block that dedup has shared counts once, and only if no other user of it would remain. */
export function* snapshotSpace(
  inodes: Inodes,
  id: number,
  keep: readonly KeptMoment[] = [],
): Steps<SnapshotSpace[]> {
  const pfs = records.getPfs(inodes, id);
  const snapshots = [...records.listSnapshots(inodes, id), ...keep];
  const retention = betweenSnapshots(inodes, pfs, snapshots);
  const { kept } = retention;
  const present = records.isSlave(pfs) ? pfs.data.sync_end_tid : undefined;
  const space = kept.map((tid) => ({ tid, heldBytes: 0, freedBytes: 0 }));
  const horizons = kept.map((tid) => {
    if (tid !== retention.horizon) return retention.horizon;
    return betweenSnapshots(inodes, pfs, snapshots.filter((one) => one.tid !== tid)).horizon;
  });
  /** The index of the only snapshot that has a record, unless the present has it too. */
  const holderOf = (record: Element): number | undefined => {
    const deleted = record.delete_tid;
    if (isLive(record) || (present !== undefined && deleted > present)) return undefined;
    const first = retention.firstFrom(record.create_tid);
    return kept[first] < deleted && !(kept[first + 1] < deleted) ? first : undefined;
  };
  const isFreed = (record: Element, holder: number): boolean =>
    record.delete_tid <= horizons[holder];
  const count = (holder: number, length: number, freed: boolean): void => {
    space[holder].heldBytes += roundUp(length, ALIGN_BYTES);
    if (freed) space[holder].freedBytes += roundUp(length, ALIGN_BYTES);
  };
  const mayBeShared = (record: Element): boolean =>
    record.rec_type === RecordType.DATA && inodes.txn.media.version >= Version.DEDUP;

  let candidates = 0;
  yield* sweep(inodes, Key.ofPfs(id), ({ record }) => {
    const holder = holderOf(record);
    if (holder === undefined) return;
    if (mayBeShared(record)) candidates++;
    else count(holder, record.data_len, isFreed(record, holder));
  });

  const passes = Math.ceil(candidates / MAX_TRACKED);
  for (let pass = 0; pass < passes; pass++) {
    const blocks = new Map<bigint, { holder: number; length: number; freed: boolean }>();
    const isTracked = (record: Element): boolean =>
      mayBeShared(record) &&
      mix(Number(BigInt.asUintN(32, record.data_offset >> 4n))) % passes === pass;
    yield* sweep(inodes, Key.ofPfs(id), ({ record }) => {
      const holder = isTracked(record) ? holderOf(record) : undefined;
      if (holder === undefined) return;
      blocks.set(record.data_offset, { holder, length: record.data_len, freed: true });
    });
    yield* sweep(inodes, [Key.FIRST, Key.LAST], ({ record }) => {
      const block = isTracked(record) && blocks.get(record.data_offset);
      if (!block) return;
      const isOurs = record.localization >>> 16 === id;
      if (isOurs && retention.discards(record)) return;
      if (!isOurs || holderOf(record) !== block.holder) blocks.delete(record.data_offset);
      else block.freed &&= isFreed(record, block.holder);
    });
    for (const { holder, length, freed } of blocks.values()) count(holder, length, freed);
  }
  return space;
}
