/** Worker threads. They only ever make a job faster: it has the same result without them. */
import { KiB, MiB } from "../../core/base/size.ts";
import { helperScript, WORKER_NAME } from "../host/program.ts";
import type { Job } from "./jobs.ts";

/** The work that repays starting a thread, in bytes of file data, and what an entry counts as. */
export const LARGE_WORK: number = 32 * MiB;
export const ENTRY_WORK: number = 32 * KiB;

/** Lets a long operation use more threads. Its result is the same without them. */
export interface WorkerOptions {
  /** The most threads to start beside this one, where the input is large enough. Default: 0. */
  workers?: number;
}

/** The number of workers to start, which is 0 on a runtime that cannot run them. */
export function workerCount({ workers = 0 }: WorkerOptions): number {
  return helperScript() && typeof Worker !== "undefined" && typeof Deno !== "undefined"
    ? workers
    : 0;
}

/** Threads that end together. */
export class WorkerGroup {
  readonly #workers: Worker[] = [];
  readonly #results: Promise<unknown>[] = [];
  readonly #starts: Promise<void>[] = [];
  #crash: Error | undefined;

  /** Resolves to what the job returns. */
  start<Result>(job: Job): Promise<Result> {
    const worker = new Worker(helperScript()!, { type: "module", name: WORKER_NAME });
    const started = Promise.withResolvers<void>();
    const result = new Promise<Result>((resolve, reject) => {
      worker.onmessage = ({ data }): void =>
        data === "started" ? started.resolve() : resolve(data.result);
      worker.onerror = (event): void => {
        event.preventDefault();
        reject(this.#crash ??= new Error(`a worker failed: ${event.message}`));
      };
    });
    worker.postMessage(job);
    this.#workers.push(worker);
    this.#results.push(result.catch(started.resolve));
    this.#starts.push(started.promise);
    return result;
  }

  get hasCrashed(): boolean {
    return this.#crash !== undefined;
  }

  /** Waits until every job runs, after which it is safe to block on them. */
  async started(): Promise<void> {
    await Promise.all(this.#starts);
    if (this.#crash) throw this.#crash;
  }

  /** Lets the event loop turn, and throws if a worker has crashed. */
  async poll(): Promise<void> {
    await new Promise((resolve) => setTimeout(resolve));
    if (this.#crash) throw this.#crash;
  }

  /** Waits for the jobs to return, so that they close what they opened. */
  async end(): Promise<void> {
    await Promise.all(this.#results);
    for (const worker of this.#workers) worker.terminate();
  }
}
