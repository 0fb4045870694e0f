/**
 * Brings slave PFSs up to date with their cluster's master, and changes which PFS is the master.
 */
import { FsError, hasCode, InputError } from "../../../core/fs/errors.ts";
import type { SyncOptions, SyncReport } from "../../../core/hammer2/api.ts";
import { committedState } from "../../../core/hammer2/mirror/source.ts";
import {
  checkIsSlave,
  findSource,
  noLeftovers,
  syncSteps,
} from "../../../core/hammer2/mirror/sync.ts";
import { PfsType } from "../../../core/hammer2/ondisk/layout.ts";
import type { Hammer2Volume } from "../../../core/hammer2/volume.ts";
import { configDirectory } from "../../cluster/config.ts";
import type { PeerSyncOptions } from "../../cluster/peer.ts";
import { type AccessOptions, hostPath, type Location } from "../../images/access.ts";
import { type Images, withImages } from "../../images/images.ts";
import { operate } from "../../images/operate.ts";
import { type EachOptions, Target, withTarget } from "./targets.ts";

/** A cleanup of the source makes a sync start again. This is how often it will. */
const MAX_TRIES = 20;

/**
 * Makes a slave its cluster's master. With `force` it also takes a snapshot, a slave that was never
 * synchronized, or a master that has met another.
 */
export function promotePfs(
  location: string,
  name: string,
  options: AccessOptions & { force?: boolean } = {},
): Promise<void> {
  return withTarget(
    { name: "hammer2.promotePfs", args: [location, name, options] },
    "write",
    (target) => target.volume().promotePfs(name, { force: options.force }),
  );
}

/** Makes a master a SLAVE or, if `type` says so, a SOFT_SLAVE. */
export function demotePfs(
  location: string,
  name: string,
  options: AccessOptions & { type?: string } = {},
): Promise<void> {
  return withTarget(
    { name: "hammer2.demotePfs", args: [location, name, options] },
    "write",
    (target) => target.volume().demotePfs(name, { type: options.type }),
  );
}

/** What `syncSlaves` did to one slave. */
export interface SlaveReport extends SyncReport {
  /** The slave's name. */
  name: string;
}

/** The options of `syncSlaves`. */
export interface SyncSlavesOptions
  extends Omit<PeerSyncOptions, "onProgress">, EachOptions<SlaveReport> {
  /** The location of the master, or of its file system. It excludes `address`. */
  source?: string;
  /** Gets the number of bytes that have been read for a slave so far. */
  onProgress?: (name: string, bytes: number) => void;
}

/**
 * Brings the slave at the location up to date, or each slave if it names no PFS. The master is
 * looked for at `source` or `address`, or else in the slave's own file system and at its cluster
 * links.
 */
export async function syncSlaves(
  location: string,
  given: SyncSlavesOptions = {},
): Promise<SlaveReport[]> {
  // The default comes from the caller's environment, which a mount's server does not have.
  const options = { ...given, config: configDirectory(given.config) };
  const locations = [location, options.source ?? []].flat();
  const args = [location, options] as const;
  return await operate({ name: "hammer2.syncSlaves", args, locations }, async (images) => {
    const slave = images.locate(location, "write");
    const source = options.source === undefined ? undefined : images.locate(options.source);
    if (source && options.address !== undefined) {
      throw new InputError("give a SOURCE or --connect, not both");
    }
    const volume = volumeAt(images, slave);
    const names = slave.pfs !== undefined ? [slave.pfs] : volume.listPfs()
      .filter(({ type }) => type === "SLAVE" || type === "SOFT_SLAVE").map(({ name }) => name);
    if (names.length === 0) {
      throw new InputError(`${location} has no slave; make one with 'pfs-create -u CLUSTER'`);
    }
    const reports: SlaveReport[] = [];
    for (const name of names) {
      let done = 0;
      const onProgress = (bytes: number): void => options.onProgress?.(name, done += bytes);
      const how = { force: options.force, full: options.full, onProgress };
      try {
        const { address, config } = options;
        const report = source
          ? await syncFromImage(images, volume, name, source, how)
          : await syncFromCluster(images, volume, name, { ...how, address, config });
        reports.push({ name, ...report });
        options.onResult?.({ name, ...report });
      } catch (error) {
        images.report(error, slave.pfs === undefined ? `${location}@${name}` : location);
      }
    }
    return reports;
  });
}

function volumeAt(images: Images, location: Location): Hammer2Volume {
  if (location.path !== "/") {
    throw new InputError(`${location.text}: only a whole PFS can be synchronized`);
  }
  return new Target(images, { ...location, pfs: undefined }).volume();
}

async function syncFromImage(
  images: Images,
  volume: Hammer2Volume,
  name: string,
  source: Location,
  options: SyncOptions,
): Promise<SyncReport> {
  const leftovers = noLeftovers();
  const run = (opened: Images): Promise<SyncReport> => {
    const from = { from: volumeAt(opened, source), source: source.pfs };
    return images.runSteps(syncSteps(volume, name, { ...options, ...from }, leftovers));
  };
  for (let tries = 1;; tries++) {
    try {
      // A later try opens the source again, to see its newest commit.
      return await (tries === 1 ? run(images) : withImages(images.options, run));
    } catch (error) {
      if (!hasCode(error, "EAGAIN") || tries === MAX_TRIES) throw error;
    }
  }
}

/** Another slave in the same file system is followed only if there is no service to ask. */
async function syncFromCluster(
  images: Images,
  volume: Hammer2Volume,
  name: string,
  { address, config, ...options }: PeerSyncOptions & { config: string },
): Promise<SyncReport> {
  if (address === undefined) {
    const state = committedState(volume.txn, name);
    checkIsSlave(name, state);
    const local = findSource(volume, state);
    const hasLinks = volume.links().length > 0;
    const isUsable = local !== undefined &&
      (!hasLinks || volume.findPfs(local).inode.pfs_type === PfsType.MASTER);
    if (isUsable) return images.runSteps(syncSteps(volume, name, options));
    if (!hasLinks) {
      throw new FsError("ENOENT", "its master is not here; give a SOURCE or --connect");
    }
  }
  const { syncPfsFromPeer } = await import("../../cluster/peer.ts");
  const peer = { address, config: hostPath(config, images.options) };
  return syncPfsFromPeer(volume, name, { ...options, ...peer });
}
