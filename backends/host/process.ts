/** The part of the host that a command-line program needs, the same under Deno and Node. */
import { host } from "./host.ts";

/** Unlike the runtimes' own, these keep bytes that are not UTF-8, and fail with `FsError`s. */
export interface Process {
  /** The program's arguments. */
  args(): string[];
  /** An environment variable. Undefined also where there is no permission to look. */
  env(name: string): string | undefined;
  /** Whether standard input (0), output (1) or error (2) is a terminal. */
  isTerminal(fd: 0 | 1 | 2): boolean;
  /** Reads some of standard input, and lets other work go on meanwhile. Returns 0 at its end. */
  read(into: Uint8Array): Promise<number>;
  /** Reads a file or a pipe to its end. "-" is standard input. */
  readFile(path: string): Uint8Array;
  /** Writes to standard output or error. Fails with EPIPE if the reader has gone. */
  writeAll(fd: 1 | 2, bytes: Uint8Array): void;
  /** Ends the process. */
  exit(code: number): never;
}

/** This process. */
export const process: Process = host;
