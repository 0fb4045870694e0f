/**
 * The guard behind the option `within`: it keeps a mirror's location inside certain directories, on
 * behalf of a client that is not trusted with the rest of the host.
 */
import { InputError } from "../../core/fs/errors.ts";
import { resolvePath } from "../../core/fs/paths.ts";
import { parseSuffix } from "../../core/fs/suffix.ts";
import type { HammerFileSystem, HammerVolume } from "../../core/hammer/api.ts";
import { readMountTable } from "../host/mount_table.ts";
import { canonical, placeOf, readHostLink, workingDirectory } from "../host/paths.ts";
import { type Location, serverOf } from "../images/access.ts";
import { asLocation, parseLocation } from "../images/location.ts";
import { fileIdentity } from "../images/volumes.ts";
import type { TransferOptions } from "./options.ts";

export interface Confined {
  location: Location;
  /** Throws unless what the location names inside the volume is allowed. */
  check(volume: HammerVolume): void;
}

/**
 * The first half of the guard, which looks only at the host's directories. It must come before any
 * other use of the text, so that a refusal tells nothing of what lies outside. Returns the text to
 * use.
 */
export function confinedText(text: string, options: TransferOptions): string {
  const { within = [] } = options;
  if (within.length === 0) return text;
  text = withoutEndSlash(text);
  if (text.split(/[/:]/).includes("..") || text.includes("@@")) throw refusal(text);
  // A mount's server cannot look at its own mount, and its caller has already made this check.
  if (serverOf(options)) return text;
  for (const root of within) checkHostPath(text, withoutEndSlash(root));
  return text;
}

/** Like `parseLocation`, with the whole guard. */
export function confinedLocation(text: string, options: TransferOptions): Confined {
  const location = parseLocation(confinedText(text, options), options);
  const checks = (options.within ?? []).map((root) => checkWithin(location, root));
  return { location, check: (volume) => checks.forEach((check) => check(volume)) };
}

function refusal(text: string): InputError {
  return new InputError(`${text}: not a PFS within the directory that is allowed here`);
}

function withoutEndSlash(path: string): string {
  return path.replace(/(?<=.)\/+$/s, "");
}

function checkHostPath(text: string, root: string): void {
  const table = readMountTable();
  const [place, top] = [placeOf(text, table), withoutEndSlash(placeOf(root, table))];
  const rest = top === "/" ? place : place.slice(top.length);
  const isInside = place.startsWith(top) &&
    (/^(\/|$)/.test(rest) || rest[0] === "@" && isBare(root));
  if (root === "" || !isInside || rest.includes("@@")) throw refusal(text);
}

function isBare(text: string): boolean {
  return asLocation(text)?.bare ?? false;
}

function checkWithin(location: Location, root: string): Confined["check"] {
  const { text, volumes, pfs, path, mountPoint } = location;
  if (mountPoint !== undefined) return (volume) => checkBelow(volume, location, "/");
  const inner = asLocation(root);
  if (!inner) {
    const real = (name: string): string =>
      canonical(name, (link) => readHostLink(link), workingDirectory);
    const top = real(root).replace(/\/?$/, "/");
    if (!volumes.every((name) => real(name).startsWith(top))) throw refusal(text);
    return () => {};
  }
  const identity = (names: string[]): string => names.map(fileIdentity).sort().join("\0");
  if (identity(volumes) !== identity(inner.volumes)) throw refusal(text);
  const [names, above] = [namesOf(path), namesOf(inner.path)];
  if (inner.pfs === undefined && above.length === 0) return () => {};
  if (pfs !== inner.pfs || above.some((name, i) => name !== names[i])) throw refusal(text);
  return (volume) => checkBelow(volume, location, inner.path);
}

function namesOf(path: string): string[] {
  return path.split("/").filter((name) => name !== "" && name !== ".");
}

/**
 * A mirror takes a whole PFS, so the path must end at the symlink to a PFS, or where one is to be
 * made. A client can plant such links in its slave. So the link must lie in PFS 0, the volume's
 * main tree, and the path to it must pass through no other symlink below `top`.
 */
function checkBelow(volume: HammerVolume, at: Location, top: string): void {
  const fs = volume.mount(at.pfs) as HammerFileSystem;
  const names = namesOf(at.path);
  const last = names.pop();
  if (last === undefined) return;
  const trusted = Math.min(namesOf(top).length, names.length);
  let directory = resolvePath(fs, `/${names.slice(0, trusted).join("/")}`).ino;
  for (const name of names.slice(trusted)) {
    const entry = fs.lookup(directory, name);
    if (entry?.type !== "directory") throw refusal(at.text);
    directory = entry.ino;
  }
  const entry = fs.lookup(directory, last);
  const link = entry?.type === "symlink" ? parseSuffix(fs.readlink(entry.ino)) : undefined;
  const isPfsLink = link?.stem === "" && link.pfs !== undefined;
  if (fs.identify(directory).pfs !== 0 || (entry && !isPfsLink)) throw refusal(at.text);
}
