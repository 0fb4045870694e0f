/** Builds an image on the host, which appears whole or not at all. */
import { TABLE_BYTES } from "../core/disk/new_disk.ts";
import { FsError, hasCode, InputError } from "../core/errors.ts";
import { compresses } from "../core/hammer2/data_codec.ts";
import { parseCompression } from "../core/hammer2/modes.ts";
import { formatSize, KiB, MiB, parseSize } from "../core/size.ts";
import { type BuildOptions, buildVolume, INITIAL_SIZE } from "../core/tree/build.ts";
import type { LossListener, TreeEvent, TreeSource } from "../core/tree/events.ts";
import { readImageTree } from "../core/tree/image_source.ts";
import { type Loss, LossTally } from "../core/tree/losses.ts";
import { parseEpoch } from "../core/tree/reproducible.ts";
import type { TreeTotals } from "../core/tree/transfer.ts";
import type { VolumeInfo } from "../core/volume.ts";
import { BufferedDevice } from "./buffered.ts";
import { BuildTarget, type Step, type TargetOptions } from "./build_target.ts";
import { host } from "./host/host.ts";
import { isAmong, readHostTree } from "./host/read_tree.ts";
import { splitHostPath } from "./host/staging.ts";
import { isLarge, ReadAhead } from "./workers/read_ahead.ts";
import { workerCount, type WorkerOptions } from "./workers/thread.ts";

export interface BuildImageOptions
  extends Omit<BuildOptions, "grow" | "onLoss" | "packedAhead">, TargetOptions, WorkerOptions {
  /** A directory, a tar, "-" for a tar on standard input, or a tree's events. Default: nothing. */
  from?: string | TreeSource;
  /** One size for every volume, or one each. Default: enough, with room to spare. */
  size?: number | string | readonly (number | string)[];
  /** Fill this partition, such as "2" or "1d", and keep the rest of the disk. Or one for each path. */
  partition?: string | readonly (string | undefined)[];
  /** Wait until the image is durable. Default: true. */
  sync?: boolean;
}

export interface BuildReport extends TreeTotals {
  info: VolumeInfo;
  /** What the source has and the format cannot hold. */
  losses: Loss[];
  /** What a user should hear about the new file system. */
  warnings: readonly string[];
}

/**
 * Builds a file system in image files or on block devices, one for each volume. Until all of it is
 * built, what was there before is locked and unchanged.
 */
export async function buildImage(
  paths: string | readonly string[],
  options: BuildImageOptions = {},
): Promise<BuildReport> {
  const { sync = true, partition } = options;
  const tally = new LossTally();
  const targets: BuildTarget[] = [];
  let ahead: ReadAhead | undefined;
  try {
    for (const [i, path] of distinct([paths].flat()).entries()) {
      const choice = typeof partition === "string" ? partition : partition?.[i];
      targets.push(new BuildTarget(path, options, choice));
    }
    const sizes = sizesOf(targets, options.size);
    for (const target of targets) await target.claim();
    const initial = INITIAL_SIZE + (options.partitionTable ? TABLE_BYTES : 0);
    const steps: Step[] = [];
    const devices = targets.map((target, i) => target.stage(sizes[i] ?? initial, steps));
    const source = openSource(options, targets, tally.listener);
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
    targets.forEach((target, id) => target.finish(info, id));
    const buffer = new Uint8Array(MiB);
    for (const target of targets) target.prepare(sync);
    for (const step of steps) step.target.replay(step, buffer, sync);
    for (const target of targets) target.publish(sync);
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

function distinct(paths: string[]): string[] {
  if (paths.length === 0 || paths.includes("")) throw new InputError("an image needs a name");
  const keys = paths.map((path) => {
    const [parent, name] = splitHostPath(path);
    const existing = host.stat(path);
    const stat = existing ?? host.stat(parent);
    return stat?.ino ? [stat.dev, stat.ino, existing ? "" : name].join() : path;
  });
  const twice = paths.find((_, i) => keys.indexOf(keys[i]) !== i);
  if (twice !== undefined) throw new InputError(`${twice}: the same volume is named twice`);
  return paths;
}

/** Undefined stands for a lone volume that is to grow. */
function sizesOf(targets: BuildTarget[], size: BuildImageOptions["size"]): (number | undefined)[] {
  const given = [size ?? []].flat().map(parseSize);
  if (given.length > 1 && given.length !== targets.length) {
    throw new InputError(`${given.length} sizes are given for ${targets.length} volume(s)`);
  }
  return targets.map(({ path, fixedSize }, i) => {
    const wanted: number | undefined = given[i] ?? given[0];
    // An old header beyond the end of a smaller file system could outvote the new ones.
    if (fixedSize !== undefined && (wanted ?? fixedSize) !== fixedSize) {
      throw new InputError(
        `${path} is a device of ${formatSize(fixedSize)}, all of which is used; give no size`,
      );
    }
    if (targets.length === 1 || (fixedSize ?? wanted) !== undefined) return fixedSize ?? wanted;
    throw new InputError("several volumes need a size: one for all, or one each as in 1G,512M");
  });
}

function openSource(
  options: BuildImageOptions,
  targets: BuildTarget[],
  onLoss: LossListener,
): TreeSource {
  const { from = [] } = options;
  if (typeof from !== "string") return from;
  if (from === "") throw new InputError("the source's name is empty");
  const stat = from === "-" ? undefined : host.stat(from);
  if (from !== "-" && !stat) throw new FsError("ENOENT").during("open", from);
  if (stat?.type !== "directory") return tarTree(from, options, targets[0], onLoss);
  const skip = targets.flatMap(({ files }) => files);
  if (isAmong(stat, skip)) throw new InputError(`${from} cannot be both the source and the image`);
  const workers = workerCount(options);
  if (workers === 0 || !isLarge(from)) {
    return readHostTree(from, {
      onLoss,
      skip: (stat) => isAmong(stat, skip),
    });
  }
  const algo = options.type === "hammer" ? 0 : parseCompression(options.compress ?? "lz4");
  const job = { path: from, skip, algo: compresses(algo) ? algo : undefined };
  return new ReadAhead(job, workers, onLoss);
}

async function* tarTree(
  path: string,
  { sourceDateEpoch, type, onProgress }: BuildImageOptions,
  target: BuildTarget,
  onLoss: LossListener,
): AsyncGenerator<TreeEvent> {
  const { readTar } = await import("../core/tree/tar/read.ts");
  const tree = readTar(piecesOf(path), { name: path === "-" ? "standard input" : path, onLoss });
  if (sourceDateEpoch === undefined) return yield* tree;
  // The layout follows the order of the entries, so a scratch file system sorts them first.
  const epochUs = parseEpoch(sourceDateEpoch);
  const scratch = target.scratch(INITIAL_SIZE);
  try {
    const { volume } = await buildVolume([new BufferedDevice(scratch, { sync: false })], tree, {
      type,
      grow: true,
      dedup: false,
      clock: () => epochUs,
      onProgress,
    });
    const fs = volume.mount();
    yield* readImageTree(fs, fs.root);
  } finally {
    scratch.close();
  }
}

function* piecesOf(path: string): Generator<Uint8Array> {
  const input = host.openInput(path);
  try {
    const buffer = new Uint8Array(256 * KiB);
    for (let length; (length = input.read(buffer)) > 0;) yield buffer.subarray(0, length);
  } finally {
    input.close();
  }
}
