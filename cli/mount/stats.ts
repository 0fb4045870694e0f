/** `hammer bstats`, `iostats` and `stats`: what the servers of HAMMER mounts have done lately. */
import { isOurs, readMountTable } from "../../backends/host/mount_table.ts";
import { InputError } from "../../core/fs/errors.ts";
import type { Call, Handler } from "../framework/command.ts";
import { sleep } from "../invocation.ts";
import { flush, json, print } from "../framework/output.ts";
import { reach } from "../../backends/fuse/channel.ts";
import type { Description } from "../../backends/fuse/control.ts";
import { onePerServer } from "./handed_over.ts";
import { mountHolding } from "../../backends/host/paths.ts";

type Counters = NonNullable<Description["counters"]>;
/** Columns of one width. Each title is DragonFly's, and maps to the counter that it shows. */
interface Group {
  width: number;
  columns: Readonly<Record<string, keyof Counters>>;
  /** Counters that DragonFly has no column for, which only --json reports. */
  extras?: readonly (keyof Counters)[];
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

export const bstats: Handler = (call) => watch(call, [TREE]);
export const iostats: Handler = (call) => watch(call, [IO]);
export const stats: Handler = (call) => watch(call, [TREE, IO]);

async function watch(call: Call, groups: readonly Group[]): Promise<void> {
  const [interval = "1"] = call.operands;
  if (!/^(\d+\.?\d*|\.\d+)$/.test(interval) || Number(interval) > MOST_SECONDS) {
    throw new InputError(`'${interval}' is not an interval of up to ${MOST_SECONDS} seconds`);
  }
  const count = call.value("count");
  if (count !== undefined && !/^[1-9]\d*$/.test(count)) {
    throw new InputError(`--count takes a whole number above 0, not '${count}'`);
  }
  const names = groups.flatMap((
    { columns, extras = [] },
  ) => [...Object.values(columns), ...extras]);
  const line = (cell: (title: string, name: keyof Counters) => unknown): string =>
    groups.map(({ width, columns }) =>
      Object.entries(columns).map((column) => `${cell(...column)}`.padStart(width)).join(" ")
    ).join("\t");

  let before = await sample(call.value("mount"));
  for (let row = 0; row < Number(count ?? Infinity); row++) {
    await sleep(1000 * Math.max(Number(interval), LEAST_SECONDS));
    const now = await sample(call.value("mount"));
    // A server that has just started, or has reopened its volume, counts from 0.
    const growth = (name: keyof Counters): number =>
      [...now].reduce((sum, [pid, totals]) => {
        const old = before.get(pid)?.[name] ?? 0;
        return sum + totals[name] - (old > totals[name] ? 0 : old);
      }, 0);
    if (call.has("json")) {
      print(json(Object.fromEntries(names.map((name) => [name, growth(name)]))));
    } else {
      if (row % ROWS_PER_HEADING === 0) print(line((title) => title));
      print(line((_, name) => growth(name)));
    }
    flush();
    before = now;
  }
}

/** The totals of each server, by its process id. */
async function sample(path: string | undefined): Promise<Map<number, Counters>> {
  const mounts = (path === undefined ? readMountTable() : [mountHolding(path)])
    .filter(isOurs).filter(({ type }) => type === "hammer");
  if (mounts.length === 0) {
    throw new InputError(`no HAMMER file system is mounted${path ? ` at ${path}` : ""}`);
  }
  const totals = new Map<number, Counters>();
  for (const channel of onePerServer(mounts).map(reach)) {
    const { pid } = channel.socket.peer();
    const answer = channel.ask<Description>({ do: "describe" }).finally(() => channel.close());
    totals.set(pid, (await answer).counters!);
  }
  if (totals.size === 0) throw new InputError("no mounted HAMMER file system has a server");
  return totals;
}
