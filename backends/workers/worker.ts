/** What a worker runs: the one job that it is sent. */
import type { PackJob, ReadJob } from "./read_ahead.ts";
import type { CheckJob } from "./shared_check.ts";
import type { WriteJob } from "./write_behind.ts";

export type Job =
  | { kind: "check" } & CheckJob
  | { kind: "read" } & ReadJob
  | { kind: "pack" } & PackJob
  | { kind: "write" } & WriteJob;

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

const scope = globalThis as unknown as Pick<Worker, "onmessage" | "postMessage">;

scope.onmessage = async ({ data }): Promise<void> => {
  const run = await load(data);
  scope.postMessage("started");
  scope.postMessage({ result: run() });
};
