/** Where a server tells what programs cannot be told: standard error, or in the background syslog. */
import { terminated } from "../host/fuse_mount.ts";
import { mountLibc } from "../host/libc_mount.ts";
import { HammerfsError } from "../../core/fs/errors.ts";
import { escapeName } from "../../core/fs/names.ts";
import { invocation } from "../../cli/invocation.ts";
import { describeError, warn } from "../../cli/framework/output.ts";

const LOG_PID = 1;
const LOG_DAEMON = 3 << 3;
const LOG_WARNING = 4;
const REPEAT_MS = 60_000;
const MAX_LINES_PER_REPEAT = 100;
/** The C library keeps a pointer to it. */
const IDENTITY = new Uint8Array(new ArrayBuffer(16));

export class Log {
  #usesSyslog = false;
  readonly #recent = new Set<string>();
  #recentSince = 0;

  useSyslog(): void {
    IDENTITY.set(terminated("hammerfs"));
    mountLibc().openlog(IDENTITY, LOG_PID, LOG_DAEMON);
    this.#usesSyslog = true;
  }

  /** A command that is running hears of what it has caused. */
  warn(message: string): void {
    if (invocation().served) warn(`warning: ${message}`);
    else this.#write(`warning: ${message}`);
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
  #write(line: string): void {
    if (performance.now() > this.#recentSince + REPEAT_MS) {
      this.#recent.clear();
      this.#recentSince = performance.now();
    }
    if (this.#recent.has(line) || this.#recent.size >= MAX_LINES_PER_REPEAT) return;
    this.#recent.add(line);
    if (this.#usesSyslog) {
      return mountLibc().syslog(LOG_WARNING, terminated("%s"), terminated(escapeName(line)));
    }
    try {
      warn(line);
    } catch {
      // A terminal or a pipe that has gone must not take the mount along.
    }
  }
}
