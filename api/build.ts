/**
 * Whole images: building one from trees, formatting an empty one, and extracting a tree from one.
 *
 * ```ts ignore
 * import { build, extractTar } from "hammerfs/build";
 *
 * await build("disk.img", { from: ["base.img@nightly", "overlay"], owner: "0:0" });
 * await extractTar("disk.img/etc", { file: "etc.tar.gz" });
 * ```
 *
 * @module
 */
export { build, type BuildLocationOptions } from "../backends/images/build.ts";
export type { BuildImageOptions, BuildReport } from "../backends/images/build_image.ts";
export type { TargetOptions } from "../backends/images/build_target.ts";
export {
  extract,
  type ExtractLocationOptions,
  extractTar,
  type ExtractTarOptions,
} from "../backends/images/extract.ts";
export type { ExtractReport } from "../backends/images/extract_image.ts";
export { newfsHammer, newfsHammer2 } from "../backends/images/newfs.ts";
export type { NewfsHammerOptions, NewfsHammerReport } from "../backends/images/newfs_hammer.ts";
export type { NewfsHammer2Options, NewfsHammer2Report } from "../backends/images/newfs_hammer2.ts";
export type { NewfsOptions } from "../backends/images/overwrite.ts";
export type { BuildOptions, Owner } from "../core/tree/build.ts";
export type {
  LossListener,
  TreeChunk,
  TreeEntry,
  TreeEvent,
  TreeSource,
} from "../core/tree/events.ts";
export { type Manifest, parseManifest } from "../core/tree/mtree/parse.ts";
