/** Frees space without a configuration, for `Volume.cleanup` and when a file system is full. */
import { KiB } from "../../base/size.ts";
import { equalBytes } from "../../codec/struct.ts";
import { finish, type Steps } from "../../base/steps.ts";
import type { CleanupReport } from "../../fs/volume.ts";
import { compact } from "./compact.ts";
import { pruneBy } from "./prune.ts";
import { rebalance } from "./rebalance.ts";
import { lastWhole, Retention } from "./retention.ts";
import type { Inodes } from "../engine/inodes.ts";
import { reapOrphans } from "../engine/orphans.ts";
import { findPfs, listPfs, listSnapshots } from "../engine/pfs.ts";
import { forEachSnapshotLink } from "../engine/snapshot_links.ts";
import { RECORD_ZONES } from "../ondisk/layout.ts";

/** Less than this cannot be worth a pass over the tree. */
const LEAST_FREED_BYTES = 256 * KiB;
/** For each volume, how many nodes had been split when its B-Tree was last packed. */
const packedAt = new WeakMap<Inodes, number>();

/**
 * Frees what it can when space has run out. History is the point of HAMMER, so it goes unasked only
 * with `eagerCleanup`. Otherwise this gathers the holes that files without history have left
 * and, if `isThorough`, first packs the B-Tree's nodes.
 */
export function reclaimSpace(inodes: Inodes, isThorough: boolean): void {
  const { txn, store } = inodes;
  if (txn.options.eagerCleanup && store.hasGarbage) collectGarbage(inodes);
  // The first commit fixes a file system's identity, and a volume's removal is moving data itself.
  if (txn.isFresh || txn.allocator.avoided) return;
  const { counters } = txn.media;
  const packs = isThorough && packedAt.get(inodes) !== counters.splits;
  if (packs) {
    finish(rebalance(inodes, "all", { saturation: 100 }));
    packedAt.set(inodes, counters.splits);
  }
  if (!packs && store.freedBytes < LEAST_FREED_BYTES) return;
  store.freedBytes = 0;
  finish(compact(inodes, RECORD_ZONES));
}

/** Prunes all history that no snapshot or symlink to a TID needs, and gathers the free space. */
export function collectGarbage(inodes: Inodes): CleanupReport {
  const report = finish(collectGarbageInSteps(inodes, true));
  inodes.store.hasGarbage = false;
  inodes.store.freedBytes = 0;
  return report;
}

/**
 * Symlinks are looked for once, in the first step. So unless nothing else runs between the steps
 * (`isAlone`), all history from then on is kept, since a new symlink may name it.
 */
export function* collectGarbageInSteps(inodes: Inodes, isAlone = false): Steps<CleanupReport> {
  const { txn } = inodes;
  txn.commit();
  const before = txn.usage().free;
  reapOrphans(inodes);
  txn.commit();
  const linked = new Set<bigint>();
  forEachSnapshotLink(inodes, (_link, _target, tid) => linked.add(tid));
  const atStart = listPfs(inodes).map((pfs) => ({
    id: pfs.id,
    uuid: pfs.data.unique_uuid.slice(),
    end: lastWhole(inodes, pfs),
  }));
  let pruned = 0;
  for (const { id, uuid, end } of atStart) {
    yield;
    const pfs = findPfs(inodes, id);
    if (!pfs || !equalBytes(pfs.data.unique_uuid, uuid)) continue;
    const last = lastWhole(inodes, pfs);
    const kept = [...linked, ...listSnapshots(inodes, id).map(({ tid }) => tid)];
    const retention = new Retention(kept, [[0n, isAlone || last < end ? last : end]]);
    pruned += (yield* pruneBy(inodes, id, retention)).bytes;
  }
  const { passes } = yield* compact(inodes, RECORD_ZONES);
  return { freedBytes: Math.max(txn.usage().free - before, pruned), passes: 3 + passes };
}
