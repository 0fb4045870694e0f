/** From what the user typed to a PFS, a directory, or the place of a link. */
import type { Directory, LinkPlace } from "../../core/hammer/admin/links.ts";
import { FsError, InputError } from "../../core/fs/errors.ts";
import { linkedPfs } from "../../core/hammer/admin/pfs_life.ts";
import type { HammerFileSystem } from "../../core/hammer/api.ts";
import { getPfs } from "../../core/hammer/engine/pfs.ts";
import { parseSuffix } from "../../core/fs/suffix.ts";
import type { HammerVolume } from "../../core/hammer/volume.ts";
import type { Call } from "../framework/command.ts";
import { type Images, withImages } from "../images.ts";
import { asLocation, isInMount, type Location, parseLocation } from "../location.ts";
import { about } from "../framework/output.ts";
import { hammerAt } from "./past.ts";

export interface Target {
  volume: HammerVolume;
  /** What the location's path counts from, which may be another PFS. */
  fs: HammerFileSystem;
  pfs: number;
  /** The symlink to the PFS, if the location names that. */
  link?: LinkPlace;
}

/** The operands or, as on DragonFly, the working directory, which must then be in a mount. */
export function operandsOrHere(call: Call): readonly string[] {
  return call.operands.length > 0 ? call.operands : [here()];
}

export function here(): string {
  if (isInMount(".")) return ".";
  throw new InputError("the working directory is in no HAMMER mount; name an image");
}

/** Undefined for a host path that is neither in an image nor in a mount. */
export function locationIfAny(text: string): Location | undefined {
  return isInMount(text) ? parseLocation(text) : asLocation(text);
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
    const mounted = volume.listPfs().find(({ name }) => name === fs.name);
    if (mounted && /^\/+$/.test(location.path)) return { volume, fs, pfs: mounted.id };
    const place = placeAt(images, location);
    const linked = linkedPfs(place);
    const named = linked ?? parseSuffix(place.name)?.pfs;
    const pfs = getPfs(volume.inodes, named ?? fs.identify(images.resolve(location).ino).pfs).id;
    return { volume, fs, pfs, link: linked === undefined ? undefined : place };
  });
}

/** Runs `body` on the PFS of a location. An error that names no path of its own names that. */
export function withPfs<T>(
  call: Call,
  text: string,
  writes: boolean,
  body: (target: Target, images: Images, location: Location) => T | Promise<T>,
): Promise<T> {
  const location = parseLocation(text);
  return withImages(call, writes ? [location] : [], async (images) => {
    try {
      return await body(pfsAt(images, location), images, location);
    } catch (error) {
      if (error instanceof FsError) error.path ??= text;
      throw error;
    }
  });
}
