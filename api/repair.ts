/**
 * Damaged file systems, by their locations: finding the damage, mending it, and saving the files.
 *
 * ```ts ignore
 * import { checkImage, repairImage, rescueImage } from "hammerfs/repair";
 *
 * if (!(await checkImage("disk.img")).clean) {
 *   await rescueImage("disk.img", "saved");
 *   await repairImage("disk.img");
 * }
 * ```
 *
 * @module
 */
export { checkImage, type CheckImageOptions } from "../backends/repair/check.ts";
export {
  repairImage,
  type RepairImageOptions,
  type RepairReport,
} from "../backends/repair/repair.ts";
export { rescueImage, type RescueImageOptions } from "../backends/repair/rescue.ts";
export type { CheckReport, Problem } from "../core/fs/volume.ts";
export type { RescuedFile, RescueReport } from "../core/rescue/report.ts";
export { describeLoss } from "../core/tree/losses.ts";
