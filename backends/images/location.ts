/** Takes `VOLUME[:VOLUME…][@PFS][/PATH]` apart, by looking at which files the host has. */
import { holdsFileSystem } from "../../core/formats.ts";
import { FsError, hasCode, InputError } from "../../core/fs/errors.ts";
import { isRemoteDisk, leadingRemoteDisk } from "../cluster/address.ts";
import { openDevice } from "../devices/open_device.ts";
import { SparseDirectoryDevice } from "../devices/sparse_directory.ts";
import { host } from "../host/host.ts";
import type { OurMount } from "../host/mount_table.ts";
import { mountHolding } from "../host/paths.ts";
import { type AccessOptions, hostPath, type Location, serverOf } from "./access.ts";

/**
 * Reads a location whose volumes exist. A path in a mount can be read only in that mount's server,
 * which is where `operate` sends the functions that are given one.
 */
export function parseLocation(text: string, options: AccessOptions = {}): Location {
  const served = serverOf(options)?.locate(text);
  if (served) return served;
  const mount = mountOfLocation(text, options);
  if (!mount) return parseUnmounted(text, options);
  const problem = serverOf(options)
    ? new FsError("EXDEV", "is in the mount of another file system than the first path")
    : new FsError("EBUSY", `is in the mount on ${mount.mountPoint}`);
  throw problem.during("open", text);
}

/** Like `parseLocation`, but a mount is only a place where the image file may be stored. */
export function parseUnmounted(text: string, options: AccessOptions = {}): Location {
  const location = split(text, options);
  if (location) return location;
  const error = kindOf(text, options) === undefined
    ? new FsError("ENOENT")
    : new FsError("EINVAL", "not an image, a device or a path inside one");
  throw error.during("open", text);
}

/** Reads a location that must stand for a whole file system, and so names no PFS or path. */
export function parseImage(text: string, options: AccessOptions = {}): Location {
  const location = serverOf(options) || mountOfImage(text)
    ? parseLocation(text, options)
    : parseUnmounted(text, options);
  if (location.mountPoint !== undefined) return { ...location, pfs: undefined, path: "/" };
  if (location.pfs === undefined && location.path === "/") return location;
  throw new InputError(`${text}: name the whole image, as in '${location.volumes.join(":")}'`);
}

/**
 * For a text that may be either: the location, or undefined for a host path. `notes`, `notes@2` and
 * `notes:old` are host paths unless `notes` holds a file system.
 */
export function asLocation(text: string, options: AccessOptions = {}): Location | undefined {
  const served = serverOf(options)?.locate(text);
  if (served) return served;
  const volume = leadingVolume(text, options);
  if (volume === undefined) return undefined;
  return text[volume.length] === "/" || isImage(volume, options) ? split(text, options) : undefined;
}

/** The mount that a location lies in. A location that leads into an image file lies in none. */
export function mountOfLocation(text: string, options: AccessOptions = {}): OurMount | undefined {
  const mount = mountHolding(volumePath(text, options));
  return mount && !leadsIntoImage(text, options) ? mount : undefined;
}

/** Like `mountOfLocation`, but an image file itself counts as a file of the mount that stores it. */
export function mountOfFile(text: string): OurMount | undefined {
  const mount = mountHolding(text);
  return mount && (!leadsIntoImage(text, {}) || host.lstat(text)) ? mount : undefined;
}

/** Like `mountOfLocation`, but any file in a mount is taken for an image, however damaged. */
export function mountOfImage(text: string): OurMount | undefined {
  const mount = mountOfLocation(text);
  return mount && unlessRefused(() => leadingVolume(text, {})) === undefined ? mount : undefined;
}

function leadsIntoImage(text: string, options: AccessOptions): boolean {
  return unlessRefused(() => {
    const volume = leadingVolume(text, options);
    return volume !== undefined && isImage(volume, options);
  }) ?? false;
}

/** The mount's server explains a path that cannot be looked at, and may be able to reach it. */
function unlessRefused<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch (error) {
    if (error instanceof FsError) return undefined;
    throw error;
  }
}

function isImage(path: string, options: AccessOptions): boolean {
  if (isRemoteDisk(path)) return true;
  // Opening a terminal or a tape to look at it would disturb it.
  if (host.stat(hostPath(path, options))?.type === "character") return false;
  const device = openDevice(hostPath(path, options), { readOnly: true });
  try {
    return holdsFileSystem(device);
  } finally {
    device.close();
  }
}

function split(text: string, options: AccessOptions): Location | undefined {
  const volumes: string[] = [];
  let rest = text;
  do {
    if (volumes.length > 0) rest = rest.slice(1);
    const volume = leadingVolume(rest, options);
    if (volume === undefined && volumes.length === 0) return undefined;
    if (volume === undefined) {
      throw new FsError("ENOENT", `no volume at '${rest}'`).during("open", text);
    }
    volumes.push(volume);
    rest = rest.slice(volume.length);
  } while (rest.startsWith(":"));
  const [, pfs, path] = /^(?:@([^/]*))?(.*)$/s.exec(rest)!;
  if (pfs === "") throw new InputError(`${text}: a PFS name must follow the '@'`);
  const reachable = volumes.map((volume) => volumePath(volume, options));
  return { text, volumes: reachable, pfs, path: path || "/", bare: volumes[0] === text };
}

/** The path by which this process reaches a volume of the caller's. An address stays as it is. */
export function volumePath(volume: string, options: AccessOptions): string {
  return isRemoteDisk(volume) ? volume : hostPath(volume, options);
}

/** Goes down the host's directories, and cuts a name at `:` or `@` only if it does not exist. */
function leadingVolume(text: string, options: AccessOptions): string | undefined {
  if (isRemoteDisk(text)) return leadingRemoteDisk(text);
  let start = 0;
  for (const component of text.split("/")) {
    const end = start + component.length;
    const whole = end === 0 ? "other" : kindOf(text.slice(0, end), options);
    if (whole === "volume") return text.slice(0, end);
    if (whole === undefined) {
      const cuts = [...component.matchAll(/[:@]/g)].map(({ index }) =>
        text.slice(0, start + index)
      );
      return cuts.findLast((name) => kindOf(name, options) === "volume");
    }
    start = end + 1;
  }
  return undefined;
}

function kindOf(name: string, options: AccessOptions): "volume" | "other" | undefined {
  try {
    const path = name && hostPath(name, options);
    const type = host.stat(path)?.type;
    if (type === undefined) return undefined;
    if (type === "directory") return SparseDirectoryDevice.isAt(path) ? "volume" : "other";
    return type === "file" || type === "block" || type === "character" ? "volume" : "other";
  } catch (error) {
    // The names of a volume and a PFS may each be short enough for the host, but not together.
    if (hasCode(error, "ENOTDIR", "ENAMETOOLONG")) return undefined;
    throw error;
  }
}
