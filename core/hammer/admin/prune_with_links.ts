/** Prunes history, and also keeps the snapshots that exist only as symlinks to a transaction id. */
import { prune } from "./prune.ts";
import type { KeptMoment, PruneOptions, PruneReport } from "../api.ts";
import { numberedName } from "../engine/pfs.ts";
import { forEachSnapshotLink } from "../engine/snapshot_links.ts";
import type { HammerVolume } from "../volume.ts";
import type { Steps } from "../../base/steps.ts";
import { CleanupStore, Folder } from "./cleanup_store.ts";

/** Where links count: in the PFS's snapshots directory, or wherever else they usually are too. */
export type LinkScope = "snapshots directory" | "usual places";

export function* pruneKeepingLinks(
  volume: HammerVolume,
  pfs: number,
  scope: LinkScope,
  options: PruneOptions = {},
): Steps<PruneReport> {
  const store = new CleanupStore(volume.inodes, volume.mount(), pfs);
  const keep = [...options.keep ?? [], ...linkedMoments(volume, store, scope)];
  return { ...yield* prune(volume.inodes, pfs, { ...options, keep }), ...store.damage() };
}

/** The moments that symlinks keep for the store's PFS. */
export function linkedMoments(
  volume: HammerVolume,
  store: CleanupStore,
  scope: LinkScope,
): KeptMoment[] {
  if (scope === "snapshots directory") return store.links();
  const { id } = store.pfs;
  const root = new Folder(volume.mount(), id === 0 ? "/" : `/@@${numberedName(id)}`);
  const moments: KeptMoment[] = [...store.links(), ...store.linksIn(root)];
  if (store.hasRecords) return moments;
  // These may be for another PFS, so they never grow old enough to be pruned up to.
  forEachSnapshotLink(volume.inodes, (_link, _target, tid) => {
    moments.push({ tid, timeUs: Infinity });
  });
  return moments;
}
