/** Lists and removes snapshots, each of which is known by its TID (transaction id) or by a symlink. */
import { FsError } from "../../../core/fs/errors.ts";
import { lookupName } from "../../../core/fs/paths.ts";
import { CleanupStore } from "../../../core/hammer/admin/cleanup_store.ts";
import { ownerOf, readLink } from "../../../core/hammer/admin/links.ts";
import * as engine from "../../../core/hammer/admin/snapshots.ts";
import { strftime } from "../../../core/hammer/admin/strftime.ts";
import type { KeptMoment, SnapshotInfo, SnapshotSpace } from "../../../core/hammer/api.ts";
import { checkSnapshotsExist, hasSnapshot, listPfs } from "../../../core/hammer/engine/pfs.ts";
import { hex64 } from "../../../core/hammer/ondisk/layout.ts";
import type { HammerVolume } from "../../../core/hammer/volume.ts";
import { splitHostPath } from "../../host/staging.ts";
import type { AccessOptions } from "../../images/access.ts";
import type { Images } from "../../images/images.ts";
import { operate } from "../../images/operate.ts";
import { inParent, readHostLink } from "./host_links.ts";
import { hammerAt, isLocation, operateOnPfs, placeAt, withPfs } from "./targets.ts";

/** The options of `listSnapshots`. */
export interface ListSnapshotsOptions extends AccessOptions {
  /** Also measure the space that each snapshot alone holds, which reads the whole PFS. */
  sizes?: boolean;
}

/** The snapshots of one PFS. */
export interface SnapshotList {
  /** The id of the PFS. */
  pfs: number;
  /** The oldest comes first. */
  snapshots: (SnapshotInfo & Partial<SnapshotSpace>)[];
}

/** The options of the functions that remove snapshots. */
export interface RemoveSnapshotOptions extends AccessOptions {
  /** Change nothing, and measure the space that each snapshot alone holds. */
  dryRun?: boolean;
}

/** A snapshot that was removed, or would be. Only a dry run gives the sizes. */
export interface RemovedSnapshot extends Partial<SnapshotSpace> {
  /** The id of its PFS. */
  pfs: number;
  /** Its transaction id. */
  tid: bigint;
}

/** The time of a snapshot in the local zone, such as `2024-03-01 12:00:00 UTC`. */
export function formatSnapshotTime(timeUs: number): string {
  return strftime("%F %T %Z", timeUs);
}

/** The snapshots of a PFS. Before version 3, those are the links in its snapshots directory. */
export function listSnapshots(
  location: string,
  options: ListSnapshotsOptions = {},
): Promise<SnapshotList> {
  const operation = { name: "hammer.listSnapshots", args: [location, options] } as const;
  return operateOnPfs(operation, "read", async ({ volume, pfs }, images) => {
    const store = storeOf(volume, pfs);
    const found = store.hasRecords
      ? engine.listSnapshots(volume.inodes, pfs)
      : store.links().map(({ tid, timeUs, name }) => ({ tid, timeUs, note: name }))
        .sort((a, b) => Number(a.tid - b.tid));
    const sizes = options.sizes ? await measure(images, volume, pfs) : [];
    const snapshots = found.map((one) => ({ ...one, ...sizes.find(({ tid }) => tid === one.tid) }));
    return { pfs, snapshots };
  });
}

/** Removes all of these snapshots of a PFS, or none. Their history goes with the next `prune`. */
export function removeSnapshots(
  location: string,
  tids: readonly bigint[],
  options: RemoveSnapshotOptions = {},
): Promise<RemovedSnapshot[]> {
  const operation = { name: "hammer.removeSnapshots", args: [location, tids, options] } as const;
  const access = options.dryRun ? "read" : "write";
  return operateOnPfs(operation, access, async ({ volume, pfs }, images) => {
    checkSnapshotsExist(volume.version);
    const unknown = tids.find((tid) => !hasSnapshot(volume.inodes, pfs, tid));
    if (unknown !== undefined) {
      throw new FsError("ENOENT", `PFS#${pfs} has no snapshot ${hex64(unknown)}; none was removed`);
    }
    const removed: RemovedSnapshot[] = [];
    for (const tid of tids) {
      removed.push(await remove(images, volume, pfs, { tid, timeUs: 0 }, options));
    }
    return removed;
  });
}

/**
 * Removes a symlink to a snapshot, and the snapshot. The symlink may be in the file system or on
 * the host. Returns undefined if the snapshot's PFS no longer exists.
 */
export async function removeLinkedSnapshot(
  path: string,
  options: RemoveSnapshotOptions = {},
): Promise<RemovedSnapshot | undefined> {
  const operation = { name: "hammer.removeLinkedSnapshot", args: [path, options] } as const;
  const access = options.dryRun ? "read" : "write";
  // The directory decides, because a link on the host that leads into a mount is not itself in it.
  if (isLocation(splitHostPath(path)[0], options)) {
    return await operate(operation, (images) => {
      const location = images.locate(path, access);
      const [volume, place] = [hammerAt(images, location), placeAt(images, location)];
      const { fs, directory, name } = place;
      const link = readLink(place) ?? refuse(lookupName(fs, directory, name));
      const pfs = ownerOf(volume.inodes, link) ?? fs.identify(directory).pfs;
      if (!options.dryRun) fs.unlink(directory, name);
      const exists = listPfs(volume.inodes).some(({ id }) => id === pfs);
      return exists ? remove(images, volume, pfs, link, options) : undefined;
    });
  }
  const link = readHostLink(path, options) ??
    refuse(inParent(path, options, (parent, name) => parent.stat(name)));
  return await operate(
    { ...operation, locations: [link.subject] },
    (images) =>
      withPfs(images, link.subject, access, async ({ volume, pfs }) => {
        const removed = await remove(images, volume, pfs, link, options);
        if (!options.dryRun) inParent(path, options, (parent, name) => parent.unlink(name));
        return removed;
      }),
  );
}

/** Throws for a path that is no link to a snapshot. `found` is what is there instead. */
function refuse(found: object | undefined): never {
  throw found ? new FsError("EINVAL", "not a link to a snapshot") : new FsError("ENOENT");
}

async function remove(
  images: Images,
  volume: HammerVolume,
  pfs: number,
  moment: KeptMoment,
  { dryRun }: RemoveSnapshotOptions,
): Promise<RemovedSnapshot> {
  const { tid } = moment;
  if (!dryRun) {
    engine.removeSnapshot(volume.inodes, pfs, tid);
    return { pfs, tid };
  }
  const unlisted = hasSnapshot(volume.inodes, pfs, tid) ? [] : [moment];
  const sizes = await measure(images, volume, pfs, unlisted);
  return { pfs, tid, ...sizes.find((one) => one.tid === tid) };
}

/** Measures the PFS's snapshots, those that its snapshots directory links to, and `more`. */
function measure(
  images: Images,
  volume: HammerVolume,
  pfs: number,
  more: KeptMoment[] = [],
): Promise<SnapshotSpace[]> {
  const keep = [...storeOf(volume, pfs).links(), ...more];
  return images.runSteps(engine.snapshotSpace(volume.inodes, pfs, keep));
}

export function storeOf(volume: HammerVolume, pfs: number): CleanupStore {
  return new CleanupStore(volume.inodes, volume.mount(), pfs);
}
