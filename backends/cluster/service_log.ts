import { FsError, HammerfsError } from "../../core/fs/errors.ts";

const MAX_SUBJECTS = 4096;

/** What the service tells its user. A state that lasts is told once. */
export class Journal {
  readonly #log: (line: string, isDetail: boolean) => void;
  readonly #states = new Map<string, string>();

  constructor(log: (line: string, isDetail: boolean) => void = () => {}) {
    this.#log = log;
  }

  say(line: string): void {
    this.#log(line, false);
  }

  detail(line: string): void {
    this.#log(line, true);
  }

  stateOf(subject: string): string | undefined {
    return this.#states.get(subject);
  }

  note(subject: string, state: string): void {
    if (this.#states.get(subject) === state) return;
    if (this.#states.size >= MAX_SUBJECTS) this.#states.clear();
    this.#states.set(subject, state);
    this.say(state.startsWith(subject) ? state : `${subject}: ${state}`);
  }

  /** No failure of one PFS or peer, not even a fault of ours, may stop the others. */
  fail(subject: string, error: unknown): void {
    if (!(error instanceof HammerfsError)) this.note(subject, `internal error: ${error}`);
    else if (!(error instanceof FsError)) this.note(subject, error.message);
    else this.note(subject, error.path ? `${error.path}: ${error.reason}` : error.reason);
  }

  attempt(subject: string, action: () => void): void {
    try {
      action();
    } catch (error) {
      this.fail(subject, error);
    }
  }
}
