/** How many threads a command may start. */
import { InputError } from "../core/fs/errors.ts";
import { invocation } from "./invocation.ts";

/** Each takes 35 ms to start, and the one thread that stores cannot keep more than these busy. */
const MOST_BY_DEFAULT = 3;
const MOST = 64;

export function allowedWorkers(): number {
  // Only the server's own thread is kept from touching its mounts.
  if (typeof Deno === "undefined" || invocation().served) return 0;
  const given = invocation().env("HAMMERFS_WORKERS")?.trim();
  if (!given) return Math.min(navigator.hardwareConcurrency - 1, MOST_BY_DEFAULT);
  if (/^\d+$/.test(given) && Number(given) <= MOST) return Number(given);
  throw new InputError(`HAMMERFS_WORKERS is '${given}'; it must be a number from 0 to ${MOST}`);
}
