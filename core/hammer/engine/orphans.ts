/** Finds and deletes orphans: files that lost their last name while open, and outlived a crash. */
import { CorruptionError } from "../../fs/errors.ts";
import { FileData } from "./file_data.ts";
import type { Inodes } from "./inodes.ts";
import { ObjectRef } from "../ondisk/key.ts";
import { type Element, InodeData } from "../ondisk/layout.ts";
import { isSlave, listPfs } from "./pfs.ts";
import { isLiveInode, scanInodes } from "./snapshot_links.ts";

const NO_LINKS = new Uint8Array(8);

/** The file of an inode's record, if it has no link and is not open. A damaged one is left alone. */
export function orphanOf(inodes: Inodes, record: Element): ObjectRef | undefined {
  if (!isLiveInode(record)) return undefined;
  try {
    const data = inodes.store.read(record);
    if (NO_LINKS.some((zero, i) => data[InodeData.OFFSET.nlinks + i] !== zero)) return undefined;
  } catch (error) {
    if (error instanceof CorruptionError) return undefined;
    throw error;
  }
  const ref = ObjectRef.owning(record);
  return ref.isRoot || inodes.orphans.has(ref.identity) ? undefined : ref;
}

/** By default in every master. A slave loses its orphans when its master does. */
export function reapOrphans(inodes: Inodes, ids?: readonly number[]): void {
  const orphans: ObjectRef[] = [];
  inodes.txn.settle();
  for (const id of ids ?? listPfs(inodes).filter((one) => !isSlave(one)).map(({ id }) => id)) {
    scanInodes(inodes, id, (record) => {
      const ref = orphanOf(inodes, record);
      if (ref) orphans.push(ref);
    });
  }
  for (const ref of orphans) {
    inodes.txn.checkpoint();
    new FileData(inodes).reap(ref);
  }
}
