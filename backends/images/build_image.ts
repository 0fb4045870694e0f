/** Builds an image on the host, which appears whole or not at all. */
import { TABLE_BYTES } from "../../core/disk/new_disk.ts";
import { FsError, hasCode, InputError } from "../../core/fs/errors.ts";
import { formatSize, parseSize } from "../../core/base/size.ts";
import { type BuildOptions, buildVolume, INITIAL_SIZE } from "../../core/tree/build.ts";
import { type Loss, LossTally } from "../../core/tree/losses.ts";
import type { TreeTotals } from "../../core/tree/transfer.ts";
import type { VolumeInfo } from "../../core/fs/volume.ts";
import { type BuildSource, openSources } from "./build_sources.ts";
import { BuildTarget, type RecordedStep, type TargetOptions } from "./build_target.ts";
import { checkDistinct } from "./image_name.ts";
import { ReadAhead } from "../workers/read_ahead.ts";
import type { WorkerOptions } from "../workers/thread.ts";

/** The options of `buildImage`. */
export interface BuildImageOptions
  extends Omit<BuildOptions, "grow" | "onLoss" | "packedAhead">, TargetOptions, WorkerOptions {
  /** One source, or several to merge in order, of which the later wins. Default: nothing. */
  from?: BuildSource | readonly BuildSource[];
  /** One size for every volume, or one each. Default: enough, with room to spare. */
  size?: number | string | readonly (number | string)[];
  /** Fill this partition, such as "2" or "1d", and keep the rest of the disk. Or one for each path. */
  partition?: string | readonly (string | undefined)[];
  /** Wait until the image is durable. Default: true. */
  sync?: boolean;
}

/** What a build has stored, and what it has made. */
export interface BuildReport extends TreeTotals {
  /** The new file system. */
  info: VolumeInfo;
  /** What the source has and the format cannot hold, or DragonFly cannot read. */
  losses: Loss[];
  /** What a user should hear about the new file system. */
  warnings: readonly string[];
}

/**
 * Builds a file system in image files or on block devices, one for each volume. Whatever they held
 * before stays locked and unchanged until the whole file system has been built.
 */
export async function buildImage(
  paths: string | readonly string[],
  options: BuildImageOptions = {},
): Promise<BuildReport> {
  const { sync = true, partition } = options;
  const volumes = [paths].flat();
  checkDistinct(volumes);
  const tally = new LossTally();
  const targets: BuildTarget[] = [];
  let ahead: ReadAhead | undefined;
  try {
    for (const [i, path] of volumes.entries()) {
      const choice = typeof partition === "string" ? partition : partition?.[i];
      targets.push(new BuildTarget(path, options, choice));
    }
    const sizes = sizesOf(targets, options.size);
    for (const target of targets) await target.claim();
    const initial = INITIAL_SIZE + (options.partitionTable ? TABLE_BYTES : 0);
    const steps: RecordedStep[] = [];
    const devices = targets.map((target, i) => target.stage(sizes[i] ?? initial, steps));
    const source = openSources(options.from ?? [], options, targets, tally.listener);
    if (source instanceof ReadAhead) ahead = source;
    const grow = sizes[0] === undefined;
    const built = await buildVolume(devices, source, {
      ...options,
      grow,
      onLoss: tally.listener,
      packedAhead: ahead?.packedAhead,
    });
    built.volume.commit();
    const info = built.volume.info();
    BuildTarget.publish(targets, steps, info, sync);
    return { ...built.totals, info, losses: tally.losses, warnings: built.volume.warnings };
  } catch (error) {
    if (!options.partitionTable || !hasCode(error, "ENOSPC")) throw error;
    if (!error.reason.startsWith("the tree does not fit")) throw error;
    throw new FsError("ENOSPC", `${error.reason}; add ${formatSize(TABLE_BYTES)} for the table`);
  } finally {
    await ahead?.close();
    for (const target of targets) target.close();
  }
}

/** The size of each volume. It is undefined for a single volume that is to grow as it is filled. */
function sizesOf(targets: BuildTarget[], size: BuildImageOptions["size"]): (number | undefined)[] {
  const given = [size ?? []].flat().map(parseSize);
  if (given.length > 1 && given.length !== targets.length) {
    throw new InputError(`${given.length} sizes are given for ${targets.length} volume(s)`);
  }
  return targets.map(({ path, fixedSize }, i) => {
    const wanted: number | undefined = given[i] ?? given[0];
    // An old header beyond the end of a smaller file system could be taken for newer than ours.
    if (fixedSize !== undefined && (wanted ?? fixedSize) !== fixedSize) {
      throw new InputError(
        `${path} is a device of ${formatSize(fixedSize)}, all of which is used; give no size`,
      );
    }
    if (targets.length === 1 || (fixedSize ?? wanted) !== undefined) return fixedSize ?? wanted;
    throw new InputError("several volumes need a size: one for all, or one each as in 1G,512M");
  });
}
