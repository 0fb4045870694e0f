/**
 * The service's log. A state that lasts, such as an unreachable peer, is logged only when it
 * changes.
 */
import { FsError, HammerfsError } from "../../core/fs/errors.ts";

const MAX_SUBJECTS = 4096;

export class ServiceLog {
  readonly #log: (line: string, isDetail: boolean) => void;
  readonly #states = new Map<string, string>();

  constructor(log: (line: string, isDetail: boolean) => void = () => {}) {
    this.#log = log;
  }

  info(line: string): void {
    this.#log(line, false);
  }

  detail(line: string): void {
    this.#log(line, true);
  }

  stateOf(subject: string): string | undefined {
    return this.#states.get(subject);
  }

  /** Logs the state of a peer or PFS, unless that is its state already. */
  setState(subject: string, state: string): void {
    if (this.#states.get(subject) === state) return;
    if (this.#states.size >= MAX_SUBJECTS) this.#states.clear();
    this.#states.set(subject, state);
    this.info(state.startsWith(subject) ? state : `${subject}: ${state}`);
  }

  /** Logs any error, even one from a bug, because one PFS or peer must not stop the others. */
  fail(subject: string, error: unknown): void {
    if (!(error instanceof HammerfsError)) this.setState(subject, `internal error: ${error}`);
    else if (!(error instanceof FsError)) this.setState(subject, error.message);
    else this.setState(subject, error.path ? `${error.path}: ${error.reason}` : error.reason);
  }

  attempt(subject: string, action: () => void): void {
    try {
      action();
    } catch (error) {
      this.fail(subject, error);
    }
  }
}
