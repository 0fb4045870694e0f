/** From HAMMER to HAMMER2, with every PFS and every snapshot. The source is only read. */
import type { BlockDevice } from "../device/device.ts";
import { PartitionDevice } from "../disk/partition_device.ts";
import { type FsError, InputError } from "../fs/errors.ts";
import { createVolume, formatNamed } from "../formats.ts";
import { isSynced, listSnapshots } from "../hammer/admin/snapshots.ts";
import { HammerFileSystem } from "../hammer/filesystem.ts";
import { ObjectRef, Tid } from "../hammer/ondisk/key.ts";
import { hex64 } from "../hammer/ondisk/layout.ts";
import { hasSnapshot, isSlave, numberedName, type Pfs, presentOf } from "../hammer/engine/pfs.ts";
import type { HammerVolume } from "../hammer/volume.ts";
import { isPlainName } from "../fs/names.ts";
import { KiB } from "../base/size.ts";
import { describeLoss, lossOf } from "../tree/losses.ts";
import type { FormatOptions, Volume } from "../fs/volume.ts";
import { asHammer } from "../hammer/admin/admin.ts";
import { findPfsLink } from "../hammer/admin/pfs_link.ts";
import { Follower } from "./tree_updater.ts";
import { pfsOfTarget, splitTarget } from "../hammer/admin/links.ts";
import { strftime } from "../hammer/admin/strftime.ts";
import { forEachSnapshotLink } from "../hammer/engine/snapshot_links.ts";

export interface MigrateOptions extends Pick<FormatOptions, "compress" | "check" | "clock"> {
  /** Is given the bytes of file data written so far. */
  onProgress?: (bytes: number) => void;
  /**
   * Told once of each file that is left out as damaged. `state` is the first state of a PFS that it
   * is damaged in, with no `tid` for the present. Default: throw at the first.
   */
  onDamage?: (error: FsError, path: string, state: { pfs: number; tid?: bigint }) => void;
}

export interface MigrationReport {
  /** The new file system: committed, and still open. */
  volume: Volume;
  /** The names that the PFSs and their snapshots have there. */
  pfs: { id: number; name: string; snapshots: { tid: bigint; name: string }[] }[];
  warnings: string[];
}

interface Moment {
  tid: bigint;
  timeUs: number;
  note: string;
}

/** A size of device that is ample. HAMMER2's inodes are larger, and so are its smallest blocks. */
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
  const taken = new Set(["LOCAL"]);
  const unique = (stem: string): string => {
    const plain = stem.replace(/[/@:]/g, "_").replace(/^(?=\.\.?$)/, "_");
    let name = plain;
    for (let n = 2; taken.has(name); n++) name = `${plain}.${n}`;
    taken.add(name);
    return name;
  };
  const all = hammer.pfsRecords();
  const names = all.map((pfs) => unique(nameOf(hammer, pfs)));
  const linked = linkedMoments(hammer);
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
    const follower = new Follower(volume.mount(name), {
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
      follower.moveTo(view(new Tid(tid)));
      const suffix = note && note !== "migrated" ? note : strftime("%Y%m%d.%H%M%S", timeUs);
      snapshots.push({ tid, name: volume.snapshot(name, unique(`${name}.${suffix}`)) });
    }
    asOf = undefined;
    follower.moveTo(view(presentOf(pfs)));
  });
  volume.commit();
  if (all.length > 1 || report.pfs[0].snapshots.length > 0) {
    report.warnings.push("symlinks to PFSs and snapshots are copied, but lead nowhere on HAMMER2");
  }
  return report;
}

/** A partition's identity is that of its disk, a slash and more. */
function refuseOverlap(sources: readonly BlockDevice[], targets: readonly BlockDevice[]): void {
  const covers = (outer: BlockDevice, inner: BlockDevice): boolean =>
    outer === inner || (outer instanceof PartitionDevice && outer.disk === inner) ||
    (outer.identity !== undefined && `${inner.identity}/`.startsWith(`${outer.identity}/`));
  const both = targets.find((to) => sources.some((from) => covers(from, to) || covers(to, from)));
  if (both) throw new InputError(`${both.name} cannot be both the source and the new image`);
}

/** Its label or, without one, the name of its link. */
function nameOf(hammer: HammerVolume, { id, name }: Pfs): string {
  const link = name === numberedName(id) && findPfsLink(hammer.mount(), id)?.replace(/^.*\//s, "");
  return link && isPlainName(link) ? link.slice(0, 63) : name;
}

/** For each PFS, the snapshots that are only symlinks. */
function linkedMoments(hammer: HammerVolume): Map<number, Map<bigint, Moment>> {
  const { inodes } = hammer;
  const links: [ObjectRef, string][] = [];
  forEachSnapshotLink(inodes, (ref, target) => splitTarget(target) && links.push([ref, target]));
  const found = new Map<number, Map<bigint, Moment>>();
  const all = hammer.pfsRecords();
  for (const [ref, target] of links) {
    const { tid } = splitTarget(target)!;
    const home = all.find(({ id }) => id === ref.pfs)!;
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
