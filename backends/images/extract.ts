/** Copies the tree at a location to a host directory or a tar. */
import { InputError } from "../../core/fs/errors.ts";
import type { FileSystem } from "../../core/fs/filesystem.ts";
import { splitPath } from "../../core/fs/names.ts";
import type { TreeTotals } from "../../core/tree/transfer.ts";
import { host } from "../host/host.ts";
import type { WorkerOptions } from "../workers/thread.ts";
import { type AccessOptions, hostPath } from "./access.ts";
import type { ExtractOptions, ExtractReport } from "./extract_image.ts";
import type { Images } from "./images.ts";
import { operate } from "./operate.ts";
import { damageListener, warnOfLosses } from "./reporting.ts";

/**
 * The options of `extract`. A damaged file is given to `onError`, and left out whole. `onWarning`
 * hears the report's losses.
 */
export interface ExtractLocationOptions extends AccessOptions, WorkerOptions {
  /** Hears now and then how much has been copied. */
  onProgress?: (totals: TreeTotals) => void;
}

/** The options of `extractTar`, which needs either `file` or `onData`. */
export interface ExtractTarOptions extends ExtractLocationOptions {
  /** The host file, which appears when complete, or "-" for standard output. A .gz or .tgz is gzipped. */
  file?: string;
  /** Gets the bytes in order, a piece at a time. A piece is valid only during the call. */
  onData?: (bytes: Uint8Array) => void;
}

/**
 * Copies a tree into a host directory, which is made if it is missing. It never writes outside that
 * directory, whatever names and symlinks the image holds.
 */
export async function extract(
  location: string,
  directory: string,
  options: ExtractLocationOptions = {},
): Promise<ExtractReport> {
  if (directory === "") throw new InputError("the directory's name is empty");
  const args = [location, directory, options] as const;
  return await operate(
    { name: "build.extract", args, onlyReads: true, hostPaths: [directory] },
    async (images) => {
      const { extractToDirectory } = await import("./extract_image.ts");
      const to = hostPath(directory, options);
      return extractWith(images, location, (fs, ino, how) => extractToDirectory(fs, ino, to, how));
    },
  );
}

/** Writes a tree as a tar in the pax format, in memory that does not depend on its size. */
export async function extractTar(
  location: string,
  options: ExtractTarOptions,
): Promise<ExtractReport> {
  const { file, onData } = options;
  const target = file ?? onData;
  if (!target || (file && onData)) throw new InputError("a tar needs either a file or onData");
  // A mount's server has another standard output than its caller, and so sends the bytes back.
  if (file === "-" || file === "/dev/stdout") {
    const onData = (bytes: Uint8Array): void => host.writeAll(1, bytes);
    return extractTar(location, { ...options, file: undefined, onData });
  }
  const args = [location, options] as const;
  return await operate(
    { name: "build.extractTar", args, onlyReads: true, hostPaths: file ? [file] : [] },
    async (images) => {
      const { extractToTar } = await import("./extract_image.ts");
      const to = typeof target === "string" ? hostPath(target, options) : target;
      return extractWith(images, location, (fs, ino, how) => extractToTar(fs, ino, to, how));
    },
  );
}

async function extractWith(
  images: Images,
  text: string,
  write: (fs: FileSystem, ino: number, options: ExtractOptions) => Promise<ExtractReport>,
): Promise<ExtractReport> {
  const location = images.locate(text);
  const { fs, ino, type } = images.resolve(location, { follow: false });
  const report = await write(fs, ino, {
    ...images.options,
    name: type === "directory" ? undefined : splitPath(location.path)[1],
    protect: location.volumes,
    pause: images.server && (() => images.pause()),
    onDamage: damageListener(text, images.options),
  });
  warnOfLosses(report.losses, images.options);
  return report;
}
