/** Creates, changes and destroys pseudo file systems (PFSs). */
import { FsError, hasCode, InputError } from "../../fs/errors.ts";
import { parseSuffix } from "../../fs/suffix.ts";
import { decodeTerminated, encodeName, isPlainName } from "../../fs/names.ts";
import { finish, type Steps } from "../../base/steps.ts";
import { decodeUuid, encodeUuid, randomUuid } from "../../base/uuid.ts";
import type { HammerFileSystem, PfsSettings, PfsStatus } from "../api.ts";
import type { Inodes } from "../engine/inodes.ts";
import { isLive, Key, ObjectRef } from "../ondisk/key.ts";
import { blank, hex64, PfsData, PfsFlag, RecordType } from "../ondisk/layout.ts";
import { beginEra } from "../mirror/lineage.ts";
import { lastChange, rollBack } from "../mirror/rollback.ts";
import * as records from "../engine/pfs.ts";
import { reapOrphans } from "../engine/orphans.ts";
import { sweep } from "./sweep.ts";

const MAX_PATH_BYTES = 63;
const MAX_PRUNE_MIN = 0x7fff_ffff;
/** No transaction is this early, so a slave that ends here shows nothing. */
const NEVER_SYNCED = 1n;
/** Leaves room for all the transactions that a file system will ever make. */
const MAX_SETTABLE_TID = 0x7fff_ffff_ffff_ffffn;

/** A name in a directory. It need not exist. */
export interface LinkPlace {
  fs: HammerFileSystem;
  directory: number;
  name: string;
}

export function describePfs(id: number, data: PfsData): PfsStatus {
  return {
    id,
    slave: (data.mirror_flags & PfsFlag.SLAVE) !== 0,
    syncBeginTid: data.sync_beg_tid,
    syncEndTid: data.sync_end_tid,
    sharedUuid: decodeUuid(data.shared_uuid),
    uniqueUuid: decodeUuid(data.unique_uuid),
    label: decodeTerminated(data.label),
    snapshots: decodeTerminated(data.snapshots),
    pruneMinSeconds: data.prune_min,
  };
}

export function pfsStatus(inodes: Inodes, id: number): PfsStatus {
  const status = describePfs(id, records.getPfs(inodes, id).data);
  return status.slave ? status : { ...status, syncEndTid: inodes.txn.lastTid };
}

/** Creates a PFS, and the symlink to it in the same commit. */
export function createPfs(
  inodes: Inodes,
  options: Partial<PfsSettings> & { slave?: boolean },
  link?: LinkPlace,
): PfsStatus {
  const { txn } = inodes;
  if (link) checkLinkPlace(link);
  const taken = records.listPfs(inodes);
  const gap = taken.findIndex(({ id }, index) => id !== index);
  const id = gap < 0 ? taken.length : gap;
  if (id === records.MAX_PFS) throw new FsError("ENOSPC", `all ${id} PFSs are in use`);
  const data = blank(PfsData);
  data.sync_beg_tid = data.sync_end_tid = NEVER_SYNCED;
  data.mirror_flags = options.slave ? PfsFlag.SLAVE : 0;
  data.shared_uuid = encodeUuid(randomUuid());
  data.unique_uuid = encodeUuid(randomUuid());
  applySettings(data, options);
  txn.checkWritable();
  txn.commit();
  const target = `@@${records.numberedName(id)}`;
  if (link) link.fs.create(link.directory, link.name, { type: "symlink", mode: 0o755, target });
  txn.perform(() => {
    txn.admit(link ? "shrink" : "grow");
    if (!options.slave) records.addRoot(inodes, id);
    records.savePfs(inodes, { id, data });
  });
  if (!options.slave) inodes.frozen.delete(id);
  txn.commit();
  return pfsStatus(inodes, id);
}

export function updatePfs(inodes: Inodes, id: number, changes: Partial<PfsSettings>): PfsStatus {
  const pfs = records.getPfs(inodes, id);
  applySettings(pfs.data, changes);
  save(inodes, pfs);
  return pfsStatus(inodes, id);
}

export function* upgradePfs(inodes: Inodes, id: number): Steps<void> {
  const { txn } = inodes;
  const before = records.getPfs(inodes, id);
  if (!records.isSlave(before)) throw new InputError(`PFS#${id} is already a master`);
  txn.checkWritable();
  yield* rollBack(inodes, before);
  const pfs = records.getPfs(inodes, id);
  if (pfs.data.sync_end_tid !== before.data.sync_end_tid) {
    throw new FsError("EBUSY", `a mirror is still writing to PFS#${id}`);
  }
  txn.advancePast(pfs.data.sync_end_tid, true);
  inodes.forget();
  beginEra(pfs.data);
  pfs.data.mirror_flags &= ~PfsFlag.SLAVE;
  txn.perform(() => {
    txn.admit("shrink");
    if (!inodes.find(ObjectRef.rootOf(id))) records.addRoot(inodes, id);
    records.savePfs(inodes, pfs);
  });
  inodes.frozen.delete(id);
  // Files that were open on the old master, after their last name had gone.
  reapOrphans(inodes, [id]);
  txn.commit();
}

export function downgradePfs(inodes: Inodes, id: number): void {
  const pfs = idlePfs(inodes, id, "made a slave");
  if (records.isSlave(pfs)) throw new InputError(`PFS#${id} is already a slave`);
  inodes.txn.commit();
  freeze(inodes, pfs, finish(lastChange(inodes, pfs, NEVER_SYNCED, inodes.txn.lastTid)));
}

/** The PFS first becomes an empty slave of no master, so that a crash leaves a valid state. */
export function* destroyPfs(inodes: Inodes, id: number, link?: LinkPlace): Steps<void> {
  const { txn, store } = inodes;
  const pfs = idlePfs(inodes, id, "destroyed");
  txn.commit();
  for (const snapshot of records.listSnapshots(inodes, id)) {
    txn.force(() => (txn.checkpoint(), records.removeSnapshot(inodes, snapshot)));
  }
  pfs.data.shared_uuid = encodeUuid(randomUuid());
  freeze(inodes, pfs, NEVER_SYNCED);
  yield* sweep(inodes, Key.ofPfs(id), (cursor) => {
    const { record } = cursor;
    if (record.rec_type === RecordType.INODE && isLive(record)) txn.media.header.vol0_stat_inodes--;
    store.destroy(cursor);
    return "again";
  }, { writes: true, beforeStep: () => checkStillEmptying(inodes, id) });
  txn.commit();
  try {
    if (link && linkedPfs(link) === id) link.fs.unlink(link.directory, link.name);
  } catch (error) {
    // The link may have been in the PFS itself, or be one of the past.
    if (!hasCode(error, "ENOENT", "EROFS")) throw error;
  }
  txn.force(() => records.removePfs(inodes, id));
  txn.commit();
}

/** What destroying a PFS would remove. */
export function* measurePfs(
  inodes: Inodes,
  id: number,
): Steps<{ records: number; bytes: number; snapshots: number }> {
  const total = { records: 0, bytes: 0, snapshots: records.listSnapshots(inodes, id).length };
  yield* sweep(inodes, Key.ofPfs(id), ({ record }) => {
    total.records++;
    total.bytes += record.data_len;
  });
  return total;
}

/** The PFS whose present a symlink leads to, by a target that ends in its suffix. */
export function linkedPfs({ fs, directory, name }: LinkPlace): number | undefined {
  const entry = isPlainName(name) ? fs.lookup(directory, name) : undefined;
  if (entry?.type !== "symlink") return undefined;
  const suffixed = parseSuffix(
    fs.readlink(entry.ino).replace(/\/+$/, "").replace(/^.*\//s, ""),
  );
  return suffixed?.stem === "" ? suffixed.pfs : undefined;
}

function checkLinkPlace({ fs, directory, name }: LinkPlace): void {
  if (!isPlainName(name) || fs.lookup(directory, name)) throw new FsError("EEXIST");
  if (fs.identify(directory).pfs === 0) return;
  throw new FsError("EINVAL", "the link to a PFS must be in the root PFS, not in another");
}

function checkStillEmptying(inodes: Inodes, id: number): void {
  const pfs = records.getPfs(inodes, id);
  if (records.isSlave(pfs) && pfs.data.sync_end_tid === NEVER_SYNCED) return;
  throw new FsError("EBUSY", `PFS#${id} came into use again while it was being destroyed`);
}

function idlePfs(inodes: Inodes, id: number, action: string): records.Pfs {
  const pfs = records.getPfs(inodes, id);
  if (id === 0) throw new InputError(`PFS#0 is the file system's root, and cannot be ${action}`);
  inodes.txn.checkWritable();
  if ([...inodes.orphans.values()].some((ref) => ref.pfs === id)) {
    throw new FsError("EBUSY", `PFS#${id} has open files`);
  }
  return pfs;
}

function freeze(inodes: Inodes, pfs: records.Pfs, asOf: bigint): void {
  pfs.data.mirror_flags |= PfsFlag.SLAVE;
  pfs.data.sync_end_tid = asOf;
  save(inodes, pfs);
  inodes.frozen.add(pfs.id);
  inodes.forget();
}

function save(inodes: Inodes, pfs: records.Pfs): void {
  const { txn } = inodes;
  txn.force(() => records.savePfs(inodes, pfs));
  txn.commit();
}

function applySettings(data: PfsData, settings: Partial<PfsSettings>): void {
  const { syncBeginTid, syncEndTid, sharedUuid, uniqueUuid, label, snapshots } = settings;
  const seconds = settings.pruneMinSeconds;
  if (syncBeginTid !== undefined) data.sync_beg_tid = checkedTid(syncBeginTid);
  if (syncEndTid !== undefined) data.sync_end_tid = checkedTid(syncEndTid);
  if (sharedUuid !== undefined) data.shared_uuid = encodeUuid(sharedUuid);
  if (uniqueUuid !== undefined) data.unique_uuid = encodeUuid(uniqueUuid);
  if (label !== undefined) data.label = label ? records.encodeLabel(label) : new Uint8Array(0);
  if (snapshots !== undefined) {
    const bytes = encodeName(snapshots);
    if (!/^(\/[^\0]*)?$/.test(snapshots) || bytes.length > MAX_PATH_BYTES) {
      throw new InputError(`'${snapshots}' is not an absolute path of at most 63 bytes`);
    }
    data.snapshots = bytes;
  }
  if (seconds === undefined) return;
  if (!Number.isInteger(seconds) || seconds < 0) {
    throw new InputError(`${seconds} is not a number of seconds`);
  }
  data.prune_min = Math.min(seconds, MAX_PRUNE_MIN);
}

function checkedTid(tid: bigint): bigint {
  if (tid >= 0n && tid <= MAX_SETTABLE_TID) return tid;
  throw new InputError(`${hex64(tid)} is beyond any transaction id`);
}
