/** Verifies the file system at a location. */
import { about, FsError } from "../../core/fs/errors.ts";
import type { CheckReport, Volume } from "../../core/fs/volume.ts";
import { host } from "../host/host.ts";
import type { AccessOptions } from "../images/access.ts";
import { mountOfImage, parseImage } from "../images/location.ts";
import { operate } from "../images/operate.ts";
import { partitionOf } from "../images/volumes.ts";
import { workerCount, type WorkerOptions } from "../workers/thread.ts";

/** The options of `checkImage`. */
export interface CheckImageOptions extends AccessOptions, WorkerOptions {
  /** Hears how many bytes have been verified so far. */
  onProgress?: (bytes: number) => void;
}

/**
 * Reads every block of a file system and changes nothing. Damage is reported, not thrown. The
 * location is a whole image or any path in a mount. A mounted image is checked between two of its
 * changes.
 */
export function checkImage(
  location: string,
  options: CheckImageOptions = {},
): Promise<CheckReport> {
  const call = { name: "repair.checkImage", args: [location, options] } as const;
  return operate({ ...call, mountOf: mountOfImage, onlyReads: true }, async (images) => {
    const image = parseImage(location, options);
    const volume = images.volume(image);
    return await checkWithWorkers(image.volumes, volume, options) ??
      about(location, () => volume.check(options.onProgress));
  });
}

/** The report of a large image that is sound. Undefined if one thread must do the whole check. */
async function checkWithWorkers(
  paths: string[],
  volume: Volume,
  options: CheckImageOptions,
): Promise<CheckReport | undefined> {
  const workers = workerCount(options);
  if (workers === 0 || volume.type !== "hammer2" || options.header !== undefined) return undefined;
  const { checkInShares, isWorthSharing } = await import("../workers/shared_check.ts");
  try {
    if (!paths.every(host.stat) || !isWorthSharing(volume.info())) return undefined;
  } catch (error) {
    if (error instanceof FsError) return undefined;
    throw error;
  }
  const partition = paths.map((path) => partitionOf(path, options));
  return await checkInShares({ paths, partition }, workers, options.onProgress);
}
