/**
 * Runs the long operations, which can stop early and be resumed. A cycle file, in DragonFly's
 * format, keeps the place in the B-Tree where a run stopped.
 */
import type { Steps } from "../../../core/base/steps.ts";
import { hasCode, InputError } from "../../../core/fs/errors.ts";
import { decodeCycle, isCycle } from "../../../core/hammer/admin/sweep.ts";
import type { Pace, Paced } from "../../../core/hammer/api.ts";
import type { HammerVolume } from "../../../core/hammer/volume.ts";
import { host, system } from "../../host/host.ts";
import { writeUserFile } from "../../host/user_file.ts";
import type { AccessOptions } from "../../images/access.ts";
import type { Images } from "../../images/images.ts";

/** How often the event loop gets a turn. Timers and signals are noticed only then. */
const TURN_MS = 100;

/** The options of every operation that can be stopped. */
export interface StopOptions extends AccessOptions {
  /** Ends the work soon. All that was done is kept, and the function returns its report. */
  signal?: AbortSignal;
  /** Hears how many bytes have been read from the medium so far. */
  onProgress?: (bytes: number) => void;
}

/** The options of every operation that can be resumed. A report has `resume` if its run stopped. */
export interface RunOptions extends StopOptions, Pick<Pace, "resume"> {
  /** Stop after this long. Default: never, which 0 also means. */
  timeoutSeconds?: number;
  /** A host file that takes the place of `resume`. It is removed once a run reaches the end. */
  cycleFile?: string;
  /** Called when the work begins, with the place that it resumes from, if any. */
  onStart?: (resume: Uint8Array | undefined) => void;
}

/** The place in the B-Tree that a report's `resume` stands for. */
export function resumePosition(resume: Uint8Array): { objectId: bigint; localization: number } {
  const { obj_id, localization } = decodeCycle(resume).element;
  return { objectId: obj_id, localization };
}

/**
 * Reads the cycle file before `run`, and updates it afterwards unless this is a dry run. The options
 * that `run` is given name no cycle file, so a mount's server never touches it.
 */
export async function withCycleFile<
  Options extends RunOptions & { dryRun?: boolean },
  Report extends Paced,
>(
  options: Options,
  run: (options: Options) => Promise<Report>,
): Promise<Report> {
  const { cycleFile: path, dryRun } = options;
  if (path === undefined) return await run(options);
  const report = await run({ ...options, cycleFile: undefined, resume: readCycleFile(path) });
  if (dryRun) return report;
  // The report may come from another user's server, which must not choose what this user writes.
  if (report.resume && !isCycle(report.resume)) {
    throw new InputError(`${path} is left as it was, because the run gave no valid position`);
  }
  if (report.resume) writeUserFile(path, report.resume, "replace");
  else if (host.lstat(path)?.type === "file") system().cwd.unlink(path);
  return report;
}

function readCycleFile(path: string): Uint8Array | undefined {
  try {
    const saved = host.readFile(path);
    if (saved.length === 0) return undefined;
    if (isCycle(saved)) return saved;
    throw new InputError(`${path} is not a cycle file`);
  } catch (error) {
    if (hasCode(error, "ENOENT")) return undefined;
    throw error;
  }
}

/** Runs the steps that `start` gives until they end, the time is up, or the signal is aborted. */
export function runResumable<Report>(
  images: Images,
  volume: HammerVolume,
  options: RunOptions,
  start: (pace: Pace) => Steps<Report>,
): Promise<Report> {
  const { resume, signal, timeoutSeconds = 0 } = options;
  if (!(timeoutSeconds >= 0)) throw new InputError(`a run cannot last ${timeoutSeconds} seconds`);
  options.onStart?.(resume);
  const deadline = performance.now() + (timeoutSeconds * 1000 || Infinity);
  const stop = (): boolean => signal?.aborted || performance.now() >= deadline;
  return runWithProgress(images, volume, options, start({ resume, stop }));
}

/** Like `images.runSteps`, but it reports progress and lets the event loop turn now and then. */
export async function runWithProgress<Result>(
  images: Images,
  { media: { counters } }: HammerVolume,
  { onProgress }: StopOptions,
  steps: Steps<Result>,
): Promise<Result> {
  const before = counters.diskRead;
  try {
    for (;;) {
      const step = await images.runSteps(forOneTurn(steps));
      if (step.done) return step.value;
      onProgress?.(counters.diskRead - before);
      await nextTurn();
    }
  } finally {
    steps.return(undefined as never);
  }
}

export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve));
}

function* forOneTurn<Result>(steps: Steps<Result>): Steps<IteratorResult<void, Result>> {
  for (const due = performance.now() + TURN_MS;; yield) {
    const step = steps.next();
    if (step.done || performance.now() >= due) return step;
  }
}
