/** The rows of the directives that print a mount's counters. */
import type { Command } from "../command.ts";
import { planned } from "./options.ts";

export const STATS_DIRECTIVES: readonly Command[] = planned({
  bstats: "Print B-Tree statistics at intervals",
  iostats: "Print I/O statistics at intervals",
  stats: "Print B-Tree and I/O statistics at intervals",
});
