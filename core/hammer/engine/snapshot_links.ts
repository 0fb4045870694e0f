/** Finds the symlinks that name a transaction id, and warns of reading a past that nothing keeps. */
import { CorruptionError } from "../../fs/errors.ts";
import type { Inodes } from "./inodes.ts";
import { isLive, Key, ObjectRef } from "../ondisk/key.ts";
import { type Element, hex64, Localize, OBJECT_TYPE, RecordType } from "../ondisk/layout.ts";
import { configKey, listPfs, listSnapshots, type Pfs } from "./pfs.ts";
import { readTarget } from "./symlink.ts";

/**
 * Visits every symlink whose target names a TID. Before version 3, that is all a snapshot is. One
 * whose target cannot be read names none.
 */
export function forEachSnapshotLink(
  inodes: Inodes,
  visit: (link: ObjectRef, target: string, tid: bigint) => void,
): void {
  inodes.txn.settle();
  for (const { id } of listPfs(inodes)) {
    scanInodes(inodes, id, (record) => {
      if (record.obj_type !== OBJECT_TYPE.symlink || !isLiveInode(record)) return;
      const ref = ObjectRef.owning(record);
      const target = targetIfSound(inodes, ref);
      for (const [, tid] of target.matchAll(/@@(0x[0-9a-f]{16})/gi)) {
        visit(ref, target, BigInt(tid));
      }
      inodes.trim();
    });
  }
}

function targetIfSound(inodes: Inodes, ref: ObjectRef): string {
  try {
    return readTarget(inodes.store, inodes.get(ref));
  } catch (error) {
    if (error instanceof CorruptionError) return "";
    throw error;
  }
}

export function isLiveInode(record: Element): boolean {
  return record.rec_type === RecordType.INODE && isLive(record);
}

/** Visits every version of the records that lie with the inodes of a PFS. */
export function scanInodes({ store }: Inodes, pfs: number, visit: (record: Element) => void): void {
  const [first, last] = Key.ofPfs(pfs).map((end) => {
    const { objectHigh, objectLow, type, high, low, tid } = end;
    return new Key(pfs * 0x1_0000 + Localize.INODE, objectHigh, objectLow, type, high, low, tid);
  });
  store.scanAll(first, last, visit);
}

const MAX_REMEMBERED = 1024;
/** For each volume, the moments that `warnIfPruned` has dealt with. */
const examined = new WeakMap<Inodes, Set<string>>();

/** Tells the volume's `onWarning`, once, if what a PFS shows as of `tid` may have holes. */
export function warnIfPruned(inodes: Inodes, pfs: Pfs, tid: bigint): void {
  const { onWarning } = inodes.txn.options;
  if (!onWarning) return;
  const seen = examined.get(inodes) ?? new Set();
  const moment = `${pfs.id}:${tid}:${pfs.data.sync_low_tid}`;
  if (seen.has(moment)) return;
  examined.set(inodes, (seen.size < MAX_REMEMBERED ? seen : new Set<string>()).add(moment));
  if (!mayBePruned(inodes, pfs, tid)) return;
  onWarning(
    `no snapshot of PFS#${pfs.id} protects ${hex64(tid)}, and pruning may have passed it: ` +
      "files may be missing, or have zeros in place of their data",
  );
}

function mayBePruned(inodes: Inodes, pfs: Pfs, tid: bigint): boolean {
  const snapshots = listSnapshots(inodes, pfs.id).map((snapshot) => snapshot.tid);
  if (snapshots.includes(tid)) return false;
  // DragonFly leaves no mark when it prunes, but its cleanup leaves a configuration.
  const isPassed = tid < pfs.data.sync_low_tid ||
    (tid < (snapshots.at(-1) ?? 0n) && inodes.store.find(configKey(pfs.id)) !== undefined);
  let isLinked = false;
  if (isPassed) {
    forEachSnapshotLink(inodes, (_link, _target, linked) => isLinked ||= linked === tid);
  }
  return isPassed && !isLinked;
}
