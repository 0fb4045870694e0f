/** Checks the names of new image files and tars, so that none passes for something that it is not. */
import { InputError } from "../../core/fs/errors.ts";
import { joinPath } from "../../core/fs/names.ts";
import { host } from "../host/host.ts";
import { splitHostPath } from "../host/staging.ts";

const DISK_CONTAINER = /\.(qcow[23]?|qed|vmdk|vdi|vhdx?|avhdx?|vpc|ova|iso|simg|sparseimage)$/i;
const COMPRESSED = /\.(t?gz|t?xz|t?bz2?|t?zstd?|lz4|lzma|t?lz|lzo|br|z|zip|7z|rar)$/i;
const ARCHIVE = /\.(tar|cpio)$/i;
const IMAGE_SUFFIX = String.raw`\.(img|image|raw|disk|bin|fs|hammer2?)`;

/** Throws unless an image file that is made at this path is what its name says. */
export function checkImageName(path: string): void {
  if (path === "-") throw new InputError("an image cannot be written to standard output");
  const [directory, name] = splitHostPath(path);
  const refuse = (problem: string): never => {
    throw new InputError(`${path}: ${problem}`);
  };
  const raw = "only raw images can be made";
  const container = DISK_CONTAINER.exec(name)?.[0];
  if (container) refuse(`${raw}, not ${container}; make a .img and convert it, as with qemu-img`);
  const packed = (COMPRESSED.exec(name) ?? ARCHIVE.exec(name))?.[0];
  if (packed) refuse(`${raw}, not ${packed}; make a .img and pack it afterwards`);
  // A location is cut at ':' or '@' only if no file has the whole name.
  if (!/[:@]/.test(name) || host.lstat(path)) return;
  if (new RegExp(`${IMAGE_SUFFIX}:`, "i").test(name)) {
    refuse("this names several volumes, where one file is wanted");
  }
  const stem = name.split("@")[0];
  const isFileName = new RegExp(`^(?!.*${IMAGE_SUFFIX}@).*${IMAGE_SUFFIX}$`, "is").test(name);
  if (stem === name || (isFileName && host.stat(joinPath(directory, stem))?.type !== "file")) {
    return;
  }
  refuse(
    "this names a PFS, where a whole image is wanted; a new image's PFS is named by its label",
  );
}

/** Throws unless the paths name different files, which need not exist yet. */
export function checkDistinct(paths: readonly string[]): void {
  if (paths.length === 0 || paths.includes("")) throw new InputError("an image needs a name");
  const keys = paths.map((path) => {
    const [parent, name] = splitHostPath(path);
    const existing = host.stat(path);
    const stat = existing ?? host.stat(parent);
    return stat?.ino ? [stat.dev, stat.ino, existing ? "" : name].join() : path;
  });
  const twice = paths.find((_, i) => keys.indexOf(keys[i]) !== i);
  if (twice !== undefined) throw new InputError(`${twice}: the same volume is named twice`);
}

/** Whether a tar at this path is to be gzipped. Throws if its name promises any other packing. */
export function wantsGzip(path: string): boolean {
  const suffix = COMPRESSED.exec(path)?.[0];
  if (suffix === undefined || /gz$/i.test(suffix)) return suffix !== undefined;
  throw new InputError(
    `${path}: a tar is plain or gzipped; for ${suffix}, write to - and use a pipe`,
  );
}
