/**
 * Finds what a location means to HAMMER's administration: a volume, a PFS (pseudo file system, one
 * of a volume's separate trees), a directory, or the place of a symlink.
 */
import { about, FsError, InputError } from "../../../core/fs/errors.ts";
import { parseSuffix } from "../../../core/fs/suffix.ts";
import type { Directory, LinkPlace } from "../../../core/hammer/admin/links.ts";
import { linkedPfs } from "../../../core/hammer/admin/pfs_life.ts";
import type { HammerFileSystem } from "../../../core/hammer/api.ts";
import { getPfs, listPfs } from "../../../core/hammer/engine/pfs.ts";
import { HammerVolume } from "../../../core/hammer/volume.ts";
import { type AccessOptions, type Location, serverOf } from "../../images/access.ts";
import type { Images } from "../../images/images.ts";
import { asLocation, mountOfLocation, parseLocation } from "../../images/location.ts";
import { operate, type Operation } from "../../images/operate.ts";

/** The PFS that a location names or lies in. */
export interface Target {
  volume: HammerVolume;
  /** The tree that the location's path counts from, which may be that of another PFS. */
  fs: HammerFileSystem;
  pfs: number;
  /** The symlink to the PFS, if the location names that. */
  link?: LinkPlace;
}

type PfsAction<T> = (target: Target, images: Images, location: Location) => T | Promise<T>;

/** The volume of a location. Throws if it is HAMMER2. */
export function hammerAt(images: Images, location: Location): HammerVolume {
  const volume = images.volume(location);
  if (volume instanceof HammerVolume) return volume;
  throw new InputError(`${location.text} is HAMMER2, and this is for HAMMER`);
}

/** The last name of a location, which is not followed and need not exist. */
export function placeAt(images: Images, location: Location): LinkPlace {
  hammerAt(images, location);
  const { fs, directory, name } = images.resolveParent(location);
  return { fs: fs as HammerFileSystem, directory, name };
}

export function directoryAt(images: Images, location: Location): Directory {
  hammerAt(images, location);
  const { fs, ino, type } = images.resolve(location);
  if (type !== "directory") throw new FsError("ENOTDIR").during("open", location.text);
  return { fs: fs as HammerFileSystem, directory: ino };
}

/** The PFS that holds a location. A slave can be named before it has a root directory. */
export function pfsAt(images: Images, location: Location): Target {
  const volume = hammerAt(images, location);
  return about(location.text, () => {
    const fs = images.mount(location) as HammerFileSystem;
    const mounted = listPfs(volume.inodes).find(({ name }) => name === fs.name);
    if (mounted && /^\/+$/.test(location.path)) return { volume, fs, pfs: mounted.id };
    const place = placeAt(images, location);
    const linked = linkedPfs(place);
    const named = linked ?? parseSuffix(place.name)?.pfs;
    const pfs = getPfs(volume.inodes, named ?? fs.identify(images.resolve(location).ino).pfs).id;
    return { volume, fs, pfs, link: linked === undefined ? undefined : place };
  });
}

/** Runs `body` on the PFS of a location. A file error that names no path is given the location's. */
export async function withPfs<T>(
  images: Images,
  text: string,
  access: "read" | "write",
  body: PfsAction<T>,
): Promise<T> {
  const location = images.locate(text, access);
  try {
    return await body(pfsAt(images, location), images, location);
  } catch (error) {
    if (error instanceof FsError) error.path ??= text;
    throw error;
  }
}

/** `operate` and `withPfs` in one, for a function whose first argument is its location. */
export function operateOnPfs<T>(
  operation: Operation<[string, ...unknown[]]>,
  access: "read" | "write",
  body: PfsAction<T>,
): Promise<T> {
  return operate(operation, (images) => withPfs(images, operation.args[0], access, body));
}

/** False for a host path that is neither in an image nor in a mount. */
export function isLocation(text: string, options: AccessOptions): boolean {
  const found = serverOf(options)?.locate(text) ?? mountOfLocation(text, options);
  return (found ?? asLocation(text, options)) !== undefined;
}

/** Throws if a location names no image. For use before reading what may be standard input. */
export function checkLocation(text: string, options: AccessOptions): void {
  if (!mountOfLocation(text, options)) parseLocation(text, options);
}
