/** `hammer prune`: removes the old versions of records that a `Retention` does not keep. */
import { equalBytes } from "../../codec/struct.ts";
import { FsError } from "../../fs/errors.ts";
import type { Steps } from "../../base/steps.ts";
import type { PruneOptions, PruneReport } from "../api.ts";
import { FileData } from "../engine/file_data.ts";
import type { Inodes } from "../engine/inodes.ts";
import { Key, type ObjectRef } from "../ondisk/key.ts";
import { RecordType } from "../ondisk/layout.ts";
import { findPfs, getPfs, isSlave, listSnapshots, removeSnapshot, savePfs } from "../engine/pfs.ts";
import { orphanOf } from "../engine/orphans.ts";
import { betweenSnapshots, byAge, checkRules, lastWhole, Retention } from "./retention.ts";
import { encodeCycle, resumed, sweep } from "./sweep.ts";

export function* prune(inodes: Inodes, id: number, options: PruneOptions = {}): Steps<PruneReport> {
  const { txn } = inodes;
  const { keep = [], everything, rules, dryRun } = options;
  if (rules) checkRules(rules);
  const pfs = getPfs(inodes, id);
  resumed(Key.ofPfs(id), options);
  if (!dryRun) txn.checkWritable();
  if (!txn.readOnly) txn.commit();
  const recorded = listSnapshots(inodes, id);
  const snapshots = [...recorded, ...keep];
  const retention = everything
    ? new Retention([], [[0n, lastWhole(inodes, pfs)]])
    : rules
    ? yield* byAge(inodes, pfs, snapshots, rules)
    : betweenSnapshots(inodes, pfs, snapshots);
  for (const snapshot of everything && !dryRun ? recorded : []) {
    txn.force(() => (txn.checkpoint(), removeSnapshot(inodes, snapshot)));
  }
  const report = yield* pruneBy(inodes, id, retention, options);
  return { ...report, removedSnapshots: everything ? recorded.length : 0 };
}

/** On its way it deletes the files that a crash left without a name, as the kernel does. */
export function* pruneBy(
  inodes: Inodes,
  id: number,
  retention: Retention,
  options: PruneOptions = {},
): Steps<PruneReport> {
  const { txn, store } = inodes;
  const { kept, horizon } = retention;
  const report = {
    kept,
    horizon,
    removedSnapshots: 0,
    scanned: 0,
    records: 0,
    entries: 0,
    bytes: 0,
  };
  if (horizon === 0n) return report;
  const writes = !options.dryRun;
  const { unique_uuid: identity } = getPfs(inodes, id).data;
  const orphans: ObjectRef[] = [];
  let [reaps, isMarked] = [false, !writes];
  const beforeStep = (): void => {
    const pfs = findPfs(inodes, id);
    if (!pfs || !equalBytes(pfs.data.unique_uuid, identity)) {
      throw new FsError("EBUSY", `PFS#${id} was replaced while it was being pruned`);
    }
    reaps = writes && !isSlave(pfs);
    for (const ref of orphans.splice(0)) {
      if (reaps && inodes.find(ref)?.data.nlinks === 0) new FileData(inodes).reap(ref);
    }
  };
  const stoppedAt = yield* sweep(inodes, resumed(Key.ofPfs(id), options), (cursor) => {
    const { record } = cursor;
    if (!retention.discards(record)) {
      const orphan = reaps ? orphanOf(inodes, record) : undefined;
      if (orphan) orphans.push(orphan);
      return void report.scanned++;
    }
    if (!isMarked) {
      mark(inodes, id, horizon);
      isMarked = true;
      return "again";
    }
    report.scanned++;
    report.records++;
    report.bytes += record.data_len;
    if (record.rec_type === RecordType.DIRENTRY) report.entries++;
    if (!writes) return undefined;
    store.destroy(cursor);
    return "again";
  }, { stop: options.stop, writes, beforeStep });
  beforeStep();
  if (writes) txn.commit();
  return stoppedAt ? { ...report, resume: encodeCycle(stoppedAt) } : report;
}

/** Notes that history is whole only from `horizon` on. */
function mark(inodes: Inodes, id: number, horizon: bigint): void {
  const pfs = getPfs(inodes, id);
  if (pfs.data.sync_low_tid >= horizon) return;
  pfs.data.sync_low_tid = horizon;
  savePfs(inodes, pfs);
}
