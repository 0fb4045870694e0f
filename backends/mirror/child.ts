/** An end of a mirror that is another process: ssh, or hammerfs itself for a path in a mount. */
import { FsError, HammerfsError } from "../../core/fs/errors.ts";
import type { End } from "../../core/hammer/mirror/connect.ts";
import type { Link } from "../../core/hammer/mirror/link.ts";
import { decodeName } from "../../core/fs/names.ts";
import { printError } from "../../cli/framework/output.ts";

const CHUNK_BYTES = 256 * 1024;
/** DragonFly's hammer -v draws with returns and backspaces. */
const LINE_ENDS = [8, 10, 13];
const MAX_LINE_BYTES = 4096;
/** How long a process has to tidy up and leave, once its link is closed. */
const GRACE_MS = 5000;

export const PIPED = { stdin: "piped", stdout: "piped", stderr: "piped" } as const;

export class EndFailure extends HammerfsError {
  override name = "EndFailure";
  /** Whether it is hammer's own refusal, which has been shown. */
  readonly isExplained: boolean;
  /** Whether hammer refused, or the shell could not run it. ssh's own failures are 255. */
  readonly isRefusal: boolean;

  constructor(name: string, { code, signal }: Deno.CommandStatus, hasSpoken: boolean) {
    super("EIO", `${name} ${signal ? `was ended by ${signal}` : `exited with status ${code}`}`);
    this.isExplained = code === 1 && hasSpoken;
    this.isRefusal = code === 1 || code === 126 || code === 127;
  }
}

/** With `limitMs`, a process that has not ended by then is ended. */
export function childEnd(name: string, command: Deno.Command, limitMs?: number): End {
  return async (link, failed) => {
    const child = spawn(name, command);
    const timers: ReturnType<typeof setTimeout>[] = [];
    const endIn = (ms: number): void => void timers.push(setTimeout(() => stop(child), ms));
    const onFailure = (): void => endIn(GRACE_MS);
    failed.addEventListener("abort", onFailure);
    if (limitMs !== undefined) endIn(Math.min(limitMs + GRACE_MS, 2 ** 31 - 1));
    feed(link, child.stdin).catch(() => {});
    const messages = child.stderr.getReader();
    const hasSpoken = relayLines(messages, failed);
    const [status] = await Promise.all([child.status, drain(child.stdout, link)]);
    // An ssh that leaves a shared connection behind leaves this pipe open too.
    timers.push(setTimeout(() => messages.cancel(), 200));
    const failure = new EndFailure(name, status, await hasSpoken);
    failed.removeEventListener("abort", onFailure);
    timers.forEach((timer) => clearTimeout(timer));
    if (!status.success) throw failure;
  };
}

function spawn(name: string, command: Deno.Command): Deno.ChildProcess {
  try {
    return command.spawn();
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) throw new FsError("ENOENT", `cannot find ${name}`);
    if (!(error instanceof Deno.errors.PermissionDenied)) throw error;
    throw new FsError("EACCES", `cannot run ${name}`);
  }
}

function stop(child: Deno.ChildProcess): void {
  try {
    child.kill();
  } catch {
    // It has just left by itself.
  }
}

async function feed(link: Link, stdin: WritableStream<Uint8Array>): Promise<void> {
  const [writer, buffer] = [stdin.getWriter(), new Uint8Array(CHUNK_BYTES)];
  for (let count; (count = await link.read(buffer)) > 0;) {
    await writer.write(buffer.subarray(0, count));
  }
  await writer.close();
}

/** Once nobody listens, the process finds its output closed. */
async function drain(stdout: ReadableStream<Uint8Array>, link: Link): Promise<void> {
  try {
    for await (const bytes of stdout) await link.write(bytes);
  } catch (error) {
    if (!(error instanceof HammerfsError)) throw error;
  }
}

/** After the other end has failed, this one can only report the consequence, which is dropped. */
async function relayLines(
  messages: ReadableStreamDefaultReader<Uint8Array>,
  failed: AbortSignal,
): Promise<boolean> {
  let [line, hasSpoken] = [[] as number[], false];
  const endLine = (): void => {
    if (line.length > 0 && !failed.aborted) printError(decodeName(Uint8Array.from(line)));
    hasSpoken ||= line.length > 0;
    line = [];
  };
  for (let chunk; (chunk = (await messages.read()).value);) {
    for (const byte of chunk) {
      if (LINE_ENDS.includes(byte) || line.push(byte) === MAX_LINE_BYTES) endLine();
    }
  }
  endLine();
  return hasSpoken;
}
