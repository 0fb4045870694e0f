/**
 * A long operation that yields between bounded pieces of work. At each yield the volume is
 * consistent, and whoever drives the steps may change or commit it, so nothing but keys and
 * transaction ids may be held across one.
 */
export type Steps<Result> = Generator<void, Result, void>;

/** Runs all the steps at once. */
export function finish<Result>(steps: Steps<Result>): Result {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}
