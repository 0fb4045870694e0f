/** The rows of the directives that print a mount's counters. */
import { type Command, JSON_OPTION } from "../framework/command.ts";
import { differs, WORKS } from "../commands/hammer/options.ts";

function row(name: "bstats" | "iostats" | "stats", summary: string, columns: string): Command {
  return {
    name,
    summary,
    description: `Each line has what happened during one interval, summed over the HAMMER file
      systems that you have mounted, or for root all. ${columns} With --json, each line is an
      object.`,
    operands: [{ name: "INTERVAL", optional: true, summary: "Seconds, such as 0.5 (default: 1)" }],
    options: [
      { name: "count", value: "N", summary: "Stop after this many lines" },
      {
        name: "mount",
        value: "DIR",
        complete: "directory",
        summary: "Count only this file system",
      },
      JSON_OPTION,
    ],
    examples: [{ summary: "Every five seconds", command: `hammerfs hammer ${name} 5` }],
    compatibility: name === "bstats" ? WORKS : differs(
      "f_read leaves out what the kernel's cache answers.",
    ),
    load: async () => (await import("../mount/stats.ts"))[name],
  };
}

export const STATS_DIRECTIVES: readonly Command[] = [
  row("bstats", "Print B-Tree statistics at intervals", "The columns count B-Tree operations."),
  row(
    "iostats",
    "Print I/O statistics at intervals",
    `i_flushes and commits are counts, and the other columns are bytes. --json also counts the
    kernel's requests.`,
  ),
  row(
    "stats",
    "Print B-Tree and I/O statistics at intervals",
    "The columns are those of bstats and iostats.",
  ),
];
