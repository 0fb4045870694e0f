/**
 * Files and trees by their locations. A location is `VOLUME[:VOLUME…][@PFS][/PATH]`, where a PFS is
 * one of an image's separate trees or a snapshot, or else a path in a mount.
 *
 * ```ts ignore
 * import { compare, copy } from "hammerfs/files";
 *
 * await copy("notes.txt", "disk.img/etc/");
 * console.log(await compare("disk.img@nightly", "disk.img"));
 * ```
 *
 * @module
 */
export { compare, type CompareOptions } from "../backends/files/compare.ts";
export type { CopyOptions } from "../backends/files/copy_sources.ts";
export {
  copy,
  link,
  type LinkOptions,
  mkdir,
  type MkdirOptions,
  move,
  type MoveOptions,
  remove,
  type RemoveOptions,
} from "../backends/files/edit.ts";
export { type ImageInfo, info, type NamedDisk } from "../backends/files/info.ts";
export { list, type ListEntry, type ListOptions } from "../backends/files/list.ts";
export {
  type OpenLocation,
  openLocation,
  type OpenLocationOptions,
} from "../backends/files/open.ts";
export { readFiles, type ReadFilesOptions } from "../backends/files/read.ts";
export type { TransferOptions, TransferReport } from "../backends/files/target.ts";
export type { InodeStat } from "../core/fs/filesystem.ts";
export type { VolumeInfo } from "../core/fs/volume.ts";
export type { Aspect, Difference } from "../core/tree/diff.ts";
export type { TreeTotals } from "../core/tree/transfer.ts";
