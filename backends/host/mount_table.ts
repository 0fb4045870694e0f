/** The mounts of hammerfs, as Linux lists them. Nothing here touches a mounted file system. */
import { FsError } from "../../core/fs/errors.ts";
import { decodeName } from "../../core/fs/names.ts";
import type { FormatName } from "../../core/fs/volume.ts";
import { host } from "./host.ts";

const MOUNT_INFO = "/proc/self/mountinfo";
const OUR_TYPE = /^fuse\.(hammer2?)$/;

export interface MountEntry {
  /** Absolute, and without symlinks. */
  mountPoint: string;
  /** The location that was mounted, with absolute volumes. */
  source: string;
  /** Undefined for a mount of any other kind. */
  type: FormatName | undefined;
  /** The kernel's `major:minor`, which bind mounts share with their original. */
  id: string;
  /** What a bind mount shows of its original. Otherwise `/`. */
  root: string;
  /** The user who mounted it. */
  uid: number;
  options: string[];
}

export interface OurMount extends MountEntry {
  type: FormatName;
}

/** Every mount, the oldest first. Empty unless one of them is ours. */
export function readMountTable(): MountEntry[] {
  const text = readMountInfo();
  if (!text.includes(" - fuse.hammer")) return [];
  return text.trimEnd().split("\n").map((line) => {
    const fields = line.split(" ");
    const [type, source, shared] = fields.slice(fields.indexOf("-", 6) + 1);
    return {
      mountPoint: unescape(fields[4]),
      source: unescape(source),
      type: OUR_TYPE.exec(type)?.[1] as FormatName | undefined,
      id: fields[2],
      root: unescape(fields[3]),
      uid: Number(/\buser_id=(\d+)/.exec(shared)?.[1] ?? 0),
      options: `${fields[5]},${shared}`.split(","),
    };
  });
}

export function isOurs(entry: MountEntry | undefined): entry is OurMount {
  return entry?.type !== undefined;
}

/** Whether a path is `directory` or lies below it. Both are absolute and without symlinks. */
export function isBelow(path: string, directory: string): boolean {
  return path === directory || path.startsWith(directory === "/" ? "/" : `${directory}/`);
}

/** The mount that shows a path, which is absolute and without symlinks. */
export function mountAt(table: readonly MountEntry[], path: string): MountEntry | undefined {
  const above = table.filter(({ mountPoint }) => isBelow(path, mountPoint));

  const deepest = Math.max(...above.map(({ mountPoint }) => mountPoint.length));
  return above.findLast(({ mountPoint }) => mountPoint.length === deepest);
}

/** The mounts that have the file or device at `path` as a volume. */
export function mountsOfVolume(path: string): OurMount[] {
  const mounts = readMountTable().filter(isOurs);
  const wanted = mounts.length > 0 && identify(path);
  // The only directory that can be a volume is a sparse image.
  if (!wanted || (identify(`${path}/.`) && !identify(`${path}/manifest.json`))) return [];
  return mounts.filter(({ source }) => volumeNames(source).some((v) => identify(v) === wanted));
}

/** The refusal of a second writer. It names the mount point, if the first is a mount. */
export function inUse(path: string, otherwise: string, detail = "name a path there"): FsError {
  const [mount] = mountsOfVolume(path);
  return new FsError(
    "EBUSY",
    `${path} is ${mount ? `mounted on ${mount.mountPoint}; ${detail}` : otherwise}`,
  );
}

/** Each way to read a volume out of a source, whose names may themselves hold `:` and `@`. */
function volumeNames(source: string): string[] {
  return source.split(/:(?=\/)/).flatMap((part) => [
    part,
    ...[...part.matchAll(/@|(?<=.)\//g)].map(({ index }) => part.slice(0, index)),
  ]);
}

function identify(path: string): string | undefined {
  try {
    const stat = host.stat(path);
    if (stat?.type === "block") return `device ${stat.major}:${stat.minor}`;
    return stat && `${stat.dev}:${stat.ino}`;
  } catch (error) {
    if (error instanceof FsError) return undefined;
    throw error;
  }
}

function readMountInfo(): string {
  try {
    return decodeName(host.readFile(MOUNT_INFO));
  } catch {
    // Another system, no /proc, or no permission to look.
    return "";
  }
}

function unescape(field: string): string {
  return field.replace(/\\([0-3][0-7]{2})/g, (_, octal) => String.fromCharCode(parseInt(octal, 8)));
}
