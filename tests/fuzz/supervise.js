/** Runs a target's cases in a process of their own, so that a hang or a leak can be seen and ended. */
import { fileURLToPath } from "node:url";
import { withTemp } from "../support/temp.js";

export const TARGETS = ["hammer2", "hammer", "partitions", "lz4", "mtree", "tar"];
const MAX_MEMORY_KIB = 500_000;
const MAX_CASE_SECONDS = 5;
/** For a case that waits and uses no processor, and for hosts that have no /proc. */
const MAX_WAIT_SECONDS = 300;
const WORKER = fileURLToPath(new URL("./worker.js", import.meta.url));

/** Processor time, because on a busy machine the clock says little. */
function usageOf(pid) {
  try {
    const fields = Deno.readTextFileSync(`/proc/${pid}/stat`).split(") ")[1].split(" ").map(Number);
    const [, residentKiB] = /VmRSS:\s*(\d+)/.exec(Deno.readTextFileSync(`/proc/${pid}/status`));
    return { seconds: (fields[11] + fields[12]) / 100, residentKiB: Number(residentKiB) };
  } catch {
    return { seconds: 0, residentKiB: 0 };
  }
}

async function* messagesOf(stream) {
  let rest = "";
  for await (const text of stream.pipeThrough(new TextDecoderStream())) {
    const lines = (rest + text).split("\n");
    rest = lines.pop();
    yield* lines.map((line) => JSON.parse(line));
  }
}

/** Returns the seed to go on from. */
async function runWorker(directory, target, [from, to], report, onFailure) {
  Deno.chmodSync(directory, 0o755);
  Deno.mkdirSync(`${directory}/work`);
  const child = new Deno.Command(Deno.execPath(), {
    args: ["run", "-A", "--no-config", "--no-lock", WORKER, target, `${from}`, `${to}`],
    cwd: `${directory}/work`,
    env: { NO_COLOR: "1", TMPDIR: `${directory}/work` },
    stdin: "null",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  const stderr = new Response(child.stderr).text();
  let [seed, step, isRunning, verdict, watched] = [undefined, undefined, false, undefined, {}];
  const stop = (reason) => {
    if (!verdict) child.kill("SIGKILL");
    verdict ??= reason;
  };
  const watchdog = setInterval(() => {
    const { seconds, residentKiB } = usageOf(child.pid);
    if (!isRunning || watched.seed !== seed) watched = { seed, seconds, since: Date.now() };
    report.slowestSeconds = Math.max(report.slowestSeconds, seconds - watched.seconds);
    const waited = (Date.now() - watched.since) / 1000;
    if (seconds - watched.seconds > MAX_CASE_SECONDS || waited > MAX_WAIT_SECONDS) stop("a hang");
    if (residentKiB > MAX_MEMORY_KIB) stop("too much memory");
  }, 100);
  for await (const message of messagesOf(child.stdout)) {
    if (verdict) continue;
    ({ seed = seed, step } = { step: message.done ? step : undefined, ...message });
    isRunning = !message.done;
    if (!message.done) continue;
    report.cases++;
    if (message.accepted) report.accepted++;
    if (step) report.steps[step] = (report.steps[step] ?? 0) + 1;
    report.peakKiB = Math.max(report.peakKiB, message.peakKiB);
    if (message.failure) onFailure({ seed, step, failure: message.failure });
    if (message.peakKiB > MAX_MEMORY_KIB) stop("too much memory");
  }
  clearInterval(watchdog);
  const [{ success }, errors] = await Promise.all([child.status, stderr]);
  if (seed === undefined) throw new Error(`${target} did not start: ${errors}`);
  if (isRunning) report.cases++;
  if (verdict || !success) onFailure({ seed, step, failure: verdict ?? `a crash: ${errors}` });
  return seed + 1;
}

/** Runs the cases with seeds `from` up to `from + count`. Each is the same every time. */
export async function fuzz(target, { from = 0, count, onFailure = () => {} }) {
  const report = { cases: 0, accepted: 0, peakKiB: 0, slowestSeconds: 0, steps: {}, failures: [] };
  const noteFailure = (failure) => {
    report.failures.push(failure);
    onFailure(failure);
  };
  for (let next = from; next < from + count;) {
    const range = [next, from + count];
    next = await withTemp((directory) => runWorker(directory, target, range, report, noteFailure));
  }
  return report;
}
