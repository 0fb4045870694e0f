/** The script of a worker thread, which runs the one job that it is sent. */
import type { Job } from "./jobs.ts";

async function load(job: Job): Promise<() => unknown> {
  if (job.kind === "check") {
    const { checkShare } = await import("./shared_check.ts");
    return () => checkShare(job);
  }
  if (job.kind === "write") {
    const { write } = await import("./write_behind.ts");
    return () => write(job);
  }
  const { read, pack } = await import("./read_ahead.ts");
  return () => job.kind === "read" ? read(job) : pack(job);
}

export async function runJob(job: Job): Promise<void> {
  const scope = globalThis as unknown as Pick<Worker, "postMessage">;
  const run = await load(job);
  scope.postMessage("started");
  scope.postMessage({ result: run() });
}
