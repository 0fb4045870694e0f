/** `hammer bstats`, `iostats` and `stats`: what the servers of HAMMER mounts have done lately. */
import { InputError, toJson } from "../../../api/base.ts";
import { type MountCounters, mountCounters } from "../../../api/mount.ts";
import { type CallOf, type Command, command, JSON_OPTION } from "../../framework/command.ts";
import { differs, WORKS } from "../../framework/directives.ts";
import { flush, print } from "../../framework/output.ts";

/** Columns of one width. Each title is DragonFly's, and maps to the counter that it shows. */
interface Group {
  width: number;
  columns: Readonly<Record<string, keyof MountCounters>>;
  /** Counters that DragonFly has no column for, which only --json reports. */
  extras?: readonly (keyof MountCounters)[];
}

const ROWS_PER_HEADING = 16;
const LEAST_SECONDS = 0.001;
const MOST_SECONDS = 86_400;

const TREE: Group = {
  width: 10,
  columns: {
    lookups: "lookups",
    searches: "searches",
    inserts: "inserts",
    deletes: "deletes",
    elements: "elements",
    splits: "splits",
    iterations: "iterations",
    rootiters: "rootIterations",
    reciters: "recordIterations",
  },
};

const IO: Group = {
  width: 9,
  columns: {
    f_read: "fileRead",
    f_write: "fileWrite",
    d_read: "diskRead",
    d_write: "diskWrite",
    i_flushes: "inodeFlushes",
    commits: "commits",
    undo: "undo",
    redo: "redo",
  },
  extras: ["requests"],
};

const GROUPS = { bstats: [TREE], iostats: [IO], stats: [TREE, IO] };

function row(name: "bstats" | "iostats" | "stats", summary: string, columns: string): Command {
  return command({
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
    run: (call) => watch(call, GROUPS[name]),
  });
}

export const COMMANDS: readonly Command[] = [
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

async function watch(
  { options, operands, access }: CallOf<{ count?: string; mount?: string; json: boolean }>,
  groups: readonly Group[],
): Promise<void> {
  const [interval = "1"] = operands;
  if (!/^(\d+\.?\d*|\.\d+)$/.test(interval) || Number(interval) > MOST_SECONDS) {
    throw new InputError(`'${interval}' is not an interval of up to ${MOST_SECONDS} seconds`);
  }
  const { count } = options;
  if (count !== undefined && !/^[1-9]\d*$/.test(count)) {
    throw new InputError(`--count takes a whole number above 0, not '${count}'`);
  }
  const names = groups.flatMap((
    { columns, extras = [] },
  ) => [...Object.values(columns), ...extras]);
  const line = (cell: (title: string, name: keyof MountCounters) => unknown): string =>
    groups.map(({ width, columns }) =>
      Object.entries(columns).map((column) => `${cell(...column)}`.padStart(width)).join(" ")
    ).join("\t");

  let before = await mountCounters(options.mount, access);
  for (let row = 0; row < Number(count ?? Infinity); row++) {
    await new Promise((resolve) =>
      setTimeout(resolve, 1000 * Math.max(Number(interval), LEAST_SECONDS))
    );
    const now = await mountCounters(options.mount, access);
    // A server that has just started, or has reopened its volume, counts from 0.
    const growth = (name: keyof MountCounters): number =>
      [...now].reduce((sum, [pid, totals]) => {
        const old = before.get(pid)?.[name] ?? 0;
        return sum + totals[name] - (old > totals[name] ? 0 : old);
      }, 0);
    if (options.json) {
      print(toJson(Object.fromEntries(names.map((name) => [name, growth(name)]))));
    } else {
      if (row % ROWS_PER_HEADING === 0) print(line((title) => title));
      print(line((_, name) => growth(name)));
    }
    flush();
    before = now;
  }
}
