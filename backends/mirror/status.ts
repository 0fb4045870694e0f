/** What a mirror says as it works: progress on a terminal, -v lines, and the -e scoreboard. */
import { hex64 } from "../../core/hammer/ondisk/layout.ts";
import { encodeName } from "../../core/fs/names.ts";
import { formatSize } from "../../core/base/size.ts";
import type { Call } from "../../cli/framework/command.ts";
import { invocation } from "../../cli/invocation.ts";
import {
  clearProgress,
  printError,
  progress,
  reportError,
  warn,
} from "../../cli/framework/output.ts";

/** The widths of the scoreboard's lines, as DragonFly has them. */
const BOARD_WIDTHS = [19, 69, 69];
const BOARD_INTERVAL_MS = 1000;
/** The rate is that of about the last so long. */
const RATE_WINDOW_MS = 3000;

export class Status {
  readonly #verbosity: number;
  readonly #show: (bytes: number) => void;
  readonly #boardPath: string | undefined;
  #board = { state: "Running", tid: 0n, message: "", due: 0, written: Promise.resolve() };
  #bytes = 0;
  #expected: number | undefined;
  #samples: { time: number; bytes: number }[] = [];

  constructor(call: Call, label: string) {
    const verbosity = call.count("verbose") - call.count("quiet");
    this.#verbosity = verbosity;
    this.#boardPath = call.value("scoreboard");
    this.#show = verbosity < 0 ? () => {} : progress(label, undefined, () => this.#describe());
  }

  /** Fails now if the scoreboard cannot be written. */
  start(): Promise<void> {
    return this.#writeBoard();
  }

  say(line: string): void {
    if (this.#verbosity > 0) printError(line);
  }

  warn(message: string): void {
    if (this.#verbosity >= 0) warn(`warning: ${message}`);
  }

  expect(bytes: number): void {
    this.#expected = this.#bytes + bytes;
  }

  moved(bytes: number): void {
    const time = performance.now();
    const samples = this.#samples;
    if (!(time - samples.at(-1)?.time! < 100)) samples.push({ time, bytes: this.#bytes });
    while (samples.length > 1 && time - samples[0].time > RATE_WINDOW_MS) samples.shift();
    this.#show(this.#bytes += bytes);
    if (time >= this.#board.due) this.#post("Running");
  }

  /** The target has confirmed a batch. */
  reached(tid: bigint): void {
    if (tid !== this.#board.tid) this.#board.message = "";
    this.#board.tid = tid;
    if (this.#bytes >= (this.#expected ?? 0)) {
      [this.#expected, this.#samples] = [undefined, []];
      clearProgress();
    }
    this.#post(this.#expected === undefined ? "Waiting" : "Running");
  }

  /** Resolves once the scoreboard has it. */
  stopped(state: string, message = ""): Promise<void> {
    this.#board.message = message;
    this.#post(state);
    return this.#board.written;
  }

  #describe(): string {
    const [bytes, [oldest]] = [this.#bytes, this.#samples];
    const seconds = (performance.now() - oldest.time) / 1000;
    const rate = seconds < 0.05
      ? ""
      : `, ${formatSize(Math.round((bytes - oldest.bytes) / seconds))}/s`;
    const total = this.#expected! > bytes ? ` of ${formatSize(this.#expected!)}` : "";
    return `${formatSize(bytes)}${total}${rate}`;
  }

  #post(state: string): void {
    if (this.#boardPath === undefined) return;
    const board = this.#board;
    board.state = state;
    board.due = performance.now() + BOARD_INTERVAL_MS;
    board.written = board.written.then(() => this.#writeBoard()).catch(reportError).catch(() => {});
  }

  async #writeBoard(): Promise<void> {
    if (this.#boardPath === undefined) return;
    const { state, tid, message } = this.#board;
    const text = [state, `tid=${hex64(tid)} bytes=${this.#bytes}`, message]
      .map((line, i) => `${line.padEnd(BOARD_WIDTHS[i])}\n`).join("");
    await invocation().writeFile(this.#boardPath, encodeName(text), "replace");
  }
}
