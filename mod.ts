/**
 * DragonFly BSD's file systems as a library: in memory, in image files, or on any block device.
 *
 * ```ts
 * import assert from "node:assert";
 * import { createMemoryFs } from "hammerfs";
 *
 * const fs = createMemoryFs({ type: "hammer2", size: "1G", files: { "/etc/motd": "hi\n" } });
 * const copy = fs.fork();
 * copy.writeFileSync("/etc/motd", "bye\n");
 * assert.equal(fs.readFileSync("/etc/motd", "utf8"), "hi\n");
 * ```
 *
 * @module
 */

// Files by path, as in node:fs.
export { createMemoryFs } from "./backends/images/memory_fs.ts";
export type { MemoryFs, MemoryFsOptions, SaveOptions } from "./backends/images/memory_fs.ts";
export { format, HammerFs, open } from "./core/node_fs/hammer_fs.ts";
export type { MountOptions, UserOptions } from "./core/node_fs/hammer_fs.ts";
export type { FileTree, FlatTree, NodeApi } from "./core/node_fs/types.ts";

// Whole trees, into an image and out of one.
export {
  buildImage,
  type BuildImageOptions,
  type BuildReport,
} from "./backends/images/build_image.ts";
export type { BuildSource, ImageSource } from "./backends/images/build_sources.ts";
export type { DamageListener } from "./core/fs/damage.ts";
export { extractToDirectory, extractToTar } from "./backends/images/extract_image.ts";
export type { ExtractOptions, ExtractReport } from "./backends/images/extract_image.ts";
export type { TreeChunk, TreeEntry, TreeEvent, TreeSink } from "./core/tree/events.ts";
export type { TargetOptions } from "./backends/images/build_target.ts";
export type { BuildOptions, Owner } from "./core/tree/build.ts";
export type { LossListener, TreeSource } from "./core/tree/events.ts";
export type { TreeTotals } from "./core/tree/transfer.ts";
export type { Loss } from "./core/tree/losses.ts";
export { type Manifest, type ManifestEntry, parseManifest } from "./core/tree/mtree/parse.ts";
export type { WorkerOptions } from "./backends/workers/thread.ts";

// Devices.
export type { BlockDevice, Extent } from "./core/device/device.ts";
export { FaultDevice, type FaultPlan } from "./core/device/fault_device.ts";
export { FileDevice } from "./backends/devices/file.ts";
export { MemoryDevice } from "./backends/devices/memory.ts";
export { openDevice, type OpenDeviceOptions } from "./backends/devices/open_device.ts";
export { RawDevice } from "./backends/devices/raw.ts";
export { SparseDevice } from "./backends/devices/sparse.ts";
export { SparseDirectoryDevice } from "./backends/devices/sparse_directory.ts";
export { BufferedDevice } from "./core/device/buffered_device.ts";

// Partitioned disks.
export type { Content } from "./core/disk/content.ts";
export { type Disk, type Partition, readDisk } from "./core/disk/disk.ts";
export { type FindOptions, findVolumes } from "./core/disk/find.ts";
export type { TableType } from "./core/disk/table.ts";

// Volumes, and files by inode.
export { createVolume, type OpenOptions, openVolume } from "./core/formats.ts";
export type {
  CheckReport,
  CleanupReport,
  FormatName,
  FormatOptions,
  PfsInfo,
  Problem,
  Snapshot,
  Volume,
  VolumeInfo,
  VolumeOptions,
} from "./core/fs/volume.ts";
export type { SpecialNames } from "./core/fs/suffix.ts";
export type { UuidSource } from "./core/base/uuid.ts";
export type {
  Attributes,
  DirectoryEntry,
  FileSystem,
  FileType,
  InodeStat,
  NewInode,
  SpaceUsage,
} from "./core/fs/filesystem.ts";

// Damaged file systems.
export { planRepair } from "./core/repair.ts";
export type { RepairAction, RepairOptions, RepairPlan } from "./core/repair.ts";
export { rescue, type RescueOptions } from "./core/rescue/rescue.ts";
export { rescueToDirectory } from "./backends/images/rescue_image.ts";
export type { RescueSink } from "./core/rescue/output.ts";
export type { ScanScope } from "./core/rescue/remains.ts";
export type { RescuedFile, RescueReport, RescueStatus } from "./core/rescue/report.ts";
export type { VersionQuery } from "./core/hammer2/rescue/versions.ts";

// HAMMER's history, administration and mirrors.
export * from "./core/hammer/api.ts";
export { administer } from "./backends/admin/hammer/administer.ts";
export { migrateToHammer2, sizeForMigration } from "./core/migrate/migrate.ts";
export type { MigrateOptions, MigrationReport } from "./core/migrate/migrate.ts";
export { stripHammer } from "./core/hammer/admin/devices.ts";
export type { StripListener } from "./core/hammer/admin/strip.ts";
export { finish, type Steps } from "./core/base/steps.ts";
export {
  mirrorCopy,
  mirrorDump,
  mirrorRead,
  MirrorStreamError,
  mirrorWrite,
} from "./core/hammer/mirror/streams.ts";
export type {
  MirrorEnd,
  MirrorFrame,
  MirrorKey,
  MirrorOptions,
  MirrorReadOptions,
  MirrorRecord,
  MirrorReport,
  MirrorWriteOptions,
} from "./core/hammer/mirror/streams.ts";
export type { SendOptions } from "./core/hammer/mirror/send.ts";

// HAMMER2's administration and clusters.
export { isHammer2 } from "./core/hammer2/api.ts";
export type {
  ClusterLink,
  Hammer2FileSystem,
  Hammer2Volume,
  LocalSyncOptions,
  NewPfsOptions,
  StorageModes,
  SyncOptions,
  SyncReport,
} from "./core/hammer2/api.ts";
export { syncPfs } from "./core/hammer2/mirror/sync.ts";
export { initKeys } from "./backends/cluster/config.ts";
export { type PeerSyncOptions, syncPfsFromPeer } from "./backends/cluster/peer.ts";
export { mountPfs, openRemoteDisk, type PeerOptions } from "./backends/cluster/remote.ts";
export type { ImageExport } from "./backends/cluster/served_image.ts";
export { type Service, type ServiceOptions, startService } from "./backends/cluster/service.ts";
export type { RemoteDiskOptions } from "./core/dmsg/remote_disk.ts";

export { FileFlag } from "./core/fs/flags.ts";
export { decodeName, encodeName } from "./core/fs/names.ts";
export {
  CorruptionError,
  DeviceError,
  type ErrorCode,
  FsError,
  HammerfsError,
  InputError,
  UnsupportedError,
} from "./core/fs/errors.ts";
