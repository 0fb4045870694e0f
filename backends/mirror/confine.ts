/** -R and -T: holding a directive to a list, and its operand to a directory. */
import { readMountTable } from "../host/mount_table.ts";
import { InputError } from "../../core/fs/errors.ts";
import type { HammerFileSystem, HammerVolume } from "../../core/hammer/api.ts";
import { parseSuffix } from "../../core/fs/suffix.ts";
import { resolvePath } from "../../core/fs/paths.ts";
import type { Call } from "../../cli/framework/command.ts";
import { fileIdentity } from "../../cli/devices.ts";
import { invocation } from "../../cli/invocation.ts";
import { asLocation, type Location, parseLocation } from "../../cli/location.ts";
import { canonical, placeOf, readHostLink, workingDirectory } from "../host/paths.ts";

export interface Confined {
  location: Location;
  /** Throws unless what the location names in the volume is allowed. */
  check(volume: HammerVolume): void;
}

export function checkDirectiveAllowed(call: Call, directive: string): void {
  const list = call.values("restrict-command").find((one) => !one.split(",").includes(directive));
  if (list !== undefined) throw new InputError(`'${directive}' is not allowed here, only ${list}`);
}

/** Like `parseLocation`, within every directory that -T names. */
export function confinedLocation(call: Call, text: string): Confined {
  const roots = call.values("restrict-path");
  if (roots.length === 0) return { location: parseLocation(text), check() {} };
  text = withoutEndSlash(text);
  if (text.split(/[/:]/).includes("..") || text.includes("@@")) throw refusal(text);
  // A mount's server gets only what has passed here, and cannot look at its own mount.
  if (!invocation().served) {
    for (const root of roots) {
      checkHostPath(text, withoutEndSlash(root));
    }
  }
  const location = parseLocation(text);
  const checks = roots.map((root) => checkWithin(location, root));
  return { location, check: (volume) => checks.forEach((check) => check(volume)) };
}

function refusal(text: string): InputError {
  return new InputError(`${text}: not a PFS within the directory that is allowed here`);
}

function withoutEndSlash(path: string): string {
  return path.replace(/(?<=.)\/+$/s, "");
}

/** Comes before any look at the operand, so that a refusal tells nothing of what lies outside. */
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
 * A mirror takes a whole PFS, so the path must end at a PFS's link, or where one is to be made. Whoever
 * mirrors into a slave can put links into it, so only those in PFS 0 count, reached through no other.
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
