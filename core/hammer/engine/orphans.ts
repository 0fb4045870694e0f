/** What history is protected, and the files that a crash left without a name. */
import { CorruptionError } from "../../fs/errors.ts";
import { FileData } from "./file_data.ts";
import type { Inodes } from "./inodes.ts";
import { ObjectRef } from "../ondisk/key.ts";
import { type Element, hex64, InodeData } from "../ondisk/layout.ts";
import { configKey, isSlave, listPfs, listSnapshots, type Pfs } from "./pfs.ts";
import { forEachSnapshotLink, isLiveInode, scanInodes } from "./snapshot_links.ts";

export { forEachSnapshotLink };

const MAX_REMEMBERED = 1024;
const NO_LINKS = new Uint8Array(8);

/** For each volume, the moments that `warnIfPruned` has dealt with. */
const judged = new WeakMap<Inodes, Set<string>>();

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

/** By default in every master. A slave's orphans are its master's business. */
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

/** Tells the volume's `onWarning`, once, if what a PFS shows as of `tid` may have holes. */
export function warnIfPruned(inodes: Inodes, pfs: Pfs, tid: bigint): void {
  const { onWarning } = inodes.txn.options;
  if (!onWarning) return;
  const seen = judged.get(inodes) ?? new Set();
  const moment = `${pfs.id}:${tid}:${pfs.data.sync_low_tid}`;
  if (seen.has(moment)) return;
  judged.set(inodes, (seen.size < MAX_REMEMBERED ? seen : new Set<string>()).add(moment));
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
