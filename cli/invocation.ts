/**
 * The surroundings of one command. Usually they are the process's own. A command on a mounted path
 * runs in the process that serves the mount, beside others, and has those of the user who typed it.
 */
import { host } from "../backends/host/host.ts";
import type { FileSystem } from "../core/fs/filesystem.ts";
import { decodeName } from "../core/fs/names.ts";
import type { Steps } from "../core/base/steps.ts";
import type { Volume } from "../core/fs/volume.ts";
import type { Location } from "./location.ts";

/** How long a command may keep a mount's programs waiting before it lets them have a turn. */
const TURN_MS = 8;
const NEWLINE = 10;

/** "create" empties a file that exists. "replace" takes its place in one durable step. */
export type WriteMode = "create" | "append" | "replace";

export interface Invocation {
  /** Aborted when the user has gone. */
  readonly signal: AbortSignal;
  /** What `output.ts` remembers. */
  readonly output: {
    pending: string;
    progressShown: boolean;
    errors: number;
    isContinued?: boolean;
  };
  /** Present in the process that serves a mount. */
  readonly served?: ServedVolume;
  env(name: string): string | undefined;
  isTerminal(fd: 0 | 1 | 2): boolean;
  /** Reads standard input. Returns 0 at its end. */
  read(into: Uint8Array): Promise<number>;
  write(fd: 1 | 2, bytes: Uint8Array): void;
  /** A host path that means to this process what `path` means to the user. */
  hostPath(path: string): string;
  /** Reads a host file as the user. Unlike `host`, it can reach into the mount being served. */
  readFile(path: string): Promise<Uint8Array>;
  /** Writes a host file as the user, likewise. */
  writeFile(path: string, bytes: Uint8Array, how: WriteMode): Promise<void>;
  /** Lets other work run, until the output has drained. Fails with EPIPE if the user has gone. */
  pause(): Promise<void>;
}

/** What a command needs from the server that it was handed to. */
export interface ServedVolume {
  /** What a path inside one of the server's mounts names. Undefined for any other path. */
  locate(text: string, follow?: boolean): Location | undefined;
  /** The open volume, for a location that `locate` gave. */
  open(location: Location, writable: boolean): Volume;
  /** Whether these host paths are the volumes that it serves. */
  holds(volumes: readonly string[]): boolean;
  /** Where the PFS is mounted, if it is. */
  mountPointOf(fs: FileSystem): string | undefined;
  /** HAMMER: whether the PFS is mounted, or a program has something in it open. */
  isPfsBusy(id: number): boolean;
  /** Notices devices that have grown. */
  measureDevices(): void;
}

const terminals: boolean[] = [];
const own: Invocation = {
  get signal(): AbortSignal {
    return new AbortController().signal;
  },
  output: { pending: "", progressShown: false, errors: 0 },
  env: (name) => host.env(name),
  isTerminal: (fd) => terminals[fd] ??= host.isTerminal(fd),
  read: async (into) => await Deno.stdin.read(into) ?? 0,
  write: (fd, bytes) => host.writeAll(fd, bytes),
  hostPath: (path) => path,
  readFile: (path) => Promise.try(() => host.readFile(path)),
  writeFile: async (path, bytes, how) =>
    (await import("../backends/host/user_file.ts")).writeUserFile(path, bytes, how),
  pause: () => Promise.resolve(),
};

let handedOver: () => Invocation | undefined = () => undefined;

export function invocation(): Invocation {
  return handedOver() ?? own;
}

/** For a server: `current` tells which of its commands is running, if any. */
export function trackInvocations(current: () => Invocation | undefined): void {
  handedOver = current;
}

export function pause(): Promise<void> {
  return invocation().pause();
}

/** Runs a long operation. On a mount, programs get their answers between its steps. */
export async function runSteps<Result>(steps: Steps<Result>): Promise<Result> {
  try {
    for (let due = performance.now() + TURN_MS;;) {
      const step = steps.next();
      if (step.done) return step.value;
      if (performance.now() < due) continue;
      await pause();
      due = performance.now() + TURN_MS;
    }
  } finally {
    steps.return(undefined as never);
  }
}

/** Waits without holding up a mount, and no longer than the user does. */
export async function sleep(ms: number): Promise<void> {
  const { signal } = invocation();
  await pause();
  await new Promise<void>((resolve) => {
    const wake = (): void => {
      clearTimeout(timer);
      signal.removeEventListener("abort", wake);
      resolve();
    };
    const timer = setTimeout(wake, ms);
    signal.addEventListener("abort", wake);
  });
  await pause();
}

/** One line of standard input without its end, and not a byte more. Undefined at the end. */
export async function readLine(): Promise<string | undefined> {
  const line: number[] = [];
  const byte = new Uint8Array(1);
  while (await invocation().read(byte) > 0 && byte[0] !== NEWLINE) line.push(byte[0]);
  if (line.length === 0 && byte[0] !== NEWLINE) return undefined;
  return decodeName(Uint8Array.from(line)).replace(/\r$/, "");
}

/** `hammerfs ARGS` as a new process, whether this one runs from source, a bundle or an executable. */
export function selfCommand(
  args: readonly string[],
  options: Deno.CommandOptions = {},
): Deno.Command {
  const script = Deno.build.standalone
    ? []
    : ["run", "-A", "--quiet", "--no-config", "--no-lock", Deno.mainModule];
  return new Deno.Command(Deno.execPath(), {
    ...options,
    args: [...script, ...args],
    env: { ...options.env, HAMMERFS_ARGV0: "hammerfs" },
  });
}
