/** Keeps a HAMMER file system compact and fast: rebalancing, reblocking and deduplication. */
import type { Steps } from "../../../core/base/steps.ts";
import { dedup as dedupSteps } from "../../../core/hammer/admin/dedup.ts";
import { rebalance as rebalanceSteps } from "../../../core/hammer/admin/rebalance.ts";
import { reblock as reblockSteps } from "../../../core/hammer/admin/reblock.ts";
import type {
  DedupOptions,
  DedupReport,
  Pace,
  Paced,
  RebalanceOptions,
  RebalanceReport,
  ReblockOptions,
  ReblockReport,
} from "../../../core/hammer/api.ts";
import { scratchFile } from "./administer.ts";
import { type RunOptions, runResumable, withCycleFile } from "./long_run.ts";
import { operateOnPfs, type Target } from "./targets.ts";

/** The options of `rebalance`. */
export interface RebalanceRunOptions extends RunOptions, Pick<RebalanceOptions, "saturation"> {
  /** Do every PFS of the file system, and not only that of the location. */
  allPfs?: boolean;
}

/** The options of `reblock`. */
export interface ReblockRunOptions extends RunOptions, Pick<ReblockOptions, "kinds" | "fill"> {
  /** Do every PFS of the file system, and not only that of the location. */
  allPfs?: boolean;
}

/** The options of `dedup`. What does not fit in `memory` is sorted in a file in TMPDIR. */
export interface DedupRunOptions extends RunOptions, Pick<DedupOptions, "memory" | "simulate"> {}

/** Joins the B-Tree nodes that pruning has left with few elements. */
export function rebalance(
  location: string,
  options: RebalanceRunOptions = {},
): Promise<RebalanceReport> {
  const { allPfs, saturation } = options;
  return run("hammer.rebalance", location, options, "write", ({ volume, pfs }, pace) => {
    return rebalanceSteps(volume.inodes, allPfs ? "all" : pfs, { ...pace, saturation });
  });
}

/** Empties the big-blocks that are partly used. Only one that is wholly free can be used again. */
export function reblock(location: string, options: ReblockRunOptions = {}): Promise<ReblockReport> {
  const { allPfs, kinds, fill } = options;
  return run("hammer.reblock", location, options, "write", ({ volume, pfs }, pace) => {
    return reblockSteps(volume.inodes, allPfs ? "all" : pfs, { ...pace, kinds, fill });
  });
}

/** Stores the equal data blocks of a PFS once. Needs version 5. `reblock` then frees the space. */
export function dedup(location: string, options: DedupRunOptions = {}): Promise<DedupReport> {
  const { memory, simulate } = options;
  const access = simulate ? "read" : "write";
  return run("hammer.dedup", location, options, access, ({ volume, pfs }, pace) => {
    return dedupSteps(volume.inodes, pfs, { ...pace, memory, simulate, scratch: scratchFile });
  });
}

function run<Report extends Paced>(
  name: string,
  location: string,
  given: RunOptions,
  access: "read" | "write",
  start: (target: Target, pace: Pace) => Steps<Report>,
): Promise<Report> {
  return withCycleFile(given, (options) => {
    return operateOnPfs({ name, args: [location, options] }, access, (target, images) => {
      return runResumable(images, target.volume, options, (pace) => start(target, pace));
    });
  });
}
