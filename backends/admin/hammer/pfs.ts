/**
 * Creates, changes and destroys PFSs (pseudo file systems), the separate trees of one HAMMER file
 * system. A PFS is named by its symlink, by any path in it, or as `IMAGE@LABEL`.
 */
import { about, FsError, InputError } from "../../../core/fs/errors.ts";
import { placeOfPfsLink } from "../../../core/hammer/admin/pfs_link.ts";
import * as engine from "../../../core/hammer/admin/pfs_life.ts";
import type { NewHammerPfs, PfsSettings, PfsStatus } from "../../../core/hammer/api.ts";
import type { AccessOptions } from "../../images/access.ts";
import type { Images } from "../../images/images.ts";
import { operate, operateOnEach } from "../../images/operate.ts";
import { hammerAt, operateOnPfs, pfsAt, placeAt } from "./targets.ts";

/** The settings of the PFS at a location. */
export interface PfsReport extends PfsStatus {
  /** The location, as it was given. */
  path: string;
  /** The version of the file system. */
  version: number;
}

/** The options of `destroyPfs`. */
export interface DestroyPfsOptions extends AccessOptions {
  /** Change nothing, and count what the PFS holds. */
  dryRun?: boolean;
  /** Destroy it without asking. */
  force?: boolean;
  /** Without `force`: asked once the PFS is known and may be destroyed. Default: refuse. */
  confirm?: (pfs: PfsStatus) => Promise<boolean>;
}

/** The PFS that was destroyed, or would be. */
export interface DestroyedPfs extends PfsStatus {
  /** What it holds. Only a dry run counts this. */
  contents?: { records: number; bytes: number; snapshots: number };
}

/** The settings of the PFS at each location. */
export function pfsStatus(
  locations: string | readonly string[],
  options: AccessOptions = {},
): Promise<PfsReport[]> {
  return operateOnEach(
    { name: "hammer.pfsStatus", args: [locations, options] },
    (images, paths) =>
      images.each(paths, (path) => {
        const { volume: { inodes, version }, pfs } = pfsAt(images, images.locate(path));
        return { path, version, ...engine.pfsStatus(inodes, pfs) };
      }),
  );
}

/** Creates a PFS, and at `path` the symlink that leads to it. That must be in the root PFS. */
export function createPfs(
  path: string,
  settings: Omit<NewHammerPfs, "link"> = {},
  options: AccessOptions = {},
): Promise<PfsReport> {
  return operate({ name: "hammer.createPfs", args: [path, settings, options] }, (images) => {
    const location = images.locate(path, "write");
    if (/[^/]\/+$/.test(location.path)) throw new InputError(`${path}: leave out the last slash`);
    const [{ inodes, version }, place] = [hammerAt(images, location), placeAt(images, location)];
    return { path, version, ...about(path, () => engine.createPfs(inodes, settings, place)) };
  });
}

/** Changes the given settings of a PFS, and leaves the others as they are. */
export function updatePfs(
  path: string,
  changes: Partial<PfsSettings>,
  options: AccessOptions = {},
): Promise<PfsReport> {
  const operation = { name: "hammer.updatePfs", args: [path, changes, options] } as const;
  return operateOnPfs(operation, "write", ({ volume: { inodes, version }, pfs }) => {
    return { path, version, ...engine.updatePfs(inodes, pfs, changes) };
  });
}

/** Makes a slave a master, without what an unfinished transfer brought. Refuses a PFS in use. */
export function upgradePfs(location: string, options: AccessOptions = {}): Promise<PfsStatus> {
  const operation = { name: "hammer.upgradePfs", args: [location, options] } as const;
  return operateOnPfs(operation, "write", async ({ volume: { inodes }, pfs }, images) => {
    refuseIfBusy(images, pfs);
    await images.runSteps(engine.upgradePfs(inodes, pfs));
    return engine.pfsStatus(inodes, pfs);
  });
}

/** Makes a master a slave, which is read-only. Refuses a PFS in use. */
export function downgradePfs(location: string, options: AccessOptions = {}): Promise<PfsStatus> {
  const operation = { name: "hammer.downgradePfs", args: [location, options] } as const;
  return operateOnPfs(operation, "write", ({ volume: { inodes }, pfs }, images) => {
    refuseIfBusy(images, pfs);
    engine.downgradePfs(inodes, pfs);
    return engine.pfsStatus(inodes, pfs);
  });
}

/**
 * Removes a PFS, all that it holds, and its symlink. Refuses the root PFS, and one that is in use.
 * It needs `force` or `confirm`. If it is cut short, the PFS is left as an empty slave, and another
 * call finishes the job.
 */
export function destroyPfs(
  location: string,
  options: DestroyPfsOptions = {},
): Promise<DestroyedPfs> {
  const { dryRun, force, confirm } = options;
  const operation = { name: "hammer.destroyPfs", args: [location, options] } as const;
  const access = dryRun ? "read" : "write";
  return operateOnPfs(operation, access, async ({ volume, pfs, link }, images) => {
    const { inodes } = volume;
    if (pfs === 0) throw new InputError("PFS#0 is the file system's root, and cannot be destroyed");
    const status = engine.pfsStatus(inodes, pfs);
    if (dryRun) {
      return { ...status, contents: await images.runSteps(engine.measurePfs(inodes, pfs)) };
    }
    refuseIfBusy(images, pfs);
    if (!force && !confirm) throw new InputError(`destroying PFS#${pfs} needs force or confirm`);
    if (!force && !await confirm?.(status)) throw new InputError(`No action taken on PFS#${pfs}`);
    // On a mount, anything may have happened while the user was thinking.
    refuseIfBusy(images, pfs);
    if (engine.pfsStatus(inodes, pfs).uniqueUuid !== status.uniqueUuid) {
      throw new FsError("EBUSY", `PFS#${pfs} is no longer the one that was asked about`);
    }
    const place = link ?? placeOfPfsLink(volume.mount(), pfs);
    await images.runSteps(engine.destroyPfs(inodes, pfs, place));
    return status;
  });
}

function refuseIfBusy({ server }: Images, pfs: number): void {
  if (pfs === 0 || !server?.isPfsBusy(pfs)) return;
  throw new FsError("EBUSY", `PFS#${pfs} is mounted, or a program has something open in it`);
}
