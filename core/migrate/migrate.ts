/**
 * Copies a HAMMER file system to HAMMER2. Each PFS (pseudo file system) is copied as of its oldest
 * snapshot, and then updated to each later one, with a HAMMER2 snapshot after every update. A HAMMER
 * snapshot is a TID (transaction id). The source is only read.
 */
import type { BlockDevice } from "../device/device.ts";
import { PartitionDevice } from "../disk/partition_device.ts";
import { type FsError, InputError } from "../fs/errors.ts";
import { createVolume, formatNamed } from "../formats.ts";
import { isSynced, listSnapshots } from "../hammer/admin/snapshots.ts";
import type { SnapshotInfo } from "../hammer/api.ts";
import { HammerFileSystem } from "../hammer/filesystem.ts";
import { ObjectRef, Tid } from "../hammer/ondisk/key.ts";
import { hex64 } from "../hammer/ondisk/layout.ts";
import {
  getPfs,
  hasSnapshot,
  isSlave,
  listPfs,
  numberedName,
  type Pfs,
  presentOf,
} from "../hammer/engine/pfs.ts";
import type { HammerVolume } from "../hammer/volume.ts";
import { isPlainName } from "../fs/names.ts";
import { KiB } from "../base/size.ts";
import { describeLoss, lossOf } from "../tree/losses.ts";
import type { FormatOptions, Volume } from "../fs/volume.ts";
import { asHammer } from "../hammer/admin/admin.ts";
import { findPfsLink } from "../hammer/admin/pfs_link.ts";
import { TreeUpdater } from "./tree_updater.ts";
import { pfsOfTarget, splitTarget } from "../hammer/admin/links.ts";
import { strftime } from "../hammer/admin/strftime.ts";
import { forEachSnapshotLink } from "../hammer/engine/snapshot_links.ts";

/** The options of `migrateToHammer2`. */
export interface MigrateOptions extends Pick<FormatOptions, "compress" | "check" | "clock"> {
  /** Is given the bytes of file data written so far. */
  onProgress?: (bytes: number) => void;
  /**
   * Told once of each file that is left out as damaged. `state` is the first state of a PFS that it
   * is damaged in, with no `tid` for the present. Default: throw at the first.
   */
  onDamage?: (error: FsError, path: string, state: { pfs: number; tid?: bigint }) => void;
}

/** What a migration has made. */
export interface MigrationReport {
  /** The new file system: committed, and still open. */
  volume: Volume;
  /** The names that the PFSs and their snapshots have there. */
  pfs: { id: number; name: string; snapshots: { tid: bigint; name: string }[] }[];
  /** What could not be carried over as it was. */
  warnings: string[];
}

/** An ample size for the new device. HAMMER2's inodes and smallest blocks are larger than HAMMER's. */
export function sizeForMigration(source: Volume): number {
  const { size, pfs: views } = source.info();
  const { total, free } = source.mount().statfs();
  const most = Math.max(...views.map(({ bytes }) => bytes));
  const inodes = views.reduce((sum, { inodes }) => sum + inodes, 0);
  return Math.max(size, formatNamed().sizeFor(4 * Math.max(total - free, most) + inodes * 2 * KiB));
}

/** Formats the devices as HAMMER2. The source must not change until this returns. */
export function migrateToHammer2(
  source: Volume,
  devices: readonly BlockDevice[],
  { onProgress, onDamage, ...options }: MigrateOptions = {},
): MigrationReport {
  const hammer = asHammer(source);
  const { inodes } = hammer;
  refuseOverlap(hammer.media.devices, devices);
  hammer.commit();
  const unique = uniqueNames();
  const all = listPfs(inodes);
  const names = all.map((pfs) => unique(nameOf(hammer, pfs)));
  const linked = linkedSnapshots(hammer);
  const volume = createVolume(devices, { ...options, type: "hammer2", label: names });
  const report: MigrationReport = { volume, pfs: [], warnings: [] };
  let bytes = 0;

  all.forEach((pfs, index) => {
    const { id } = pfs;
    const [name, snapshots] = [names[index], [] as { tid: bigint; name: string }[]];
    report.pfs.push({ id, name, snapshots });
    if (!isSynced(inodes, pfs)) return void report.warnings.push(`PFS#${id} is an empty slave`);
    if (isSlave(pfs)) report.warnings.push(`PFS#${id} was a slave, and '${name}' is no mirror`);
    const view = (asOf: Tid): HammerFileSystem =>
      new HammerFileSystem(inodes, name, ObjectRef.rootOf(id, asOf));
    const [damaged, unreadable] = [new Set<string>(), new Set<string>()];
    let asOf: bigint | undefined;
    const updater = new TreeUpdater(volume.mount(name), {
      onBytes: (more) => onProgress?.(bytes += more),
      onDamage: onDamage && ((error, path) => {
        if (!damaged.has(path)) onDamage(error, path, { pfs: id, tid: asOf });
        damaged.add(path);
      }),
      onUnreadable(what, path): void {
        if (unreadable.has(what)) return;
        unreadable.add(what);
        report.warnings.push(describeLoss(lossOf(what, `such as ${name}/${path()}`)));
      },
    });
    const moments = [...listSnapshots(inodes, id), ...linked.get(id)?.values() ?? []];
    for (const { tid, timeUs, note } of moments.sort((a, b) => Number(a.tid - b.tid))) {
      if (!inodes.find(ObjectRef.rootOf(id, new Tid(tid)))) {
        report.warnings.push(`PFS#${id} has nothing as of ${hex64(tid)}, so that is left out`);
        continue;
      }
      asOf = tid;
      updater.updateTo(view(new Tid(tid)));
      const suffix = note && note !== "migrated" ? note : strftime("%Y%m%d.%H%M%S", timeUs);
      snapshots.push({ tid, name: volume.snapshot(name, unique(`${name}.${suffix}`)) });
    }
    asOf = undefined;
    updater.updateTo(view(presentOf(pfs)));
  });
  volume.commit();
  if (all.length > 1 || report.pfs[0].snapshots.length > 0) {
    report.warnings.push("symlinks to PFSs and snapshots are copied, but lead nowhere on HAMMER2");
  }
  return report;
}

/** Returns a function that makes a text into a valid HAMMER2 PFS name that it has not given yet. */
function uniqueNames(): (stem: string) => string {
  const taken = new Set(["LOCAL"]);
  return (stem) => {
    const plain = stem.replace(/[/@:]/g, "_").replace(/^(?=\.\.?$)/, "_");
    let name = plain;
    for (let n = 2; taken.has(name); n++) name = `${plain}.${n}`;
    taken.add(name);
    return name;
  };
}

/** Throws if a target overlaps a source. A partition's identity starts with its disk's and a slash. */
function refuseOverlap(sources: readonly BlockDevice[], targets: readonly BlockDevice[]): void {
  const covers = (outer: BlockDevice, inner: BlockDevice): boolean =>
    outer === inner || (outer instanceof PartitionDevice && outer.disk === inner) ||
    (outer.identity !== undefined && `${inner.identity}/`.startsWith(`${outer.identity}/`));
  const both = targets.find((to) => sources.some((from) => covers(from, to) || covers(to, from)));
  if (both) throw new InputError(`${both.name} cannot be both the source and the new image`);
}

/** A PFS's label or, if it has none, the name of its symlink. */
function nameOf(hammer: HammerVolume, { id, name }: Pfs): string {
  const link = name === numberedName(id) && findPfsLink(hammer.mount(), id)?.replace(/^.*\//s, "");
  return link && isPlainName(link) ? link.slice(0, 63) : name;
}

/** For each PFS, by TID, the snapshots that have a symlink but no record in the metadata. */
function linkedSnapshots(hammer: HammerVolume): Map<number, Map<bigint, SnapshotInfo>> {
  const { inodes } = hammer;
  const links: { ref: ObjectRef; target: string; tid: bigint }[] = [];
  forEachSnapshotLink(inodes, (ref, target) => {
    const tid = splitTarget(target)?.tid;
    if (tid !== undefined) links.push({ ref, target, tid });
  });
  const found = new Map<number, Map<bigint, SnapshotInfo>>();
  const all = listPfs(inodes);
  for (const { ref, target, tid } of links) {
    const home = getPfs(inodes, ref.pfs);
    if (all.some(({ id }) => hasSnapshot(inodes, id, tid)) || !isSynced(inodes, home)) continue;
    const { ctime, mtime, parent_obj_id: parent } = inodes.get(ref).data;
    const fs = hammer.mount(numberedName(ref.pfs));
    // An object's id is its inode number, unless it is too large for that.
    const directory = Number(parent);
    const pfs =
      (Number.isSafeInteger(directory) ? pfsOfTarget({ fs, directory }, target) : undefined) ??
        ref.pfs;
    const moments = found.get(pfs) ?? new Map();
    found.set(pfs, moments.set(tid, { tid, timeUs: Math.min(ctime, mtime), note: "" }));
  }
  return found;
}
