/** Runs a long operation under -t and -c, and lets a signal stop it where it can be taken up again. */
import { system } from "../../backends/host/host.ts";
import { onWindows } from "../../backends/host/node.ts";
import { hasCode, InputError } from "../../core/fs/errors.ts";
import { decodeCycle, isCycle } from "../../core/hammer/admin/sweep.ts";
import type { Pace, Paced } from "../../core/hammer/api.ts";
import { hex64 } from "../../core/hammer/ondisk/layout.ts";
import type { HammerVolume } from "../../core/hammer/volume.ts";
import type { Steps } from "../../core/base/steps.ts";
import type { Call } from "../framework/command.ts";
import { invocation, runSteps } from "../invocation.ts";
import { clearProgress, flush, progress, reportError } from "../framework/output.ts";

/** Signals are heard only when the event loop turns. */
const BREATH_MS = 100;

export interface Plan {
  cycleFile: string | undefined;
  seconds: number;
  resume: Uint8Array | undefined;
}

export async function planOf(call: Call): Promise<Plan> {
  const [text = "0", cycleFile] = [call.value("timeout"), call.value("cycle-file")];
  if (!/^(\d+\.?\d*|\.\d+)$/.test(text)) throw new InputError(`-t takes seconds, not '${text}'`);
  const saved = cycleFile === undefined ? undefined : await readIfThere(cycleFile);
  if (saved?.length && !isCycle(saved)) throw new InputError(`${cycleFile} is not a cycle file`);
  return { cycleFile, seconds: Number(text), resume: saved?.length ? saved : undefined };
}

async function readIfThere(path: string): Promise<Uint8Array | undefined> {
  try {
    return await invocation().readFile(path);
  } catch (error) {
    if (hasCode(error, "ENOENT")) return undefined;
    throw error;
  }
}

/** A dry run leaves the cycle file as it is. */
export async function runPaced<Report extends Paced>(
  call: Call,
  volume: HammerVolume,
  { cycleFile, seconds, resume }: Plan,
  start: (pace: Pace) => Steps<Report>,
): Promise<Report> {
  const deadline = seconds > 0 ? performance.now() + seconds * 1000 : Infinity;
  const report = await runInterruptibly(volume, (isInterrupted) => {
    return start({ resume, stop: () => isInterrupted() || performance.now() >= deadline });
  });
  if (cycleFile === undefined || call.has("dry-run")) return report;
  if (report.resume) await invocation().writeFile(cycleFile, report.resume, "replace");
  else await removeCycleFile(cycleFile, resume !== undefined);
  return report;
}

async function removeCycleFile(path: string, wasUsed: boolean): Promise<void> {
  try {
    if (system().cwd.stat(path)?.type === "file") system().cwd.unlink(path);
  } catch (error) {
    // A mount's server cannot unlink in its own mount. An empty file says the same.
    if (!hasCode(error, "EBUSY")) throw error;
    if (wasUsed) await invocation().writeFile(path, new Uint8Array(0), "replace");
  }
}

/** After a signal the steps are to come to an end soon, and the command then fails. */
export async function runInterruptibly<Result>(
  volume: HammerVolume,
  start: (isInterrupted: () => boolean) => Steps<Result>,
): Promise<Result> {
  const signals: Deno.Signal[] = invocation().served
    ? []
    : onWindows()
    ? ["SIGINT"]
    : ["SIGINT", "SIGTERM"];
  let isInterrupted = false;
  const listen = (on: boolean): void =>
    signals.forEach((one) => (on ? Deno.addSignalListener : Deno.removeSignalListener)(one, hear));
  const hear = (): void => {
    // A second signal ends the process, which is as safe as a power cut.
    if (isInterrupted) Deno.exit(1);
    isInterrupted = true;
  };
  const { counters } = volume.media;
  const [show, before] = [progress("read"), counters.diskRead];
  const steps = start(() => isInterrupted);
  flush();
  listen(true);
  try {
    for (;;) {
      const step = await runSteps(forAWhile(steps));
      if (step.done) {
        if (isInterrupted) reportError(new InputError("interrupted; all that was done is kept"));
        return step.value;
      }
      show(counters.diskRead - before);
      await new Promise((resolve) => setTimeout(resolve));
    }
  } finally {
    listen(false);
    steps.return(undefined as never);
    clearProgress();
  }
}

function* forAWhile<Result>(steps: Steps<Result>): Steps<IteratorResult<void, Result>> {
  for (const due = performance.now() + BREATH_MS;; yield) {
    const step = steps.next();
    if (step.done || performance.now() >= due) return step;
  }
}

/** An object id and a localization, as DragonFly prints where a run starts or stops. */
export function positionText(cycle: Uint8Array | undefined, separator = ":"): string {
  const { obj_id = -(2n ** 63n), localization = 0 } = cycle ? decodeCycle(cycle).element : {};
  return hex64(obj_id).slice(2) + separator +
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
