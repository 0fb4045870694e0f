/** Copies a tree out of an image. A damaged file is left out whole, and the rest still comes. */
import { builtin } from "../../core/base/builtin.ts";
import { CorruptionError, DeviceError, hasCode, InputError } from "../../core/fs/errors.ts";
import type { FileSystem } from "../../core/fs/filesystem.ts";
import { joinPath } from "../../core/fs/names.ts";
import { MiB } from "../../core/base/size.ts";
import type { DamageListener } from "../../core/fs/damage.ts";
import type { TreeEvent } from "../../core/tree/events.ts";
import { type ImageTreeOptions, readImageTree } from "../../core/tree/image_source.ts";
import { type Loss, LossTally } from "../../core/tree/losses.ts";
import { TarSink } from "../../core/tree/tar/write.ts";
import { transferTree, type TreeTotals } from "../../core/tree/transfer.ts";
import { host, type HostStat, system } from "../host/host.ts";
import { isAmong } from "../host/read_tree.ts";
import { refuseSpecialAt } from "../host/special_names.ts";
import { splitHostPath, StagedFile } from "../host/staging.ts";
import { closing, writeFully } from "../host/system.ts";
import { HostTreeSink } from "../host/write_tree.ts";
import { wantsGzip } from "./image_name.ts";
import { isOpenImage } from "./open_images.ts";
import { workerCount, type WorkerOptions } from "../workers/thread.ts";
import { isLarge, writeBehind } from "../workers/write_behind.ts";

/** The options of `extractToDirectory` and `extractToTar`. */
export interface ExtractOptions extends WorkerOptions {
  /** The name that the extracted inode gets in the target. Needed unless it is a directory. */
  name?: string;
  /** Host files that must not be replaced. Those that are open as devices never are. */
  protect?: readonly string[];
  /** Told of each file that is left out as damaged. Default: throw at the first. */
  onDamage?: DamageListener;
  /** Hears now and then how much has been copied. */
  onProgress?: (totals: TreeTotals) => void;
  /** Awaited after each MiB or so of a tar, so that a slow reader can hold the walk back. */
  pause?: () => Promise<void>;
}

/** What has been extracted. */
export interface ExtractReport extends TreeTotals {
  /** What the image has and the target cannot hold. */
  losses: Loss[];
}

/** Writes the tree at an inode into a host directory, which is made if it is missing. */
export async function extractToDirectory(
  fs: FileSystem,
  ino: number,
  directory: string,
  options: ExtractOptions = {},
): Promise<ExtractReport> {
  const { name = "", protect = [], onDamage, onProgress } = options;
  const extract = async (treeOptions: ImageTreeOptions): Promise<ExtractReport> => {
    const top = joinPath(directory, name);
    const source = readImageTree(fs, ino, treeOptions);
    const tree = stoppingAtProtected(protect, top, source);
    if (workerCount(options) > 0 && isLarge(fs, ino)) {
      // Several threads may write only where there is nothing to replace or to protect.
      const inParallel = fs.stat(ino).type === "directory" && isMissingOrEmpty(top);
      return writeBehind(inParallel ? source : tree, top, inParallel, onProgress);
    }
    const tally = new LossTally();
    const sink = new HostTreeSink(top, { onLoss: tally.listener });
    try {
      return { ...await transferTree(tree, sink, onProgress), losses: tally.losses };
    } finally {
      sink.abort();
    }
  };
  makeDirectories(name === "" ? splitHostPath(directory)[0] : directory);
  refuseSpecialAt(directory, name);
  try {
    return await extract({});
  } catch (error) {
    // To skip a damaged file whole, a walk must read each large file twice. That is slow, so it is
    // done only in a second attempt, once the image has shown damage.
    if (!onDamage || !(error instanceof CorruptionError || error instanceof DeviceError)) {
      throw error;
    }
    return await extract({ onDamage });
  }
}

/**
 * Writes the tree at an inode as a pax archive: to "-" for standard output, to a file that appears when
 * complete, or to a function that takes each piece. A file whose name ends in .gz or .tgz is gzipped.
 */
export async function extractToTar(
  fs: FileSystem,
  ino: number,
  path: string | ((bytes: Uint8Array) => void),
  options: ExtractOptions = {},
): Promise<ExtractReport> {
  const { name, protect = [], onDamage, onProgress, pause } = options;
  const tally = new LossTally();
  const extract = async (write: (bytes: Uint8Array) => void): Promise<ExtractReport> => {
    let unpaused = 0;
    const counted = (bytes: Uint8Array): void => {
      unpaused += bytes.length;
      write(bytes);
    };
    const tree = readImageTree(fs, ino, { onDamage });
    async function* paced(pause: () => Promise<void>): AsyncGenerator<TreeEvent> {
      for (const event of tree) {
        yield event;
        if (unpaused < MiB) continue;
        unpaused = 0;
        await pause();
      }
    }
    const sink = new TarSink(counted, { top: name, onLoss: tally.listener });
    const totals = await transferTree(pause ? paced(pause) : tree, sink, onProgress);
    return { ...totals, losses: tally.losses };
  };
  if (typeof path === "function") return extract(path);
  if (path === "-" || path === "/dev/stdout") return extract((bytes) => host.writeAll(1, bytes));
  refuseProtected(protect, path, true);
  const type = host.stat(path)?.type ?? "file";
  if (type !== "file" && type !== "character") {
    throw new InputError(`${path} is not a regular file; name one, or redirect the output of -`);
  }
  // Gzip streams may be joined, so each piece is packed by itself.
  const zlib = wantsGzip(path) ? builtin("node:zlib") : undefined;
  const staged = type === "file" ? new StagedFile(path) : undefined;
  const file = staged?.file ?? system().cwd.open(path, { write: true });
  try {
    const report = await extract((bytes) => writeFully(file, zlib?.gzipSync(bytes) ?? bytes));
    staged?.publish({ replace: true });
    return report;
  } finally {
    (staged ?? file).close();
  }
}

/** Makes a host directory and its missing parents. */
export function makeDirectories(path: string): void {
  const [parent] = splitHostPath(path);
  if (parent !== path && !host.stat(parent)) makeDirectories(parent);
  if (!host.stat(path)) system().cwd.mkdir(path, 0o777);
}

function isMissingOrEmpty(path: string): boolean {
  const type = host.lstat(path)?.type;
  if (type !== "directory") return type === undefined;
  try {
    return closing(system().cwd.openDirectory(path), (directory) => directory.list().length === 0);
  } catch (error) {
    if (hasCode(error, "EACCES")) return false;
    throw error;
  }
}

/** Stops before an entry that would take the place of a protected file. */
function* stoppingAtProtected(
  protect: readonly string[],
  top: string,
  tree: Iterable<TreeEvent>,
): Generator<TreeEvent> {
  // A directory that does not exist yet cannot hold a protected file.
  const isNew = host.stat(top) === undefined;
  for (const event of tree) {
    if (!isNew && event.kind === "entry") {
      refuseProtected(protect, joinPath(top, event.path), false);
    }
    yield event;
  }
}

function refuseProtected(protect: readonly string[], path: string, follow: boolean): void {
  const stat = statIfReachable(path, follow);
  if (!stat) return;
  if (isOpenImage(stat) || isAmong(stat, protect.flatMap((other) => host.stat(other) ?? []))) {
    throw new InputError(`${path} is the image being read, and would be overwritten`);
  }
}

function statIfReachable(path: string, follow: boolean): HostStat | undefined {
  try {
    return system().cwd.stat(path, follow);
  } catch (error) {
    if (hasCode(error, "ENOTDIR", "ENAMETOOLONG", "ELOOP", "EACCES")) return undefined;
    throw error;
  }
}
