/** Builds an image from sources that may themselves be locations in other images. */
import { FsError, hasCode, InputError } from "../../core/fs/errors.ts";
import type { Owner } from "../../core/tree/build.ts";
import { isRemoteDisk, leadingRemoteDisk } from "../cluster/address.ts";
import { host } from "../host/host.ts";
import type { AccessOptions } from "./access.ts";
import type { BuildImageOptions, BuildReport } from "./build_image.ts";
import type { BuildSource } from "./build_sources.ts";
import { type Images, withImages } from "./images.ts";
import { asLocation } from "./location.ts";
import { damageListener, warnOfLosses } from "./reporting.ts";
import { partitionOf } from "./volumes.ts";

/** The options of `build`. A damaged file in a source is given to `onError`, and left out. */
export interface BuildLocationOptions
  extends AccessOptions, Omit<BuildImageOptions, keyof AccessOptions | "from" | "owner"> {
  /**
   * A host directory, a tar, "-" for a tar on standard input, or the location of a directory. Several
   * are merged in order, and the later wins. Default: nothing.
   */
  from?: string | readonly string[];
  /** The owner of every file, which may be written as "UID:GID". The manifest can name another. */
  owner?: Owner | string;
}

/**
 * Builds a file system at `VOLUME[:VOLUME…]`, which appears whole or not at all. It refuses a target
 * that is mounted or in use, and without `force` or `confirm` one that is not blank. `onWarning` hears
 * the report's losses and warnings.
 */
export async function build(
  image: string,
  options: BuildLocationOptions = {},
): Promise<BuildReport> {
  const [{ buildImage }, { parseOwner }] = await Promise.all([
    import("./build_image.ts"),
    import("../../core/tree/build.ts"),
  ]);
  const paths = volumesOf(image);
  const owner = typeof options.owner === "string" ? parseOwner(options.owner) : options.owner;
  return await withImages(options, async (images) => {
    const from = [options.from ?? []].flat().map((text) => sourceOf(text, images));
    const readsImage = from.some((source) => typeof source === "object");
    // A new image has no partitions, so the choice of one is then meant for the source.
    const partition = paths.map((path) =>
      readsImage && !exists(path) ? undefined : partitionOf(path, options)
    );
    const report = await buildImage(paths, {
      ...options,
      header: undefined,
      from,
      owner,
      partition,
    });
    warnOfLosses(report.losses, options);
    for (const warning of report.warnings) options.onWarning?.(warning);
    return report;
  });
}

function sourceOf(text: string, images: Images): BuildSource {
  const location = text === "-" ? undefined : asLocation(text);
  if (!location) return text;
  const { fs, ino, type } = images.resolve(location);
  if (type !== "directory") throw new FsError("ENOTDIR").during("open", text);
  return { fs, ino, onDamage: damageListener(text, images.options) };
}

/** Colons separate volumes, except within the name of a file or a directory that exists. */
function volumesOf(text: string): string[] {
  const parts = text.split(":");
  const volumes: string[] = [];
  while (parts.length > 0) {
    const remote = leadingRemoteDisk(parts.join(":"));
    if (!remote && parts[1]?.startsWith("//") && !exists(parts[0])) {
      throw new InputError(`${text}: an image cannot be built at a ${parts[0]}:// address`);
    }
    let count = remote?.split(":").length ?? parts.length;
    for (; !remote && count > 1; count--) {
      const name = parts.slice(0, count).join(":");
      if (exists(name.replace(/(:[^:/\\]*[/\\])[^:]*$/, "$1"))) break;
    }
    volumes.push(parts.splice(0, count).join(":"));
  }
  return volumes;
}

function exists(path: string): boolean {
  try {
    return isRemoteDisk(path) || host.lstat(path) !== undefined;
  } catch (error) {
    if (hasCode(error, "ENOTDIR", "ENAMETOOLONG")) return false;
    throw error;
  }
}
