/** Removing the history that nothing protects, and the files that a crash left without a name. */
import { FileData } from "./file_data.ts";
import type { Inodes } from "./inodes.ts";
import { isLive, Key, ObjectRef } from "./key.ts";
import { type Element, InodeData, OBJECT_TYPE, RecordType } from "./layout.ts";
import { isSlave, listPfs, listSnapshots } from "./pfs.ts";
import { readTarget } from "./symlink.ts";

/** How many records are looked at between two chances to commit. */
const STEP_RECORDS = 256;

function isLiveInode(record: Element): boolean {
  return record.rec_type === RecordType.INODE && isLive(record);
}

/** Deletes the inodes that have no link and are not open. A slave's are its master's business. */
export function reapOrphans(inodes: Inodes): void {
  const { store, txn } = inodes;
  const orphans: ObjectRef[] = [];
  txn.settle();
  for (const pfs of listPfs(inodes).filter((one) => !isSlave(one))) {
    store.scanAll(...Key.ofPfs(pfs.id), (record) => {
      if (!isLiveInode(record) || store.readAs(InodeData, record).nlinks > 0) return;
      const ref = ObjectRef.owning(record);
      if (!inodes.orphans.has(ref.identity)) orphans.push(ref);
    });
  }
  for (const ref of orphans) {
    txn.checkpoint();
    new FileData(inodes).reap(ref);
  }
}

/**
 * For each PFS, the TIDs that must stay readable, in order: those of its snapshots, and any that a
 * symlink names, since that is all that a snapshot was before version 3.
 */
export function protectedTids(inodes: Inodes): Map<number, bigint[]> {
  const linked = new Set<bigint>();
  inodes.txn.settle();
  inodes.store.scanAll(Key.FIRST, Key.LAST, (record) => {
    if (record.obj_type !== OBJECT_TYPE.symlink || !isLiveInode(record)) return;
    const target = readTarget(inodes.store, inodes.get(ObjectRef.owning(record)));
    for (const [, tid] of target.matchAll(/@@(0x[0-9a-f]{16})/gi)) linked.add(BigInt(tid));
    inodes.trim();
  });
  return new Map(
    listPfs(inodes).map((pfs) => {
      const tids = [...linked, ...listSnapshots(inodes, pfs.id).map(({ tid }) => tid)];
      if (isSlave(pfs)) tids.push(pfs.data.sync_end_tid);
      return [pfs.id, tids.sort((a, b) => Number(a - b))];
    }),
  );
}

/** Destroys each deleted record of a PFS that exists as of none of the sorted TIDs. */
export function prune({ txn, store }: Inodes, pfs: number, kept: readonly bigint[]): void {
  const isDoomed = (record: Element): boolean => {
    if (isLive(record)) return false;
    const first = firstFrom(kept, record.create_tid);
    return first === undefined || first >= record.delete_tid;
  };
  const [first, last] = Key.ofPfs(pfs);
  txn.force(() => {
    for (let from = first;;) {
      txn.checkpoint();
      const cursor = txn.tree.seek(from);
      for (let left = STEP_RECORDS; cursor && left > 0 && !isDoomed(cursor.record); left--) {
        if (!cursor.next()) return;
      }
      if (!cursor || cursor.orderOf(last) < 0) return;
      from = Key.of(cursor.record);
      if (isDoomed(cursor.record)) store.destroy(cursor);
    }
  });
}

function firstFrom(sorted: readonly bigint[], tid: bigint): bigint | undefined {
  let low = 0;
  for (let high = sorted.length; low < high;) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < tid) low = middle + 1;
    else high = middle;
  }
  return sorted[low];
}
