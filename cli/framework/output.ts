/** Everything that the command line writes. Results go to stdout, and all else to stderr. */
import {
  describeError,
  DeviceError,
  encodeName,
  escapeName,
  formatSize,
  HammerfsError,
  hasCode,
  process,
  toJson,
} from "../../api/base.ts";

const BUFFER_CHARACTERS = 1 << 16;
const PROGRESS_INTERVAL_MS = 100;
const ERASE_LINE = "\r\x1b[K";
const ESCAPED_BYTE = /[\udc80-\udcff]/u;

const encoder = new TextEncoder();
const isTerminal: boolean[] = [];
/** Text for stdout that has not been written yet. */
let pending = "";
let isProgressShown = false;
let errors = 0;
/** The message of the last device failure that was reported. */
let deviceFailure: string | undefined;

/** For a process that runs one command line after another, as the tests do. */
export function resetOutput(): void {
  [pending, errors, deviceFailure, isTerminal.length] = ["", 0, undefined, 0];
}

function toTerminal(fd: 1 | 2): boolean {
  return isTerminal[fd] ??= process.isTerminal(fd);
}

function send(fd: 1 | 2, data: string | Uint8Array): void {
  clearProgress();
  if (typeof data !== "string") return process.writeAll(fd, data);
  process.writeAll(fd, ESCAPED_BYTE.test(data) ? encodeName(data) : encoder.encode(data));
}

/** Writes text or bytes to stdout as they are. Pass names from an image through `shown` first. */
export function write(data: string | Uint8Array): void {
  if (typeof data === "string") {
    pending += data;
    if (toTerminal(1) || pending.length >= BUFFER_CHARACTERS) flush();
  } else {
    flush();
    send(1, data);
  }
}

export function print(line = ""): void {
  write(`${line}\n`);
}

export function flush(): void {
  const text = pending;
  pending = "";
  if (text !== "") send(1, text);
}

/** A name for stdout: escaped on a terminal, and exact for a program. */
export function shown(name: string): string {
  return toTerminal(1) ? escapeName(name) : name;
}

export function printJson(value: unknown): void {
  print(toJson(value, 2));
}

/** Writes one escaped line to stderr, after any text that is waiting for stdout. */
export function printError(line: string): void {
  flush();
  send(2, `${escapeName(line)}\n`);
}

export function warn(message: string): void {
  printError(`hammerfs: ${message}`);
}

/** Whether the error says that the reader of our output has gone. */
export function isClosedPipe(error: unknown): boolean {
  return hasCode(error, "EPIPE");
}

/** Reports an error and lets the command go on. It will end with a failure status. */
export function reportError(error: unknown, subject?: string): void {
  if (!(error instanceof HammerfsError) || isClosedPipe(error)) throw error;
  errors++;
  // Once a device has failed, every later change fails for the same reason. Once is enough.
  const origin = error.cause instanceof DeviceError ? error.cause : error;
  if (origin.message === deviceFailure) return;
  if (error instanceof DeviceError) deviceFailure = origin.message;
  warn(describeError(error, subject));
}

export function hasReportedError(): boolean {
  return errors > 0;
}

/**
 * Returns a function to tell how much is done, in bytes unless `unit` says otherwise. It keeps one
 * line up to date if stderr is a terminal. Any other output, or the command's end, erases the line.
 */
export function progress(
  label: string,
  total?: number,
  unit: (amount: number) => string = formatSize,
): (done: number) => void {
  if (!toTerminal(2) || process.env("TERM") === "dumb") return () => {};
  let due = 0;
  return (done: number): void => {
    if (performance.now() < due) return;
    due = performance.now() + PROGRESS_INTERVAL_MS;
    const share = total ? ` (${Math.min(100, Math.floor(100 * done / total))}%)` : "";
    process.writeAll(2, encoder.encode(`${ERASE_LINE}${escapeName(label)}: ${unit(done)}${share}`));
    isProgressShown = true;
  };
}

export function clearProgress(): void {
  if (!isProgressShown) return;
  isProgressShown = false;
  process.writeAll(2, encoder.encode(ERASE_LINE));
}
