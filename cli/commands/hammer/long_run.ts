/** What the long directives share: -t and -c, signals, the progress line, and parts of reports. */
import { InputError, process } from "../../../api/base.ts";
import {
  type DamagedLink,
  formatTid,
  type Paced,
  type PruneReport,
  resumePosition,
  type RunOptions,
  type StopOptions,
} from "../../../api/hammer.ts";
import { clearProgress, flush, progress, reportError } from "../../framework/output.ts";

const FIRST_POSITION = { objectId: -(2n ** 63n), localization: 0 };

/** The values of `PACE_OPTIONS`. */
export interface PaceValues {
  timeout?: string;
  cycleFile?: string;
}

export function paceOf({ timeout = "0", cycleFile }: PaceValues): RunOptions {
  if (/^(\d+\.?\d*|\.\d+)$/.test(timeout)) return { timeoutSeconds: Number(timeout), cycleFile };
  throw new InputError(`-t takes seconds, not '${timeout}'`);
}

/**
 * Gives `run` the options with which SIGINT and SIGTERM stop a library function where it can resume.
 * The command then fails. Until the work starts, and at a second signal, the process just ends, which
 * is as safe as a power cut. `onStart` is called when the work starts.
 */
export async function interruptibly<Result, Args extends unknown[]>(
  onStart: (...args: Args) => void,
  run: (options: StopOptions & { onStart: (...args: Args) => void }) => Promise<Result>,
): Promise<Result> {
  const signals: Deno.Signal[] = Deno.build.os === "windows" ? ["SIGINT"] : ["SIGINT", "SIGTERM"];
  const controller = new AbortController();
  const hear = (): void => controller.signal.aborted ? process.exit(1) : controller.abort();
  let isListening = false;
  try {
    const result = await run({
      signal: controller.signal,
      onProgress: progress("read"),
      onStart(...args): void {
        if (!isListening) signals.forEach((one) => Deno.addSignalListener(one, hear));
        isListening = true;
        onStart(...args);
        flush();
      },
    });
    if (controller.signal.aborted) {
      reportError(new InputError("interrupted; all that was done is kept"));
    }
    return result;
  } finally {
    if (isListening) signals.forEach((one) => Deno.removeSignalListener(one, hear));
    clearProgress();
  }
}

/** An object id and a localization, as DragonFly prints where a run starts or stops. */
export function positionText(resume: Uint8Array | undefined, separator = ":"): string {
  const { objectId, localization } = resume ? resumePosition(resume) : FIRST_POSITION;
  return formatTid(objectId).slice(2) + separator +
    (localization % 0x1_0000).toString(16).padStart(4, "0");
}

/** The end of the line that says how a run went. */
export function outcomeText({ resume }: Paced, separator?: string): string {
  return resume ? `interrupted by timer at ${positionText(resume, separator)}` : "succeeded";
}

/** A report for --json, where `finished` stands for the place to resume from. */
export function forJson<Report extends Paced>({ resume, ...report }: Report): object {
  return { finished: !resume, ...report };
}

export function reportDamage(subject: string, damaged: readonly DamagedLink[] = []): void {
  for (const { path, problem } of damaged) {
    reportError(new InputError(`${subject}: passed over ${path}: ${problem}`));
  }
}

export function prunedText(
  { records, scanned, entries, bytes }: PruneReport,
  dryRun: boolean,
): string {
  const counts = `${records - entries}/${scanned} records (${entries} directory entries)`;
  return `${dryRun ? "Would prune" : "Pruned"} ${counts} and ${bytes} bytes`;
}
