/** `VOLUME[:VOLUME…][@PFS][/PATH]`: the one way to name things. `images.ts` opens what it names. */
import { isRemoteDisk, leadingRemoteDisk } from "../backends/cluster/address.ts";
import { host } from "../backends/host/host.ts";
import { openDevice } from "../backends/devices/open_device.ts";
import { SparseDirectoryDevice } from "../backends/devices/sparse_directory.ts";
import { FsError, hasCode, InputError } from "../core/fs/errors.ts";
import { holdsFileSystem } from "../core/formats.ts";
import { invocation } from "./invocation.ts";
import { Handover } from "./mount/handover.ts";
import { mountHolding } from "../backends/host/paths.ts";

export interface Location {
  /** As typed, for messages. */
  text: string;
  /** Host paths. */
  volumes: string[];
  pfs?: string;
  /** Absolute within the PFS. A trailing slash is kept. */
  path: string;
  /** Whether the text is the name of one host file and nothing more. */
  bare: boolean;
  /** For a path in a mount: the host path that `path` counts from. */
  mountPoint?: string;
}

/**
 * Reads a location whose volumes exist. For a path in one of our mounts it throws a `Handover`,
 * unless this is the process that serves the mount.
 */
export function parseLocation(text: string): Location {
  return inMount(text) ?? inImage(text);
}

/** Like `parseLocation`, for a command that is about one file: in a mount, an image is just that. */
export function parseFileLocation(text: string): Location {
  const mount = invocation().served ? undefined : mountHolding(text);
  if (mount && (!leadsIntoImage(text) || host.lstat(text))) throw new Handover([mount]);
  return parseLocation(text);
}

/** Like `parseLocation`, but a path in a mount is only a place where an image may be stored. */
export function parseUnmounted(text: string): Location {
  return inImage(text);
}

/** Whether `parseLocation` would take the text for a path in a mount. */
export function isInMount(text: string): boolean {
  const { served } = invocation();
  if (served?.locate(text)) return true;
  return mountHolding(text) !== undefined && !leadsIntoImage(text);
}

function inMount(text: string): Location | undefined {
  const { served } = invocation();
  const location = served?.locate(text);
  if (location || !isInMount(text)) return location;
  const mount = mountHolding(text)!;
  if (!served) throw new Handover([mount]);
  throw new FsError("EXDEV", "is in the mount of another file system than the first path")
    .during("open", text);
}

/** An image that is stored in a mount is an image like any other. */
function leadsIntoImage(text: string): boolean {
  try {
    const volume = leadingVolume(text);
    return volume !== undefined && isImage(volume);
  } catch (error) {
    // The server can tell what is wrong, and can reach what is damaged or closed to root.
    if (error instanceof FsError) return false;
    throw error;
  }
}

function inImage(text: string): Location {
  const location = split(text);
  if (location) return location;
  const error = kindOf(text) === undefined
    ? new FsError("ENOENT")
    : new FsError("EINVAL", "not an image, a device or a path inside one");
  throw error.during("open", text);
}

/** Reads a location that must stand for a whole file system, and so names no PFS or path. */
export function parseImage(text: string): Location {
  const isFile = !invocation().served && isInMount(text) && namesFile(text);
  const location = isFile ? inImage(text) : parseLocation(text);
  if (location.mountPoint !== undefined) return { ...location, pfs: undefined, path: "/" };
  if (location.pfs === undefined && location.path === "/") return location;
  throw new InputError(`${text}: name the whole image, as in '${location.volumes.join(":")}'`);
}

/**
 * For operands that may be either: the location, or undefined for a host path. `notes`, `notes@2`
 * and `notes:old` are host paths unless `notes` holds a file system.
 */
export function asLocation(text: string): Location | undefined {
  const { served } = invocation();
  const volume = served?.locate(text) ? undefined : leadingVolume(text);
  if (volume === undefined) return served?.locate(text);
  return text[volume.length] === "/" || isImage(volume) ? split(text) : undefined;
}

function namesFile(text: string): boolean {
  try {
    return leadingVolume(text) !== undefined;
  } catch (error) {
    if (error instanceof FsError) return false;
    throw error;
  }
}

function isImage(path: string): boolean {
  if (isRemoteDisk(path)) return true;
  // Opening a terminal or a tape to look at it would disturb it.
  if (host.stat(path)?.type === "character") return false;
  const device = openDevice(path, { readOnly: true });
  try {
    return holdsFileSystem(device);
  } finally {
    device.close();
  }
}

function split(text: string): Location | undefined {
  const volumes: string[] = [];
  let rest = text;
  do {
    if (volumes.length > 0) rest = rest.slice(1);
    const volume = leadingVolume(rest);
    if (volume === undefined && volumes.length === 0) return undefined;
    if (volume === undefined) {
      throw new FsError("ENOENT", `no volume at '${rest}'`).during("open", text);
    }
    volumes.push(volume);
    rest = rest.slice(volume.length);
  } while (rest.startsWith(":"));
  const [, pfs, path] = /^(?:@([^/]*))?(.*)$/s.exec(rest)!;
  if (pfs === "") throw new InputError(`${text}: a PFS name must follow the '@'`);
  return { text, volumes, pfs, path: path || "/", bare: volumes[0] === text };
}

/** Goes down the host's directories, and cuts a name at `:` or `@` only if it does not exist. */
function leadingVolume(text: string): string | undefined {
  if (isRemoteDisk(text)) return leadingRemoteDisk(text);
  let start = 0;
  for (const component of text.split("/")) {
    const end = start + component.length;
    const whole = end === 0 ? "other" : kindOf(text.slice(0, end));
    if (whole === "volume") return text.slice(0, end);
    if (whole === undefined) {
      const cuts = [...component.matchAll(/[:@]/g)].map(({ index }) =>
        text.slice(0, start + index)
      );
      return cuts.findLast((name) => kindOf(name) === "volume");
    }
    start = end + 1;
  }
  return undefined;
}

function kindOf(path: string): "volume" | "other" | undefined {
  try {
    const type = host.stat(path)?.type;
    if (type === undefined) return undefined;
    if (type === "directory") return SparseDirectoryDevice.isAt(path) ? "volume" : "other";
    return type === "file" || type === "block" || type === "character" ? "volume" : "other";
  } catch (error) {
    // A volume's name and a PFS's may each fit a host name, and yet not together.
    if (hasCode(error, "ENOTDIR", "ENAMETOOLONG")) return undefined;
    throw error;
  }
}
