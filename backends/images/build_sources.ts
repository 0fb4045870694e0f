/** Opens the sources of a build, which are directories, tars and trees in other images, as one tree. */
import { FsError, InputError } from "../../core/fs/errors.ts";
import type { FileSystem } from "../../core/fs/filesystem.ts";
import { compresses } from "../../core/hammer2/ondisk/data_codec.ts";
import { parseCompression } from "../../core/hammer2/ondisk/modes.ts";
import { KiB } from "../../core/base/size.ts";
import { type BuildOptions, buildVolume, INITIAL_SIZE } from "../../core/tree/build.ts";
import type { DamageListener } from "../../core/fs/damage.ts";
import type { LossListener, TreeEvent, TreeSource } from "../../core/tree/events.ts";
import { readImageTree } from "../../core/tree/image_source.ts";
import { parseEpoch } from "../../core/tree/reproducible.ts";
import { BufferedDevice } from "../../core/device/buffered_device.ts";
import type { BuildTarget } from "./build_target.ts";
import { host } from "../host/host.ts";
import { isAmong, readHostTree } from "../host/read_tree.ts";
import { isLarge, ReadAhead } from "../workers/read_ahead.ts";
import { workerCount, type WorkerOptions } from "../workers/thread.ts";

/** A directory in another file system. */
export interface ImageSource {
  /** The tree that holds it. */
  fs: FileSystem;
  /** Its inode. Default: the root. */
  ino?: number;
  /** Told of each file that is left out as damaged. Default: the build fails at the first. */
  onDamage?: DamageListener;
}

/** A directory, a tar, "-" for a tar on standard input, a tree in an image, or a tree's events. */
export type BuildSource = string | ImageSource | TreeSource;

type Options = Pick<BuildOptions, "type" | "compress" | "sourceDateEpoch" | "onProgress">;

/** Merges the sources into one tree. If the result is a `ReadAhead`, the caller must close it. */
export function openSources(
  from: BuildSource | readonly BuildSource[],
  options: Options & WorkerOptions,
  targets: readonly BuildTarget[],
  onLoss: LossListener,
): TreeSource {
  const sources = listOf(from);
  if (sources.indexOf("-") !== sources.lastIndexOf("-")) {
    throw new InputError("standard input can be only one of the sources");
  }
  const trees = sources.map((source) => openSource(source, targets, onLoss));
  if (trees.length > 1) return mergedAndSorted(trees, options, targets[0]);
  const [path] = sources;
  if (typeof path !== "string") return trees[0] ?? [];
  // An image's layout follows the order of the entries, so a reproducible build must sort a tar's.
  if (!isDirectory(path)) {
    return options.sourceDateEpoch === undefined
      ? trees[0]
      : mergedAndSorted(trees, options, targets[0]);
  }
  const workers = workerCount(options);
  if (workers === 0 || !isLarge(path)) return trees[0];
  const algo = options.type === "hammer" ? 0 : parseCompression(options.compress ?? "lz4");
  const skip = targets.flatMap(({ files }) => files);
  return new ReadAhead({ path, skip, algo: compresses(algo) ? algo : undefined }, workers, onLoss);
}

/** An array is a list of sources, unless it is one tree's events. */
function listOf(from: BuildSource | readonly BuildSource[]): readonly BuildSource[] {
  return Array.isArray(from) && from[0]?.kind === undefined ? from : [from as BuildSource];
}

function isDirectory(path: string): boolean {
  return path !== "-" && host.stat(path)?.type === "directory";
}

/** Refuses a source that is missing, but reads nothing yet. */
function openSource(
  source: BuildSource,
  targets: readonly BuildTarget[],
  onLoss: LossListener,
): TreeSource {
  if (typeof source !== "string") {
    if (Symbol.iterator in source || Symbol.asyncIterator in source) return source;
    const { fs, ino = fs.root, onDamage } = source;
    return readImageTree(fs, ino, { onDamage });
  }
  if (source === "") throw new InputError("the source's name is empty");
  const stat = source === "-" ? undefined : host.stat(source);
  if (source !== "-" && !stat) throw new FsError("ENOENT").during("open", source);
  if (stat?.type !== "directory") return tarTree(source, onLoss);
  const skip = (file: typeof stat): boolean => targets.some(({ files }) => isAmong(file, files));
  if (skip(stat)) throw new InputError(`${source} cannot be both the source and the image`);
  return readHostTree(source, { onLoss, skip });
}

/**
 * Writes the trees one over another into a scratch file system, and reads the result back sorted.
 * A file that a later tree replaces thus takes no room in the image, and leaves no trace there.
 */
async function* mergedAndSorted(
  trees: readonly TreeSource[],
  { sourceDateEpoch, type, onProgress }: Options,
  target: BuildTarget,
): AsyncGenerator<TreeEvent> {
  const epochUs = sourceDateEpoch === undefined ? undefined : parseEpoch(sourceDateEpoch);
  const scratch = target.scratch(INITIAL_SIZE);
  try {
    const device = new BufferedDevice(scratch, { sync: false });
    const { volume } = await buildVolume([device], concatenated(trees), {
      type,
      grow: true,
      dedup: false,
      clock: epochUs === undefined ? undefined : () => epochUs,
      onProgress,
    });
    const fs = volume.mount();
    yield* readImageTree(fs, fs.root);
  } finally {
    scratch.close();
  }
}

async function* concatenated(trees: readonly TreeSource[]): AsyncGenerator<TreeEvent> {
  for (const tree of trees) yield* tree;
}

async function* tarTree(path: string, onLoss: LossListener): AsyncGenerator<TreeEvent> {
  const { readTar } = await import("../../core/tree/tar/read.ts");
  yield* readTar(piecesOf(path), { name: path === "-" ? "standard input" : path, onLoss });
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
