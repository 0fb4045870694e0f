/** Worker threads. They only ever make a job faster: it has the same result without them. */
import { DeviceError, type ErrorCode, FsError, UnsupportedError } from "../../core/fs/errors.ts";
import { KiB, MiB } from "../../core/base/size.ts";
import { helperScript, WORKER_NAME } from "../host/program.ts";
import type { Job } from "./worker.ts";

/** The work that repays starting a thread, in bytes of file data, and what an entry counts as. */
export const LARGE_WORK: number = 32 * MiB;
export const ENTRY_WORK: number = 32 * KiB;

export interface WorkerOptions {
  /** The most threads to start beside this one, where the input is large enough. Default: 0. */
  workers?: number;
}

/** How many of the workers that are allowed can be had. */
export function workerCount({ workers = 0 }: WorkerOptions): number {
  return helperScript() && typeof Worker !== "undefined" && typeof Deno !== "undefined"
    ? workers
    : 0;
}

/** Threads that end together. */
export class Crew {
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
  async breathe(): Promise<void> {
    await new Promise((resolve) => setTimeout(resolve));
    if (this.#crash) throw this.#crash;
  }

  /** Waits for the jobs to return, so that they close what they opened. */
  async end(): Promise<void> {
    await Promise.all(this.#results);
    for (const worker of this.#workers) worker.terminate();
  }
}

/** A refused file operation, in a form that can go from one thread to another. */
export interface SentError {
  name: string;
  code: ErrorCode;
  reason: string;
  syscall?: string;
  path?: string;
}

/** Any other error is a fault of ours, and is thrown on. */
export function sendError(error: unknown): SentError {
  if (!(error instanceof FsError)) throw error;
  const { name, code, reason, syscall, path } = error;
  return { name, code, reason, syscall, path };
}

export function receiveError({ name, code, reason, syscall, path }: SentError): FsError {
  const type = [DeviceError, UnsupportedError].find((type) => new type("").name === name);
  const error = type ? new type(reason) : new FsError(code, reason);
  return syscall === undefined ? error : error.during(syscall, path);
}
