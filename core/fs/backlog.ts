/**
 * Directory entries that a build defers, for a format whose large directories are cheap to fill
 * only in its own order. `lookup` finds them at once. Nothing else does, so the builder must store
 * them before it lists, removes or commits anything.
 */
import type { FileSystem } from "./filesystem.ts";
import type { Steps } from "../base/steps.ts";

export interface Backlog {
  /** The most that the waiting entries are likely to take on the medium. */
  readonly bytes: number;
  /** Whether they have used up the memory that is meant for them. */
  readonly isFull: boolean;
  /** Stores them all, one in each step. */
  store(): Steps<void>;
  /** From now on, no entry is put off. */
  close(): void;
}

export function backlogOf(fs: FileSystem & { deferEntries?(): Backlog }): Backlog | undefined {
  return fs.deferEntries?.();
}
