/**
 * Deleting when even the reserve is used up.
 *
 * Ending a record's life takes no space. Only the new versions of inodes do: that of the directory,
 * and that of a file which is cut short, has another name or is still open. Without room for them,
 * the stored versions are reused, unless a snapshot shows them.
 */
import { FsError } from "../../fs/errors.ts";
import type { Cursor } from "./cursor.ts";
import type { Inodes } from "./inodes.ts";
import type { ObjectRef } from "../ondisk/key.ts";
import { InodeData, RecordType, zoneFor } from "../ondisk/layout.ts";
import { listSnapshots } from "./pfs.ts";
import { forEachSnapshotLink } from "./snapshot_links.ts";

/** For each volume, the latest TID that a symlink names, and when that was found. */
const latestLinked = new WeakMap<Inodes, { symlinkChanges: number; tid: bigint }>();

/** What is left of a file after one of its names is removed. */
export type Remainder = "nothing" | "open file" | "other names";

/** Admits the removal of a name without room. Its directory must then get `touchInPlace`. */
export function admitRemoval(inodes: Inodes, file: ObjectRef, remainder: Remainder): void {
  const { txn } = inodes;
  // A mount holds every file open for a moment after its removal, and so seldom stores the version.
  const isFree = remainder === "nothing" || (remainder === "open file" && txn.fits("last"));
  if (!isFree) provideVersion(inodes, file);
  txn.beginChange();
}

/**
 * Admits cutting a file short. Returns false if there is no room to rewrite its last block, of
 * `tailBytes`. That block then stays as it is, as it does on DragonFly until the next flush.
 */
export function admitCut(inodes: Inodes, file: ObjectRef, tailBytes: number): boolean {
  const { txn } = inodes;
  const zone = zoneFor(RecordType.DATA, tailBytes);
  const isRoomy = txn.makeRoom("adjust", zone, tailBytes);
  const hasReserve = isRoomy || txn.makeRoom("shrink");
  if (!hasReserve) provideVersion(inodes, file);
  txn.beginChange();
  // A free big-block may be the reserve, but the rest of the zone's open one is not.
  return isRoomy || (hasReserve && txn.allocator.blocksFor(zone, tailBytes) === 0);
}

/** Admits a change to an inode alone, which must leave most of the reserve for deleting. */
export function admitAdjustment(inodes: Inodes, file: ObjectRef): void {
  const { txn } = inodes;
  // A mount sets the times after a truncation. Looking for room could commit between the two.
  if (!txn.fits("adjust") && inodes.isUncommitted(file)) txn.beginChange();
  else txn.admit("adjust");
}

/** Sets a directory's mtime without a new version, as DragonFly always does. */
export function touchInPlace(inodes: Inodes, directory: ObjectRef, now: number): void {
  if (inodes.isUncommitted(directory)) return void (inodes.edit(directory).data.mtime = now);
  if (isInSnapshot(inodes, directory)) return;
  const inode = inodes.get(directory);
  inode.data.mtime = now;
  inodes.store.overwrite(inodes.recordOf(inode), inode.data.slice(0, InodeData.SIZE));
}

/** Makes sure that an inode can be changed, or throws ENOSPC before anything has been. */
function provideVersion(inodes: Inodes, file: ObjectRef): void {
  const { txn, store } = inodes;
  if (inodes.isUncommitted(file)) return;
  const { keepsHistory } = inodes.get(file);
  const keepsPast = keepsHistory && !txn.options.noHistory;
  if (keepsPast && isInSnapshot(inodes, file)) {
    if (!txn.fits("scarce")) txn.reclaim?.("thoroughly");
    if (txn.fits("scarce")) return;
    throw new FsError(
      "ENOSPC",
      "a snapshot holds this file, and there is no room for its new state; " +
        "remove a snapshot, or prune and reblock",
    );
  }
  const stored = (): Cursor => inodes.recordOf(inodes.get(file));
  // Seldom, the new key belongs into the next leaf, which may have to be split.
  if (!txn.tree.isInLeaf(stored(), file.inodeKey()) && !txn.fits("last")) {
    txn.reclaim?.("thoroughly");
    if (!txn.fits("last")) throw new FsError("ENOSPC");
  }
  txn.force(() => store.reuse(stored()));
}

/** Whether a snapshot, or a symlink to a TID, shows the present version of an inode. */
function isInSnapshot(inodes: Inodes, ref: ObjectRef): boolean {
  const created = inodes.recordOf(inodes.get(ref)).record.create_tid;
  if (listSnapshots(inodes, ref.pfs).some(({ tid }) => tid >= created)) return true;
  const { symlinkChanges } = inodes;
  let linked = latestLinked.get(inodes);
  if (linked?.symlinkChanges !== symlinkChanges) {
    let tid = 0n;
    forEachSnapshotLink(inodes, (_link, _target, named) => tid = named > tid ? named : tid);
    latestLinked.set(inodes, linked = { symlinkChanges, tid });
  }
  return linked.tid >= created;
}
