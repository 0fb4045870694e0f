/** What a repair will do, worked out before it writes a byte. */
import type { CheckReport, Problem } from "./volume.ts";

/** One step of a repair. */
export interface RepairAction {
  /** What it rebuilds: "header", "freemap", "blockmap", "fifo", "counter" or "recovery". */
  kind: string;
  /** What it does, in one line. */
  message: string;
}

/** What a repair would do, and the means to do it. */
export interface RepairPlan {
  /** In the order in which they are done. Empty if there is nothing that a repair can do. */
  readonly actions: readonly RepairAction[];
  /** The errors that nothing can be derived for, and that will remain. */
  readonly unrepairable: readonly Problem[];
  /**
   * Whether those errors hide some of what is in use. Nothing is then written, since a map of the
   * free space would give away what a rescue could still find.
   */
  readonly isRefused: boolean;
  /**
   * Carries it out, and checks the result. The devices must not have changed since it was made. If
   * it is cut short, every file is as it was, and a new plan finishes the work.
   */
  apply(progress?: (bytes: number) => void): CheckReport;
}

export function counted(count: number, one: string, many = `${one}s`): string {
  return `${count} ${count === 1 ? one : many}`;
}
