/** Where a server reports what it cannot tell a program: to its starter, or else to syslog. */
import type { AsyncLocalStorage } from "node:async_hooks";
import { terminated } from "../host/fuse_mount.ts";
import { mountLibc } from "../host/libc_mount.ts";
import { describeError, HammerfsError } from "../../core/fs/errors.ts";
import { escapeName } from "../../core/fs/names.ts";
import type { AccessOptions } from "../images/access.ts";

const LOG_PID = 1;
const LOG_DAEMON = 3 << 3;
const LOG_WARNING = 4;
const REPEAT_MS = 60_000;
const MAX_LINES_PER_REPEAT = 100;
/** The C library keeps a pointer to it. */
const IDENTITY = new Uint8Array(new ArrayBuffer(16));

type Listener = Pick<AccessOptions, "onWarning" | "onNotice">;

export class Log {
  /** The options of the call from another process that the running code belongs to, if any. */
  #caller: AsyncLocalStorage<Listener> | undefined;
  /** Undefined once syslog is in use. */
  #starter: Listener | undefined;
  readonly #recent = new Set<string>();
  #recentSince = 0;

  constructor(starter: Listener) {
    this.#starter = starter;
  }

  useSyslog(): void {
    IDENTITY.set(terminated("hammerfs"));
    mountLibc().openlog(IDENTITY, LOG_PID, LOG_DAEMON);
    this.#starter = undefined;
  }

  /** Runs a call, whose caller then hears the warnings that it causes, in place of the log. */
  warningTo<T>(caller: Listener, call: () => T): T {
    this.#caller ??=
      new (globalThis.process.getBuiltinModule("node:async_hooks").AsyncLocalStorage)();
    return this.#caller.run(caller, call);
  }

  warn(message: string): void {
    const onWarning = this.#caller?.getStore()?.onWarning;
    if (onWarning) this.guard(() => onWarning(message));
    else this.#write(message, true);
  }

  error(error: unknown, subject?: string): void {
    if (error instanceof HammerfsError) this.#write(describeError(error, subject));
    else this.#write(`fault: ${`${(error as Error)?.stack ?? error}`.replace(/\n\s*/g, " ")}`);
  }

  /** Runs something that nobody waits for. */
  guard(action: () => void, subject?: string): void {
    try {
      action();
    } catch (error) {
      this.error(error, subject);
    }
  }

  /** Damage is met again with every read, so each line is written at most once a minute. */
  #write(message: string, isWarning = false): void {
    const line = isWarning ? `warning: ${message}` : message;
    if (performance.now() > this.#recentSince + REPEAT_MS) {
      this.#recent.clear();
      this.#recentSince = performance.now();
    }
    if (this.#recent.has(line) || this.#recent.size >= MAX_LINES_PER_REPEAT) return;
    this.#recent.add(line);
    if (!this.#starter) {
      return mountLibc().syslog(LOG_WARNING, terminated("%s"), terminated(escapeName(line)));
    }
    try {
      this.#starter[isWarning ? "onWarning" : "onNotice"]?.(message);
    } catch {
      // A terminal or a pipe that has gone must not take the mount along.
    }
  }
}
