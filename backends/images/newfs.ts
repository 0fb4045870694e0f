/** Creates empty file systems. The code for a format is loaded only when that format is asked for. */
import type { NewfsHammerOptions, NewfsHammerReport } from "./newfs_hammer.ts";
import type { NewfsHammer2Options, NewfsHammer2Report } from "./newfs_hammer2.ts";

/**
 * Creates an empty HAMMER file system on image files or devices, of which the first is the root
 * volume. Without `force` or `confirm`, it refuses any that is not blank.
 */
export async function newfsHammer(
  volumes: string | readonly string[],
  options: NewfsHammerOptions,
): Promise<NewfsHammerReport> {
  return await (await import("./newfs_hammer.ts")).formatHammer(volumes, options);
}

/**
 * Creates an empty HAMMER2 file system on image files or devices. Without `force` or `confirm`, it
 * refuses any that is not blank.
 */
export async function newfsHammer2(
  volumes: string | readonly string[],
  options: NewfsHammer2Options = {},
): Promise<NewfsHammer2Report> {
  return await (await import("./newfs_hammer2.ts")).formatHammer2(volumes, options);
}
