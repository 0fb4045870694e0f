/** Counts what a mirror has done, and passes it on to the listeners, scoreboard and cycle file. */
import { HammerfsError } from "../../core/fs/errors.ts";
import { encodeName } from "../../core/fs/names.ts";
import { hex64 } from "../../core/hammer/ondisk/layout.ts";
import { writeUserFile } from "../host/user_file.ts";
import { readCycleFile, writeCycleFile } from "./cycle_file.ts";
import type { TransferOptions } from "./options.ts";

/** The widths of the scoreboard's lines, as DragonFly has them. */
const BOARD_WIDTHS = [19, 69, 69];
const BOARD_INTERVAL_MS = 1000;

type State = "Running" | "Waiting" | "Lost link" | "Failed" | "Done";

export class Status {
  /** The transaction id that the cycle file holds, if there is one. */
  cycleTid: bigint | undefined;
  /** The size of the stream so far. */
  bytes = 0;
  /** How many batches the target has confirmed. */
  batches = 0;
  readonly #options: TransferOptions;
  #expectedBytes: number | undefined;
  #tid = 0n;
  #problem = "";
  #boardDue = 0;

  /** Fails at once if the scoreboard cannot be written, or the cycle file is some other file. */
  constructor(options: TransferOptions) {
    this.#options = options;
    this.#writeBoard("Running");
    if (options.cycleFile !== undefined) this.cycleTid = readCycleFile(options.cycleFile);
  }

  /** About this many more bytes are to be sent. */
  planned(bytes: number): void {
    this.#expectedBytes = this.bytes + bytes;
  }

  moved(bytes: number): void {
    this.bytes += bytes;
    this.#options.onProgress?.(this.bytes, this.#expectedBytes);
    if (performance.now() >= this.#boardDue) this.post("Running");
  }

  /** The target has confirmed a batch. */
  reached(tid: bigint): void {
    const { cycleFile, onBatch } = this.#options;
    this.batches++;
    if (tid !== this.#tid) this.#problem = "";
    this.#tid = tid;
    const isLast = this.bytes >= (this.#expectedBytes ?? 0);
    if (isLast) this.#expectedBytes = undefined;
    this.post(isLast ? "Waiting" : "Running");
    if (cycleFile !== undefined && tid !== this.cycleTid) writeCycleFile(cycleFile, tid);
    this.cycleTid = tid;
    onBatch?.(tid, isLast);
  }

  /** Updates the scoreboard. With `onError`, a failure to write it does not stop the transfer. */
  post(state: State, problem = state === "Done" ? "" : this.#problem): void {
    this.#problem = problem;
    this.#boardDue = performance.now() + BOARD_INTERVAL_MS;
    try {
      this.#writeBoard(state);
    } catch (error) {
      if (!(error instanceof HammerfsError) || !this.#options.onError) throw error;
      this.#options.onError(error);
    }
  }

  #writeBoard(state: State): void {
    const { scoreboard } = this.#options;
    if (scoreboard === undefined) return;
    const text = [state, `tid=${hex64(this.#tid)} bytes=${this.bytes}`, this.#problem]
      .map((line, i) => `${line.padEnd(BOARD_WIDTHS[i])}\n`).join("");
    writeUserFile(scoreboard, encodeName(text), "replace");
  }
}
