/** Runs an end of a mirror as another process, usually ssh, over its standard input and output. */
import type { ChildProcessWithoutNullStreams } from "node:child_process";
import { FsError, HammerfsError } from "../../core/fs/errors.ts";
import { decodeName } from "../../core/fs/names.ts";
import type { End } from "../../core/hammer/mirror/connect.ts";
import type { Link } from "../../core/hammer/mirror/link.ts";

const CHUNK_BYTES = 256 * 1024;
/** DragonFly's hammer -v draws its progress with returns and backspaces. */
const LINE_ENDS = [8, 10, 13];
const MAX_LINE_BYTES = 4096;
/** How long a process has to tidy up and exit, once its link is closed. */
const GRACE_MS = 5000;
/** How long to wait for a process's last words, after it has exited. */
const LAST_WORDS_MS = 200;

/** The failure of ssh, or of the `hammer` that it ran on another host. */
export class RemoteEndError extends HammerfsError {
  /** The name of this class. */
  override name = "RemoteEndError";
  /** The exit status, or null after a signal. It is 1 if hammer refused, and 255 if ssh failed. */
  readonly status: number | null;
  /** The last line that the process wrote to standard error, or "" if it wrote none. */
  readonly lastLine: string;

  /** `problem` is the message. */
  constructor(problem: string, status: number | null, lastLine: string) {
    super("EIO", problem);
    this.status = status;
    this.lastLine = lastLine;
  }
}

interface ChildOptions {
  /** A process that is still running a while after this is ended. */
  timeoutSeconds?: number;
  /** Hears each line of its standard error. Without this, an error's message has the last. */
  onLine?: (line: string) => void;
}

export function childEnd([program, ...args]: string[], options: ChildOptions): End {
  const { timeoutSeconds, onLine } = options;
  return async (link, failed) => {
    const child = await spawn(program, args);
    const exit = new Promise<[number | null, string | null]>((resolve) =>
      child.on("exit", (status, signal) => resolve([status, signal]))
    );
    const timers: ReturnType<typeof setTimeout>[] = [];
    const endIn = (ms: number): void => void timers.push(setTimeout(() => child.kill(), ms));
    const onFailure = (): void => endIn(GRACE_MS);
    if (failed.aborted) onFailure();
    else failed.addEventListener("abort", onFailure);
    if (timeoutSeconds) endIn(Math.min(1000 * timeoutSeconds + GRACE_MS, 2 ** 31 - 1));
    feed(link, child.stdin).catch(() => {});
    // Once the other end has failed, this one can only report the consequence, which is dropped.
    const lines = readLines(child.stderr, (line) => failed.aborted || onLine?.(line));
    const [[status, signal]] = await Promise.all([exit, drain(child.stdout, link)]);
    // An ssh that leaves a shared connection behind also leaves this pipe open.
    timers.push(setTimeout(() => child.stderr.destroy(), LAST_WORDS_MS));
    const lastLine = await lines;
    failed.removeEventListener("abort", onFailure);
    timers.forEach((timer) => clearTimeout(timer));
    if (status === 0) return;
    const how = signal ? `was ended by ${signal}` : `exited with status ${status}`;
    const why = lastLine && !onLine ? `: ${lastLine}` : "";
    throw new RemoteEndError(`${program} ${how}${why}`, status, lastLine);
  };
}

async function spawn(program: string, args: string[]): Promise<ChildProcessWithoutNullStreams> {
  try {
    const child = globalThis.process.getBuiltinModule("node:child_process").spawn(program, args);
    await new Promise((resolve, reject) => child.on("spawn", resolve).on("error", reject));
    return child;
  } catch (error) {
    const isMissing = (error as { code?: string }).code === "ENOENT";
    if (isMissing) throw new FsError("ENOENT", `cannot find ${program}`);
    throw new FsError("EACCES", `cannot run ${program}`);
  }
}

async function feed(link: Link, stdin: ChildProcessWithoutNullStreams["stdin"]): Promise<void> {
  // A process that stops reading is judged by its exit status.
  stdin.on("error", () => {});
  const buffer = new Uint8Array(CHUNK_BYTES);
  for (let count: number; (count = await link.read(buffer)) > 0;) {
    if (await new Promise((done) => stdin.write(buffer.subarray(0, count), done))) return;
  }
  stdin.end();
}

/** When the link is closed, so is the process's output, which makes the process stop. */
async function drain(stdout: AsyncIterable<Uint8Array>, link: Link): Promise<void> {
  try {
    for await (const bytes of stdout) await link.write(bytes);
  } catch (error) {
    if (!(error instanceof HammerfsError)) throw error;
  }
}

/** Returns the last line. */
async function readLines(
  stderr: ChildProcessWithoutNullStreams["stderr"],
  onLine: (line: string) => unknown,
): Promise<string> {
  let [line, last] = [[] as number[], ""];
  const endLine = (): void => {
    if (line.length > 0) onLine(last = decodeName(Uint8Array.from(line)));
    line = [];
  };
  stderr.on("data", (chunk: Uint8Array) => {
    for (const byte of chunk) {
      if (LINE_ENDS.includes(byte) || line.push(byte) === MAX_LINE_BYTES) endLine();
    }
  });
  await new Promise((resolve) => stderr.on("close", resolve).on("error", resolve));
  endLine();
  return last;
}
