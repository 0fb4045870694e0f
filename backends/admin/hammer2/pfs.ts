/**
 * Lists, creates and deletes PFSs (pseudo file systems: a volume's separate trees) and snapshots.
 */
import { FsError } from "../../../core/fs/errors.ts";
import type { PfsInfo } from "../../../core/fs/volume.ts";
import type { NewPfsOptions } from "../../../core/hammer2/api.ts";
import { compareBytes } from "../../../core/hammer2/inspect/verify.ts";
import type { AccessOptions } from "../../images/access.ts";
import { type EachOptions, type Located, withEachTarget, withTarget } from "./targets.ts";

/** The PFSs of one file system. */
export interface PfsList extends Located {
  /** Its PFSs and snapshots, in order of name. */
  pfs: PfsInfo[];
}

/** Lists the PFSs and snapshots of each file system. */
export function listPfs(
  locations: string | readonly string[],
  options: EachOptions<PfsList> = {},
): Promise<PfsList[]> {
  return withEachTarget(
    { name: "hammer2.listPfs", args: [locations, options] },
    "read",
    (target) => ({ pfs: target.volume().listPfs().sort((a, b) => compareBytes(a.name, b.name)) }),
  );
}

/** Describes one PFS or snapshot. Fails with ENOENT if the file system has none of that name. */
export function getPfs(
  location: string,
  name: string,
  options: AccessOptions = {},
): Promise<PfsInfo> {
  const args = [location, name, options] as const;
  return withTarget({ name: "hammer2.getPfs", args }, "read", (target) => {
    const pfs = target.volume().listPfs().find((pfs) => pfs.name === name);
    if (pfs) return pfs;
    throw new FsError("ENOENT", `there is no PFS named '${name}'`);
  });
}

/** Creates an empty PFS. */
export function createPfs(
  location: string,
  name: string,
  options: NewPfsOptions & AccessOptions = {},
): Promise<void> {
  const { type, clusterId } = options;
  return withTarget(
    { name: "hammer2.createPfs", args: [location, name, options] },
    "write",
    (target) => void target.volume().createPfs(name, { type, clusterId }),
  );
}

/** The options of `deletePfs`. */
export interface DeletePfsOptions extends AccessOptions {
  /** Gets each name once its PFS is deleted. */
  onDelete?: (name: string) => void;
}

/**
 * Deletes PFSs or snapshots with all that they hold. One that is mounted is refused with EBUSY. The
 * space comes back with the next `cleanup`.
 */
export function deletePfs(
  location: string,
  names: string | readonly string[],
  options: DeletePfsOptions = {},
): Promise<void> {
  const args = [location, names, options] as const;
  return withTarget({ name: "hammer2.deletePfs", args }, "write", (target) => {
    const volume = target.volume();
    for (const name of [names].flat()) {
      try {
        const fs = volume.mounted(name);
        const mountPoint = fs && target.images.server?.mountPointOf(fs);
        if (mountPoint !== undefined) {
          throw new FsError("EBUSY", `PFS '${name}' is mounted on ${mountPoint}`);
        }
        volume.deletePfs(name);
        options.onDelete?.(name);
      } catch (error) {
        target.images.report(error, location);
      }
    }
  });
}

/** The options of `snapshot`. */
export interface SnapshotOptions extends AccessOptions {
  /** The snapshot's name. Default: PFS.YYYYMMDD.hhmmss. */
  name?: string;
  /** Whether to commit first. If not, the snapshot keeps the last commit. Default: true. */
  sync?: boolean;
}

/** Keeps the present state of the location's PFS as a new PFS, and returns the name of that. */
export function snapshot(location: string, options: SnapshotOptions = {}): Promise<string> {
  const { name, sync } = options;
  return withTarget(
    { name: "hammer2.snapshot", args: [location, options] },
    "write",
    (target) => target.volume().snapshot(target.file().fs.name, name, { sync }),
  );
}
