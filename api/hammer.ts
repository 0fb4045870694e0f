/**
 * Administers HAMMER file systems by their locations, in an image or in a live mount. It does all
 * that the directives of `hammerfs hammer` do. A PFS (pseudo file system) is one of a file system's
 * separate trees, and a TID (transaction id) names a moment in its history.
 *
 * ```ts ignore
 * import { createPfs, prune, reblock, takeSnapshot } from "hammerfs/hammer";
 *
 * await createPfs("disk.img/home", { label: "home" });
 * await takeSnapshot("disk.img/home", { note: "monday" });
 * await prune("disk.img/home");
 * await reblock("disk.img", { allPfs: true, timeoutSeconds: 300, cycleFile: "reblock.cycle" });
 * ```
 *
 * @module
 */
export { abortCleanups } from "../backends/admin/hammer/abort_cleanup.ts";
export {
  cleanup,
  type CleanupOptions,
  type CleanupResult,
} from "../backends/admin/hammer/cleanup.ts";
export {
  editConfig,
  installConfig,
  readConfig,
  writeConfig,
} from "../backends/admin/hammer/config.ts";
export {
  resumePosition,
  type RunOptions,
  type StopOptions,
} from "../backends/admin/hammer/long_run.ts";
export { migrate, type MigrateImageOptions } from "../backends/admin/hammer/migrate.ts";
export {
  createPfs,
  type DestroyedPfs,
  destroyPfs,
  type DestroyPfsOptions,
  downgradePfs,
  type PfsReport,
  pfsStatus,
  updatePfs,
  upgradePfs,
} from "../backends/admin/hammer/pfs.ts";
export {
  prune,
  type PruneResult,
  type PruneRunOptions,
  readPruneRules,
} from "../backends/admin/hammer/prune.ts";
export {
  formatSnapshotTime,
  listSnapshots,
  type ListSnapshotsOptions,
  type RemovedSnapshot,
  removeLinkedSnapshot,
  type RemoveSnapshotOptions,
  removeSnapshots,
  type SnapshotList,
} from "../backends/admin/hammer/snapshots.ts";
export {
  fileSystemInfo,
  readVersion,
  syncTid,
  upgradeVersion,
  type VersionReport,
} from "../backends/admin/hammer/state.ts";
export { strip, type StripOptions } from "../backends/admin/hammer/strip.ts";
export {
  type DatedSnapshotOptions,
  type LinkedSnapshotOptions,
  type NewSnapshot,
  takeDatedSnapshot,
  takeLinkedSnapshot,
  takeSnapshot,
  type TakeSnapshotOptions,
} from "../backends/admin/hammer/take_snapshot.ts";
export {
  dedup,
  type DedupRunOptions,
  rebalance,
  type RebalanceRunOptions,
  reblock,
  type ReblockRunOptions,
} from "../backends/admin/hammer/upkeep.ts";
export {
  addVolume,
  type AddVolumeOptions,
  type ListedVolume,
  listVolumes,
  type ListVolumesOptions,
  removeVolume,
  type RemoveVolumeOptions,
} from "../backends/admin/hammer/volumes.ts";
export { parseRule as parseThinningRule } from "../core/hammer/admin/config_text.ts";
export { freeLevel } from "../core/hammer/admin/reblock.ts";
export type {
  DamagedLink,
  Paced,
  PfsSettings,
  PfsStatus,
  PruneOptions,
  PruneReport,
  ReblockKind,
  RoutineStart,
  TaskReport,
} from "../core/hammer/api.ts";
export type { HammerSummary } from "../core/hammer/inspect/summary.ts";
export { BIG_BLOCK_BYTES, hex64 as formatTid, NODE_BYTES } from "../core/hammer/ondisk/layout.ts";
