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
export { createMemoryFs } from "./backends/memory_fs.ts";
export type { MemoryFs, MemoryFsOptions, SaveOptions } from "./backends/memory_fs.ts";
export { format, HammerFs, open } from "./core/tree/node/hammer_fs.ts";
export type { MountOptions, UserOptions } from "./core/tree/node/hammer_fs.ts";
export type { FileTree, FlatTree, NodeApi } from "./core/tree/node/types.ts";

// Whole trees, into an image and out of one.
export { buildImage, type BuildImageOptions, type BuildReport } from "./backends/build_image.ts";
export { extractToDirectory, extractToTar } from "./backends/extract_image.ts";
export type { ExtractOptions, ExtractReport } from "./backends/extract_image.ts";
export type { Loss } from "./core/tree/losses.ts";
export { type Manifest, parseManifest } from "./core/tree/mtree/parse.ts";

// Devices.
export type { BlockDevice, Extent } from "./core/device.ts";
export { FaultDevice, type FaultPlan } from "./core/fault_device.ts";
export { FileDevice } from "./backends/file.ts";
export { MemoryDevice } from "./backends/memory.ts";
export { openDevice } from "./backends/open_device.ts";
export { RawDevice } from "./backends/raw.ts";
export { SparseDevice } from "./backends/sparse.ts";
export { SparseDirectoryDevice } from "./backends/sparse_directory.ts";

// Volumes, and files by inode.
export { createVolume, openVolume } from "./core/formats.ts";
export type {
  CheckReport,
  CleanupReport,
  FormatName,
  FormatOptions,
  PfsInfo,
  Problem,
  Volume,
  VolumeInfo,
  VolumeOptions,
} from "./core/volume.ts";
export type {
  Attributes,
  DirectoryEntry,
  FileSystem,
  FileType,
  InodeStat,
  NewInode,
  SpaceUsage,
} from "./core/filesystem.ts";
export { isHammer2 } from "./core/hammer2/api.ts";
export type {
  ClusterLink,
  Hammer2FileSystem,
  Hammer2Volume,
  NewPfsOptions,
  StorageModes,
} from "./core/hammer2/api.ts";

export { FileFlag } from "./core/flags.ts";
export { decodeName, encodeName } from "./core/names.ts";
export {
  CorruptionError,
  DeviceError,
  FsError,
  HammerfsError,
  InputError,
  UnsupportedError,
} from "./core/errors.ts";
