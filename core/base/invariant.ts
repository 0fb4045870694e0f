/** Assertions for the conditions that a commit relies on, which only a bug of ours can break. */
import { FsError } from "../fs/errors.ts";

/** hammerfs found its own state inconsistent, and stopped before it reached the medium. */
export class InvariantError extends FsError {
  override name = "InvariantError";

  constructor(problem: string) {
    super("EIO", `internal error: ${problem}; the changes were not committed`);
  }
}

/**
 * Throws an `InvariantError` that states `problem`, unless `condition` holds. It is not for bytes
 * that were read from the medium: when those are wrong, throw a `CorruptionError`.
 */
export function invariant(condition: unknown, problem: string): asserts condition {
  if (!condition) throw new InvariantError(problem);
}
