/**
 * The options of the mirror directives, and what they ask of the library and show on the terminal.
 */
import {
  decodeName,
  encodeName,
  escapeName,
  formatSize,
  InputError,
  parseSize,
} from "../../../api/base.ts";
import { formatTid } from "../../../api/hammer.ts";
import type {
  MirrorEvent,
  MirrorOptions,
  NewSlaveOptions,
  TransferOptions,
} from "../../../api/mirror.ts";
import type { CallOf, OptionValues } from "../../framework/command.ts";
import { clearProgress, printError, progress, warn } from "../../framework/output.ts";
import { directiveOption } from "./options.ts";

/** The rate that is shown is the average over about this long. */
const RATE_WINDOW_MS = 3000;
const SAMPLE_INTERVAL_MS = 100;

/** Each option under its letter. Every -R and every -T restricts further. */
const BY_LETTER = {
  2: directiveOption("two-way"),
  B: directiveOption("bulk", "Send all the changes in one piece, without a scan first"),
  X: directiveOption("compress"),
  y: directiveOption("yes", "Create a missing slave without asking"),
  v: directiveOption("verbose", "Say what each batch does"),
  q: directiveOption("quiet", "Show no progress and no warnings"),
  b: directiveOption("bandwidth", "The most bytes to send in a second"),
  c: directiveOption(
    "cycle-file",
    "The file that keeps the last TID that the target has confirmed",
  ),
  e: directiveOption("scoreboard"),
  i: directiveOption("interval", "The pause between batches (default: 5)"),
  p: directiveOption("port"),
  t: directiveOption("timeout", "Stop after this long; the pieces that are finished stay"),
  S: directiveOption(
    "split",
    "The size of the pieces, after each of which a transfer can resume (default: 4g)",
  ),
  R: { ...directiveOption("restrict-command"), repeats: true },
  T: { ...directiveOption("restrict-path"), repeats: true },
} as const;

type Letter = keyof typeof BY_LETTER;
type LettersOf<Text> = Text extends `${infer First}${infer Rest}`
  ? (First extends "2" ? 2 : First & Letter) | LettersOf<Rest>
  : never;
type OptionsOf<Text> = (typeof BY_LETTER)[LettersOf<Text>][];

/** A call that has the options with these letters, and may have those in `Optional`. */
export type CallWith<Letters, Optional = ""> = CallOf<
  OptionValues<OptionsOf<Letters>> & Partial<OptionValues<OptionsOf<Optional>>>
>;

/** The options with these letters. */
export function lettered<Letters extends string>(letters: Letters): OptionsOf<Letters> {
  return [...letters].map((letter) => BY_LETTER[letter as Letter]) as OptionsOf<Letters>;
}

export function checkAllowed({ options }: CallWith<"R">, directive: string): void {
  const list = options.restrictCommand.find((one) => !one.split(",").includes(directive));
  if (list !== undefined) throw new InputError(`'${directive}' is not allowed here, only ${list}`);
}

export function sendOptions({ options }: CallWith<"BSbt", "i">): MirrorOptions {
  const size = (text?: string): number | undefined => text === undefined ? text : parseSize(text);
  const splitBytes = size(options.split);
  return {
    splitBytes: options.bulk ? Infinity : splitBytes,
    intervalSeconds: parseSeconds(options.interval),
    timeoutSeconds: parseSeconds(options.timeout),
    bytesPerSecond: size(options.bandwidth),
  };
}

function parseSeconds(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (/^\d{1,9}(\.\d+)?$/.test(text)) return Number(text);
  throw new InputError(`'${text}' is not a number of seconds`);
}

/** Shows what a mirror does, as far as -v and -q allow. */
export class Reporter {
  readonly verbosity: number;
  /** What to give the library, so that it works as the user asked and reports here. */
  readonly options: TransferOptions & NewSlaveOptions;
  #samples: { time: number; bytes: number }[] = [];

  /** Throws if -R forbids the directive. */
  constructor(call: CallWith<"yvqceRT">, directive: string, source: string, target = source) {
    checkAllowed(call, directive);
    const { verbose, quiet, yes, restrictPath, cycleFile, scoreboard } = call.options;
    this.verbosity = verbose - quiet;
    let expected: number | undefined;
    const show = progress(directive, undefined, (bytes) => this.#describe(bytes, expected));
    this.options = {
      ...call.access,
      within: restrictPath,
      cycleFile,
      scoreboard,
      create: yes,
      confirm: offerSlave,
      onEvent: (event) => this.#tell(event, source, target),
      onProgress: (bytes, expectedBytes) => {
        expected = expectedBytes;
        this.#sample(bytes);
        if (this.verbosity >= 0) show(bytes);
      },
      onBatch: (_, isLast) => {
        if (!isLast) return;
        this.#samples = [];
        clearProgress();
      },
    };
  }

  say(line: string): void {
    if (this.verbosity > 0) printError(line);
  }

  warn(message: string): void {
    if (this.verbosity >= 0) warn(`warning: ${message}`);
  }

  #tell(event: MirrorEvent, source: string, target: string): void {
    if (event.type === "sending") {
      const [first, last] = [event.since + 1n, event.tid].map((tid) => formatTid(tid).slice(2));
      this.say(`Mirror-read: Mirror ${first} to ${last}`);
    } else if (event.type === "applied") {
      this.say(`Mirror-write: updated ${target} to ${formatTid(event.tid)}`);
    } else if (event.isComplete) this.say(`Mirror-read ${source} succeeded`);
    else this.warn(`the time ran out before all of ${source} was sent`);
  }

  #sample(bytes: number): void {
    const [time, samples] = [performance.now(), this.#samples];
    const lastTime = samples.at(-1)?.time ?? -Infinity;
    if (time - lastTime >= SAMPLE_INTERVAL_MS) samples.push({ time, bytes });
    while (samples.length > 1 && time - samples[0].time > RATE_WINDOW_MS) samples.shift();
  }

  #describe(bytes: number, expected = 0): string {
    const [oldest] = this.#samples;
    const seconds = (performance.now() - oldest.time) / 1000;
    const rate = seconds < 0.05
      ? ""
      : `, ${formatSize(Math.round((bytes - oldest.bytes) / seconds))}/s`;
    return `${formatSize(bytes)}${expected > bytes ? ` of ${formatSize(expected)}` : ""}${rate}`;
  }
}

/** Asks on the controlling terminal, because standard input may be the stream. */
function offerSlave(location: string): Promise<boolean> {
  const missing = `PFS slave ${location} does not exist`;
  const fs = globalThis.process.getBuiltinModule("node:fs");
  let terminal: number;
  try {
    terminal = fs.openSync("/dev/tty", "r+");
  } catch {
    throw new InputError(`${missing}; give -y to create it`);
  }
  try {
    clearProgress();
    const question = `${escapeName(missing)}.\nDo you want to create a new slave PFS? [y/n] `;
    fs.writeSync(terminal, encodeName(question));
    const line = new Uint8Array(256);
    const answer = decodeName(line, 0, fs.readSync(terminal, line));
    return Promise.resolve(/^y(es)?$/i.test(answer.trim()));
  } finally {
    fs.closeSync(terminal);
  }
}
