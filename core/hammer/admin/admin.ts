/**
 * The administration that only HAMMER has, as one object. It is apart from `HammerVolume` so that
 * opening a volume does not load it.
 */
import type { BlockDevice } from "../../device/device.ts";
import { FsError, InputError } from "../../fs/errors.ts";
import { decodeName } from "../../fs/names.ts";
import { resolveParent, resolvePath } from "../../fs/paths.ts";
import type { Volume } from "../../fs/volume.ts";
import type { HammerAdmin } from "../api.ts";
import { listPfs } from "../engine/pfs.ts";
import { HammerVolume } from "../volume.ts";
import { cleanup } from "./cleanup.ts";
import { CleanupStore } from "./cleanup_store.ts";
import { parseConfig } from "./config_text.ts";
import { dedup } from "./dedup.ts";
import { type LinkPlace, readLinks, targetFor, writeLink } from "./links.ts";
import * as life from "./pfs_life.ts";
import { addDevice } from "./devices.ts";
import { linkedMoments, pruneKeepingLinks } from "./prune_with_links.ts";
import { rebalance } from "./rebalance.ts";
import { reblock } from "./reblock.ts";
import * as snapshots from "./snapshots.ts";
import * as volumes from "./volumes.ts";

/** Throws unless the volume is HAMMER. `scratch` is the default for the option of that name. */
export function administer(opened: Volume, scratch?: () => BlockDevice): HammerAdmin {
  const volume = asHammer(opened);
  const { inodes } = volume;
  const store = (pfs: number): CleanupStore => new CleanupStore(inodes, volume.mount(), pfs);
  const placeOf = (path: string | undefined): LinkPlace | undefined => {
    const fs = volume.mount();
    return path === undefined ? undefined : { fs, ...resolveParent(fs, path) };
  };
  return {
    listPfs: () => listPfs(inodes).map(({ id }) => life.pfsStatus(inodes, id)),
    pfsStatus: (pfs) => life.pfsStatus(inodes, pfs),
    createPfs: (options = {}) => life.createPfs(inodes, options, placeOf(options.link)),
    updatePfs: (pfs, changes) => life.updatePfs(inodes, pfs, changes),
    *upgradePfs(pfs) {
      volume.checkIdle(pfs);
      yield* life.upgradePfs(inodes, pfs);
    },
    downgradePfs(pfs) {
      volume.checkIdle(pfs);
      life.downgradePfs(inodes, pfs);
    },
    *destroyPfs(pfs, link) {
      volume.checkIdle(pfs);
      yield* volume.destroyPfs(pfs, placeOf(link));
    },

    takeSnapshot(pfs, { note, link } = {}) {
      const place = placeOf(link);
      const write = place && ((tid: bigint): void => writeLink(place, targetFor(place, pfs, tid)));
      return snapshots.takeSnapshot(inodes, pfs, note, write);
    },
    listSnapshots: (pfs) => snapshots.listSnapshots(inodes, pfs),
    removeSnapshot(pfs, tid) {
      const wasThere = snapshots.removeSnapshot(inodes, pfs, tid);
      volume.commit();
      return wasThere;
    },
    linkedSnapshots(path) {
      const fs = volume.mount();
      const { ino, type } = resolvePath(fs, path);
      if (type !== "directory") throw new FsError("ENOTDIR");
      return readLinks({ fs, directory: ino }).map(({ tid, timeUs }) => ({ tid, timeUs }));
    },
    *snapshotSpace(pfs, keep = []) {
      const linked = linkedMoments(volume, store(pfs), "usual places");
      return yield* snapshots.snapshotSpace(inodes, pfs, [...keep, ...linked]);
    },

    prune: (pfs, options) => pruneKeepingLinks(volume, pfs, "usual places", options),
    rebalance: (pfs, options) => rebalance(inodes, pfs, options),
    reblock: (pfs, options) => reblock(inodes, pfs, options),
    dedup: (pfs, options) => dedup(inodes, pfs, { scratch, ...options }),

    config(pfs) {
      const bytes = store(pfs).config();
      return bytes && decodeName(bytes);
    },
    setConfig(pfs, text) {
      store(pfs).saveConfig(parseConfig(text));
      volume.commit();
    },
    cleanup: (pfs, options) => cleanup(inodes, volume.mount(), pfs, { scratch, ...options }),

    listVolumes: () => volumes.listVolumes(inodes),
    addVolume: (device, options) => addDevice(inodes, device, !!options?.force, "force"),
    removeVolume: (id) => volumes.removeVolume(inodes, id),
    upgradeVersion: (version) => volumes.upgradeVersion(inodes, version),
  };
}

/** The engine's own class behind a `Volume`. Throws unless the volume is HAMMER. */
export function asHammer(volume: Volume): HammerVolume {
  if (volume instanceof HammerVolume) return volume;
  throw new InputError("the file system is not HAMMER");
}
