/** PFSs and their snapshots, and the `@@` suffixes that name them. */
import { FsError, InputError, UnsupportedError } from "../errors.ts";
import { decodeTerminated, encodeName } from "../names.ts";
import { newInodeData } from "./inode.ts";
import type { Inodes } from "./inodes.ts";
import { highOf, type Key, lowOf, ObjectRef, Tid } from "./key.ts";
import {
  blank,
  hex64,
  Localize,
  MAX_TID,
  OBJECT_TYPE,
  PfsData,
  PfsFlag,
  RecordType,
  SnapshotData,
  Version,
} from "./layout.ts";

const MAX_LABEL_BYTES = 63;
const SUFFIX = /^(?:(-1|0[xX][0-9a-fA-F]{16})(?::(\d{5}))?|PFS(\d{5}))$/;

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

/** A name with a suffix that chooses a moment, a PFS or both. */
export interface Suffixed {
  stem: string;
  /** Undefined for the present. */
  tid: bigint | undefined;
  pfs: number | undefined;
}

/** Reads `name@@0x…`, `@@0x…:00001`, `@@-1:00001` and `@@PFS00001`, as the kernel does. */
export function parseSuffix(name: string): Suffixed | undefined {
  const at = name.indexOf("@@");
  const match = at < 0 ? null : SUFFIX.exec(name.slice(at + 2));
  if (!match) return undefined;
  const [, moment = "-1", pfs = match[3]] = match;
  if (match[3] && at > 0) return undefined;
  const tid = BigInt.asUintN(64, BigInt(moment));
  return {
    stem: name.slice(0, at),
    tid: tid === MAX_TID ? undefined : tid,
    pfs: pfs === undefined ? undefined : Number(pfs),
  };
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

export function numberedName(id: number): string {
  return `PFS${`${id}`.padStart(5, "0")}`;
}

/** PFS 0 comes first. The oldest file systems have no record of it. */
export function listPfs({ store, txn: { media: { header } } }: Inodes): Pfs[] {
  const data = blank(PfsData);
  data.shared_uuid = data.unique_uuid = header.vol_fsid;
  const found = new Map([[0, data]]);
  const [first, last] = ObjectRef.rootOf(0).range(Localize.MISC, RecordType.PFS);
  store.scan(first, last, Tid.LIVE, (record) => {
    found.set(lowOf(record.key) >>> 16, store.readAs(PfsData, record));
  });
  return [...found].filter(([, data]) => !(data.mirror_flags & PfsFlag.DELETED))
    .map(([id, data]) => {
      const label = decodeTerminated(data.label) || (id ? "" : decodeTerminated(header.vol_label));
      return { id, name: label || numberedName(id), data };
    });
}

/** Adds a master with an empty root directory. */
export function addPfs(inodes: Inodes, id: number, label: string): void {
  const { txn, store } = inodes;
  const data = blank(PfsData);
  data.sync_low_tid = 1n;
  data.label = encodeLabel(label);
  const root = newInodeData(txn.media.version, { type: "directory" }, undefined, txn.now());
  inodes.add(ObjectRef.rootOf(id), root);
  inodes.settle();
  store.add(pfsKey(id), OBJECT_TYPE.directory!, data.page.bytes);
}

export function savePfs({ store }: Inodes, { id, data }: Pfs): void {
  const cursor = store.find(pfsKey(id));
  if (cursor) store.replace(cursor, pfsKey(id), data.page.bytes, true);
  else store.add(pfsKey(id), OBJECT_TYPE.directory!, data.page.bytes);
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

export function addSnapshot({ store }: Inodes, { name, pfs, tid, timeUs }: Snapshot): void {
  const data = blank(SnapshotData);
  data.tid = tid;
  data.ts = timeUs;
  data.label = encodeLabel(name);
  store.add(snapshotKey(pfs, tid), 0, data.page.bytes);
}

export function hasSnapshot({ store }: Inodes, pfs: number, tid: bigint): boolean {
  return store.find(snapshotKey(pfs, tid)) !== undefined;
}

export function removeSnapshot({ store }: Inodes, { pfs, tid }: Snapshot): void {
  const cursor = store.find(snapshotKey(pfs, tid));
  if (!cursor) throw new FsError("ENOENT");
  store.delete(cursor, false);
}

function pfsKey(id: number): Key {
  return ObjectRef.rootOf(0).key(Localize.MISC, RecordType.PFS, 0, id * 0x1_0000);
}

function snapshotKey(pfs: number, tid: bigint): Key {
  return ObjectRef.rootOf(pfs).key(Localize.INODE, RecordType.SNAPSHOT, highOf(tid), lowOf(tid));
}
