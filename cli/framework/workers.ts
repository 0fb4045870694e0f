/** How many threads a command may start. */
import { InputError, process } from "../../api/base.ts";

/** Each takes 35 ms to start, and the one thread that writes cannot keep more than these busy. */
const MOST_BY_DEFAULT = 3;
const MOST = 64;

/** The `workers` option of the library's functions. A mount's server ignores it, and uses none. */
export function allowedWorkers(): number {
  if (typeof Deno === "undefined") return 0;
  const given = process.env("HAMMERFS_WORKERS")?.trim();
  if (!given) return Math.min(navigator.hardwareConcurrency - 1, MOST_BY_DEFAULT);
  if (/^\d+$/.test(given) && Number(given) <= MOST) return Number(given);
  throw new InputError(`HAMMERFS_WORKERS is '${given}'; it must be a number from 0 to ${MOST}`);
}
