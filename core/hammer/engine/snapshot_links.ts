/** Finding the symlinks that name a moment, by a scan of all inodes. */
import { CorruptionError } from "../../fs/errors.ts";
import type { Inodes } from "./inodes.ts";
import { isLive, Key, ObjectRef } from "../ondisk/key.ts";
import { type Element, Localize, OBJECT_TYPE, RecordType } from "../ondisk/layout.ts";
import { listPfs } from "./pfs.ts";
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
