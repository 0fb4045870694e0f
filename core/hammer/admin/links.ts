/**
 * Symlinks to snapshots. Those made here are relative, so that they lead to the same place in an
 * image, in a mount, and on DragonFly.
 */
import { CorruptionError, FsError, hasCode } from "../../fs/errors.ts";
import { type DamageListener, inspectEntry, isDamage } from "../../fs/damage.ts";
import { draftName } from "../../fs/edit.ts";
import { lookupName, resolvePath } from "../../fs/paths.ts";
import type { LinkPlace } from "./pfs_life.ts";
import type { HammerFileSystem, KeptMoment } from "../api.ts";
import type { Inodes } from "../engine/inodes.ts";
import { hex64, ROOT_OBJECT } from "../ondisk/layout.ts";
import { hasSnapshot, listPfs } from "../engine/pfs.ts";

export type { LinkPlace };

export const DEFAULT_LINK_NAME = "snap-%Y%m%d-%H%M";
const MAX_DEPTH = 4096;

export interface Directory {
  fs: HammerFileSystem;
  directory: number;
}

export interface SnapshotLink extends KeptMoment {
  name: string;
  /** Undefined if it names a mount point, which only the system that made it could tell. */
  pfs: number | undefined;
}

/** What comes before a target's last TID, the TID, and the PFS if the suffix names one. */
export function splitTarget(
  target: string,
): { prefix: string; tid: bigint; pfs?: number } | undefined {
  const [, prefix, tid, pfs] = /^(.*)@@(0x[0-9a-f]{16})(?::(\d{5}))?(?:\/|$)/is.exec(target) ?? [];
  if (tid === undefined) return undefined;
  return { prefix, tid: BigInt(tid), pfs: pfs === undefined ? undefined : Number(pfs) };
}

/** The PFS that a target leads into, from the directory of its link. */
export function pfsOfTarget({ fs, directory }: Directory, target: string): number | undefined {
  const parts = splitTarget(target);
  if (!parts) return undefined;
  const { prefix, pfs } = parts;
  const named = pfs ?? /^@@-1:(\d{5})\//.exec(prefix)?.[1];
  if (named !== undefined) return Number(named);
  try {
    const found = fs.identify(resolvePath(fs, prefix || ".", { cwd: directory }).ino);
    return prefix.startsWith("/") && found.objectId !== BigInt(ROOT_OBJECT) ? undefined : found.pfs;
  } catch (error) {
    if (hasCode(error, "ENOENT", "ENOTDIR", "ELOOP", "ENAMETOOLONG")) return undefined;
    if (error instanceof CorruptionError) return undefined;
    throw error;
  }
}

/** The link at a place, if it is one to a snapshot. */
export function readLink(place: LinkPlace): SnapshotLink | undefined {
  const { fs, directory, name } = place;
  const entry = lookupName(fs, directory, name);
  if (entry?.type !== "symlink") return undefined;
  const { target = "", ctimeUs, mtimeUs } = inspectEntry(fs, entry.ino);
  const tid = splitTarget(target)?.tid;
  if (tid === undefined) return undefined;
  return { name, tid, timeUs: Math.min(ctimeUs, mtimeUs), pfs: pfsOfTarget(place, target) };
}

/** With `onDamage`, a link that cannot be read is passed over, and told by its name. */
export function readLinks({ fs, directory }: Directory, onDamage?: DamageListener): SnapshotLink[] {
  return [...fs.readdir(directory)].filter(({ type }) => type === "symlink").flatMap(({ name }) => {
    try {
      return readLink({ fs, directory, name }) ?? [];
    } catch (error) {
      if (!onDamage || !isDamage(error)) throw error;
      onDamage(error, name);
      return [];
    }
  });
}

/** The PFS that a link leads into or, if it does not say, the one that has its snapshot. */
export function ownerOf(inodes: Inodes, { pfs, tid }: SnapshotLink): number | undefined {
  return pfs ?? listPfs(inodes).find(({ id }) => hasSnapshot(inodes, id, tid))?.id;
}

/** The target of a link in `from` to a PFS as of `tid`, or to the path `below` its root. */
export function targetFor(from: Directory, pfs: number, tid: bigint, below = ""): string {
  const root = from.fs.identify(from.directory).pfs === pfs
    ? "../".repeat(ancestry(from).length - 1)
    : `${pfsSuffix(pfs)}/`;
  return `${root}${below && `${below}/`}@@${hex64(tid)}`;
}

/** The name by which any directory leads to the present of a PFS. */
export function pfsSuffix(pfs: number): string {
  return `@@-1:${`${pfs}`.padStart(5, "0")}`;
}

/** A directory's path from the root of its PFS, without a leading slash. */
export function pathInPfs(place: Directory): string {
  const trail = ancestry(place).reverse();
  return trail.slice(1).map((ino, above) => {
    for (const entry of place.fs.readdir(trail[above])) if (entry.ino === ino) return entry.name;
    throw new CorruptionError("a directory is missing from its parent");
  }).join("/");
}

/** As on DragonFly, a link takes the place of an earlier one of its name. */
export function writeLink({ fs, directory, name }: LinkPlace, target: string): void {
  const old = lookupName(fs, directory, name);
  if (old && old.type !== "symlink") throw new FsError("EEXIST");
  const { uid, gid } = fs.stat(directory);
  const draft = old ? draftName(fs, directory) : name;
  fs.create(directory, draft, { type: "symlink", mode: 0o755, uid, gid, target });
  if (old) fs.rename(directory, draft, directory, name);
}

/** A directory and those above it, up to the root of its PFS. */
function ancestry({ fs, directory }: Directory): number[] {
  const trail = [directory];
  while (fs.identify(directory).objectId !== BigInt(ROOT_OBJECT)) {
    if (trail.push(directory = fs.stat(directory).parent) > MAX_DEPTH) throw new FsError("ELOOP");
  }
  return trail;
}
