/** `VOLUME[:VOLUME…][@PFS][/PATH]`: the one way to name things. `images.ts` opens what it names. */
import { host } from "../backends/host/host.ts";
import { openDevice } from "../backends/open_device.ts";
import { SparseDirectoryDevice } from "../backends/sparse_directory.ts";
import { FsError, hasCode, InputError } from "../core/errors.ts";
import { holdsFileSystem } from "../core/formats.ts";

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
}

/** Reads a location whose volumes exist. */
export function parseLocation(text: string): Location {
  const location = split(text);
  if (location) return location;
  const error = kindOf(text) === undefined
    ? new FsError("ENOENT")
    : new FsError("EINVAL", "not an image, a device or a path inside one");
  throw error.during("open", text);
}

/** Reads a location that must stand for a whole file system, and so names no PFS or path. */
export function parseImage(text: string): Location {
  const location = parseLocation(text);
  if (location.pfs === undefined && location.path === "/") return location;
  throw new InputError(`${text}: name the whole image, as in '${location.volumes.join(":")}'`);
}

/**
 * For operands that may be either: the location, or undefined for a host path. `notes`, `notes@2`
 * and `notes:old` are host paths unless `notes` holds a file system.
 */
export function asLocation(text: string): Location | undefined {
  const volume = leadingVolume(text);
  if (volume === undefined) return undefined;
  return text[volume.length] === "/" || isImage(volume) ? split(text) : undefined;
}

function isImage(path: string): boolean {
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
