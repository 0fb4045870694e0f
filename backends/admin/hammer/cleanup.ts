/** Runs the routine upkeep of each PFS, as its configuration says that the tasks fall due. */
import { InputError } from "../../../core/fs/errors.ts";
import { cleanup as cleanupSteps } from "../../../core/hammer/admin/cleanup.ts";
import type {
  RoutineOptions,
  RoutineReport,
  RoutineStart,
  TaskReport,
} from "../../../core/hammer/api.ts";
import { listPfs } from "../../../core/hammer/engine/pfs.ts";
import type { HammerVolume } from "../../../core/hammer/volume.ts";
import type { Location } from "../../images/access.ts";
import { type Images, withImages } from "../../images/images.ts";
import { operateOnEach } from "../../images/operate.ts";
import { fileIdentity } from "../../images/volumes.ts";
import { whileAbortable } from "./abort_cleanup.ts";
import { scratchFile } from "./administer.ts";
import { nextTurn, runWithProgress, type StopOptions } from "./long_run.ts";
import { type Target, withPfs } from "./targets.ts";

/** The options of `cleanup`. Each callback is also given the location that it is about. */
export interface CleanupOptions extends StopOptions, Pick<RoutineOptions, "force" | "dryRun"> {
  /** Do every PFS of each file system, and not only that of the location. */
  allPfs?: boolean;
  /** Called when the work on a PFS begins. */
  onStart?: (start: RoutineStart, location: string) => void;
  /** Called as each task ends. A task that fails is reported here, and the others still run. */
  onTask?: (task: TaskReport, location: string) => void;
  /** Called for a PFS that is skipped because an earlier location has covered it. */
  onRepeat?: (pfs: number, location: string) => void;
}

/** What `cleanup` did to one PFS. */
export interface CleanupResult extends RoutineReport {
  /** The location that led to the PFS. */
  path: string;
}

/**
 * Takes and expires snapshots, prunes, rebalances, deduplicates and reblocks, as each falls due. A
 * PFS without a configuration is given the default one. Being stopped by `abortCleanups` is an error.
 */
export function cleanup(
  locations: string | readonly string[],
  options: CleanupOptions = {},
): Promise<CleanupResult[]> {
  return whileAbortable(options, async (aborted) => {
    const signal = options.signal ? AbortSignal.any([options.signal, aborted]) : aborted;
    const results = await cleanupEach(locations, { ...options, signal });
    if (!aborted.aborted) return results;
    const error = new InputError("cleanup was aborted; the next one goes on from here");
    if (!options.onError) throw error;
    options.onError(error);
    return results;
  });
}

/** The part of `cleanup` that a mount's server runs. */
export function cleanupEach(
  locations: string | readonly string[],
  options: CleanupOptions,
): Promise<CleanupResult[]> {
  const { allPfs, dryRun, signal } = options;
  const access = dryRun ? "read" : "write";
  const operation = { name: "hammer.cleanupEach", args: [locations, options] } as const;
  const [results, handled] = [[] as CleanupResult[], new Set<string>()];
  return operateOnEach(operation, async (outer, paths) => {
    await outer.each(paths, async (path) => {
      await nextTurn();
      if (signal?.aborted) return;
      // Each image is closed again before the next, so that it is not locked for the whole run.
      await withImages(options, (images) => withPfs(images, path, access, cleanTarget));
    });
    return results.splice(0);
  });

  async function cleanTarget(
    { volume, pfs }: Target,
    images: Images,
    { text }: Location,
  ): Promise<void> {
    for (const { id } of listPfs(volume.inodes).filter(({ id }) => allPfs || id === pfs)) {
      if (signal?.aborted) return;
      const identity = `${fileIdentity(volume.media.root.name)}/${id}`;
      if (handled.has(identity)) options.onRepeat?.(id, text);
      else results.push(...await cleanPfs(images, volume, id, text, options));
      handled.add(identity);
    }
  }
}

/** A failure is reported, and gives no result. */
function cleanPfs(
  images: Images,
  volume: HammerVolume,
  pfs: number,
  location: string,
  options: CleanupOptions,
): Promise<CleanupResult[]> {
  const { force, dryRun, signal, onStart, onTask } = options;
  return images.each([location], async (path) => {
    const steps = cleanupSteps(volume.inodes, volume.mount(), pfs, {
      force,
      dryRun,
      scratch: scratchFile,
      stop: () => signal?.aborted ?? false,
      onStart: (start) => onStart?.(start, path),
      onTask: (task) => onTask?.(task, path),
    });
    return { path, ...await runWithProgress(images, volume, options, steps) };
  });
}
