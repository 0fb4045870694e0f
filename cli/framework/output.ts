/** Everything that the command line writes. Results go to stdout, and all else to stderr. */
import { about, describeError, DeviceError, HammerfsError, hasCode } from "../../core/fs/errors.ts";
import { encodeName, escapeName } from "../../core/fs/names.ts";
import { formatSize } from "../../core/base/size.ts";
import { invocation } from "../invocation.ts";

const BUFFER_CHARACTERS = 1 << 16;
const PROGRESS_INTERVAL_MS = 100;
const ERASE_LINE = "\r\x1b[K";
const ESCAPED_BYTE = /[\udc80-\udcff]/u;

const reportedFailures = new WeakMap<object, string>();
const said = { 1: "", 2: "" };
const encoder = new TextEncoder();

function send(fd: 1 | 2, data: string | Uint8Array): void {
  clearProgress();
  if (typeof data !== "string") return invocation().write(fd, data);
  if (said[fd].length < BUFFER_CHARACTERS && !invocation().served) said[fd] += data;
  invocation().write(fd, ESCAPED_BYTE.test(data) ? encodeName(data) : encoder.encode(data));
}

/**
 * The start of the text written to stdout and stderr since the last call. A command that is handed
 * to a mount's server starts again there, and must not say the same twice.
 */
export function takeSaid(): Record<1 | 2, Uint8Array> {
  flush();
  const taken = { 1: encodeName(said[1]), 2: encodeName(said[2]) };
  said[1] = said[2] = "";
  return taken;
}

/** Writes text or bytes to stdout as they are. Pass names from an image through `shown` first. */
export function write(data: string | Uint8Array): void {
  if (typeof data === "string") {
    const user = invocation();
    user.output.pending += data;
    if (user.isTerminal(1) || user.output.pending.length >= BUFFER_CHARACTERS) flush();
  } else {
    flush();
    send(1, data);
  }
}

export function print(line = ""): void {
  write(`${line}\n`);
}

/** Whether the command has printed results already, for operands in another place than these. */
export function isContinued(): boolean {
  return invocation().output.isContinued ?? false;
}

export function flush(): void {
  const { output } = invocation();
  const text = output.pending;
  output.pending = "";
  if (text !== "") send(1, text);
}

/** A name for stdout: escaped on a terminal, and exact for a program. */
export function shown(name: string): string {
  return invocation().isTerminal(1) ? escapeName(name) : name;
}

/** JSON that is safe on a terminal. 64-bit integers become decimal strings. */
export function json(value: unknown, indent = 0): string {
  return JSON.stringify(value, (_, item) => typeof item === "bigint" ? `${item}` : item, indent)
    .replace(
      /[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g,
      (found) => `\\u${found.charCodeAt(0).toString(16).padStart(4, "0")}`,
    );
}

export function printJson(value: unknown): void {
  print(json(value, 2));
}

/** Writes one escaped line to stderr, after whatever stdout is still owed. */
export function printError(line: string): void {
  flush();
  send(2, `${escapeName(line)}\n`);
}

export function warn(message: string): void {
  printError(`hammerfs: ${message}`);
}

/** The reader of our output has gone. */
export function isClosedPipe(error: unknown): boolean {
  return hasCode(error, "EPIPE");
}

export { about, describeError };

/** Reports an error and lets the command go on. It will end with a failure status. */
export function reportError(error: unknown, subject?: string): void {
  if (!(error instanceof HammerfsError) || isClosedPipe(error)) throw error;
  invocation().output.errors++;
  if (isRepeat(error)) return;
  if (error instanceof DeviceError) {
    reportedFailures.set(invocation().output, originOf(error).message);
  }
  warn(describeError(error, subject));
}

/** Once a device has failed, every later change fails for the same reason. Saying it once will do. */
export function isRepeat(error: Error): boolean {
  return reportedFailures.get(invocation().output) === originOf(error).message;
}

function originOf(error: Error): Error {
  return error.cause instanceof DeviceError ? error.cause : error;
}

/** For one operand of several: reports a failure as `reportError` does. Returns whether it worked. */
export function attempt(subject: string, action: () => void): boolean {
  try {
    action();
    return true;
  } catch (error) {
    reportError(error, subject);
    return false;
  }
}

export function errorsReported(): number {
  return invocation().output.errors;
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
  const user = invocation();
  if (!user.isTerminal(2) || user.env("TERM") === "dumb") return () => {};
  let due = 0;
  return (done: number): void => {
    if (performance.now() < due) return;
    due = performance.now() + PROGRESS_INTERVAL_MS;
    const share = total ? ` (${Math.min(100, Math.floor(100 * done / total))}%)` : "";
    user.write(2, encoder.encode(`${ERASE_LINE}${escapeName(label)}: ${unit(done)}${share}`));
    user.output.progressShown = true;
  };
}

export function clearProgress(): void {
  const user = invocation();
  if (!user.output.progressShown) return;
  user.output.progressShown = false;
  user.write(2, encoder.encode(ERASE_LINE));
}

/** For a process that runs one command line after another. */
export function forgetFailures(): void {
  reportedFailures.delete(invocation().output);
}
