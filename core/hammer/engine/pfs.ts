/**
 * The records that describe pseudo file systems (PFSs) and their snapshots. A PFS is a separate
 * tree of files that shares the volume's space. It is a writable master, or a slave that mirrors
 * one.
 */
import { FsError, InputError, UnsupportedError } from "../../fs/errors.ts";
import { decodeTerminated, encodeName } from "../../fs/names.ts";
import { newInodeData } from "./inode.ts";
import type { Inodes } from "./inodes.ts";
import { highOf, type Key, lowOf, ObjectRef, Tid } from "../ondisk/key.ts";
import {
  blank,
  hex64,
  Localize,
  numberedName,
  OBJECT_TYPE,
  PfsData,
  PfsFlag,
  RecordType,
  SnapshotData,
  Version,
} from "../ondisk/layout.ts";

export { numberedName };

export const MAX_PFS = 0x1_0000;
const MAX_LABEL_BYTES = 63;

export interface Pfs {
  id: number;
  /** Its label or, without one, `PFS` and its id in five digits. */
  name: string;
  data: PfsData;
}

export interface Snapshot {
  /** Its note or, without one, its TID. */
  name: string;
  /** The id of its PFS. */
  pfs: number;
  tid: bigint;
  timeUs: number;
}

export function encodeLabel(label: string): Uint8Array {
  const bytes = encodeName(label);
  if (bytes.length > 0 && bytes.length <= MAX_LABEL_BYTES && !bytes.includes(0)) return bytes;
  throw new InputError(`'${label}' is not a label of 1 to ${MAX_LABEL_BYTES} bytes`);
}

export function isSlave({ data }: Pfs): boolean {
  return (data.mirror_flags & PfsFlag.SLAVE) !== 0;
}

/** The moment that a PFS shows: a slave's is the end of its last whole transfer. */
export function presentOf(pfs: Pfs): Tid {
  return isSlave(pfs) ? new Tid(pfs.data.sync_end_tid) : Tid.LIVE;
}

/** PFS 0 comes first. */
export function listPfs(inodes: Inodes): Pfs[] {
  const { store } = inodes;
  const found = [findPfs(inodes, 0)!];
  const [, last] = ObjectRef.rootOf(0).range(Localize.MISC, RecordType.PFS);
  store.scan(pfsKey(1).at(Tid.ZERO), last, Tid.LIVE, (record) => {
    const pfs = named(inodes, lowOf(record.key) >>> 16, store.readAs(PfsData, record));
    if (pfs) found.push(pfs);
  });
  return found;
}

/** The oldest file systems have no record of PFS 0, which exists all the same. */
export function findPfs(inodes: Inodes, id: number): Pfs | undefined {
  const { store, txn } = inodes;
  if (!Number.isInteger(id) || id < 0 || id >= MAX_PFS) return undefined;
  const record = store.find(pfsKey(id))?.record;
  const pfs = record && named(inodes, id, store.readAs(PfsData, record));
  if (pfs || id !== 0) return pfs;
  const data = blank(PfsData);
  data.shared_uuid = data.unique_uuid = txn.media.header.vol_fsid;
  return named(inodes, 0, data);
}

export function getPfs(inodes: Inodes, id: number): Pfs {
  const pfs = findPfs(inodes, id);
  if (pfs) return pfs;
  throw new FsError("ENOENT", `there is no PFS#${id}`);
}

function named({ txn }: Inodes, id: number, data: PfsData): Pfs | undefined {
  if (data.mirror_flags & PfsFlag.DELETED) return undefined;
  const fallback = id === 0 ? decodeTerminated(txn.media.header.vol_label) : "";
  return { id, name: decodeTerminated(data.label) || fallback || numberedName(id), data };
}

/** Adds a master with an empty root directory. */
export function addPfs(inodes: Inodes, id: number, label: string): void {
  const data = blank(PfsData);
  data.sync_low_tid = 1n;
  data.label = encodeLabel(label);
  addRoot(inodes, id);
  savePfs(inodes, { id, data });
}

export function addRoot(inodes: Inodes, id: number): void {
  const { txn } = inodes;
  const root = newInodeData(txn.media.version, { type: "directory" }, undefined, txn.now());
  inodes.add(ObjectRef.rootOf(id), root);
  inodes.settle();
}

/**
 * Nothing reads a PFS's settings as of the past, so they are changed in place, under the UNDO FIFO.
 * That takes no space, which lets a full file system be pruned.
 */
export function savePfs({ store }: Inodes, { id, data }: Pick<Pfs, "id" | "data">): void {
  const { bytes } = data.page;
  const cursor = store.find(pfsKey(id));
  if (!cursor) return store.add(pfsKey(id), OBJECT_TYPE.directory!, bytes);
  if (cursor.record.data_len !== bytes.length) {
    return store.replace(cursor, pfsKey(id), bytes, false);
  }
  store.overwrite(cursor, bytes);
}

/**
 * Marks a PFS that holds nothing as deleted. Its record stays, because DragonFly's tools stop
 * listing PFSs at the first id that has none.
 */
export function removePfs(inodes: Inodes, id: number): void {
  const pfs = getPfs(inodes, id);
  pfs.data.mirror_flags |= PfsFlag.DELETED;
  savePfs(inodes, pfs);
}

export function listSnapshots({ store }: Inodes, pfs: number): Snapshot[] {
  const snapshots: Snapshot[] = [];
  const [first, last] = ObjectRef.rootOf(pfs).range(Localize.INODE, RecordType.SNAPSHOT);
  store.scan(first, last, Tid.LIVE, (record) => {
    const { label, tid, ts } = store.readAs(SnapshotData, record);
    snapshots.push({ name: decodeTerminated(label) || hex64(tid), pfs, tid, timeUs: ts });
  });
  return snapshots;
}

export function checkSnapshotsExist(version: number): void {
  if (version >= Version.SNAPSHOT_RECORDS) return;
  throw new UnsupportedError(
    `HAMMER version ${version} cannot name snapshots; make a symlink to a path with @@TID`,
  );
}

/** An empty name stores no note. */
export function addSnapshot(inodes: Inodes, { name, pfs, tid, timeUs }: Snapshot): void {
  const data = blank(SnapshotData);
  const owner = getPfs(inodes, pfs);
  data.tid = tid;
  data.ts = timeUs;
  if (name !== "") data.label = encodeLabel(name);
  // The mark of a slave's own snapshot, which a mirror leaves alone.
  if (isSlave(owner)) data.reserved01 = owner.data.unique_uuid;
  inodes.store.add(snapshotKey(pfs, tid), 0, data.page.bytes);
}

export function hasSnapshot({ store }: Inodes, pfs: number, tid: bigint): boolean {
  return store.find(snapshotKey(pfs, tid)) !== undefined;
}

export function removeSnapshot(
  { store }: Inodes,
  { pfs, tid }: Pick<Snapshot, "pfs" | "tid">,
): void {
  const cursor = store.find(snapshotKey(pfs, tid));
  if (!cursor) throw new FsError("ENOENT");
  store.delete(cursor, false);
}

export function configKey(pfs: number): Key {
  return ObjectRef.rootOf(pfs).key(Localize.INODE, RecordType.CONFIG, 0, 0);
}

function pfsKey(id: number): Key {
  return ObjectRef.rootOf(0).key(Localize.MISC, RecordType.PFS, 0, id * 0x1_0000);
}

function snapshotKey(pfs: number, tid: bigint): Key {
  return ObjectRef.rootOf(pfs).key(Localize.INODE, RecordType.SNAPSHOT, highOf(tid), lowOf(tid));
}
