/** `hammer bstats`, `iostats` and `stats`: what the servers of HAMMER mounts have done lately. */
import { isOurs, readMountTable } from "../../backends/host/mount_table.ts";
import { InputError } from "../../core/errors.ts";
import type { Call, Handler } from "../command.ts";
import { sleep } from "../invocation.ts";
import { flush, json, print } from "../output.ts";
import { reach } from "./channel.ts";
import type { Description } from "./control.ts";
import { onePerServer } from "./handed_over.ts";
import { mountHolding } from "./host_paths.ts";

type Counters = NonNullable<Description["counters"]>;
type Column = readonly [title: string, counter: keyof Counters, width: number];

const ROWS_PER_HEADING = 16;
const LEAST_SECONDS = 0.001;
const MOST_SECONDS = 86_400;

const TREE_COLUMNS: readonly Column[] = [
  ["elements", "elements", 10],
  ["iterations", "iterations", 10],
  ["lookups", "lookups", 10],
  ["inserts", "inserts", 10],
  ["deletes", "deletes", 10],
  ["splits", "splits", 10],
];

const IO_COLUMNS: readonly Column[] = [
  ["file-rd", "fileRead", 9],
  ["file-wr", "fileWrite", 9],
  ["dev-read", "diskRead", 9],
  ["dev-write", "diskWrite", 9],
  ["inode_ops", "requests", 9],
  ["ino_flush", "inodeFlushes", 9],
  ["commit", "commits", 9],
  ["undo", "undo", 9],
  ["redo", "redo", 9],
];

export const bstats: Handler = (call) => watch(call, TREE_COLUMNS);
export const iostats: Handler = (call) => watch(call, IO_COLUMNS);
export const stats: Handler = (call) => watch(call, [...TREE_COLUMNS, ...IO_COLUMNS]);

async function watch(call: Call, columns: readonly Column[]): Promise<void> {
  const [interval = "1"] = call.operands;
  if (!/^(\d+\.?\d*|\.\d+)$/.test(interval) || Number(interval) > MOST_SECONDS) {
    throw new InputError(`'${interval}' is not an interval of up to ${MOST_SECONDS} seconds`);
  }
  const count = call.value("count");
  if (count !== undefined && !/^[1-9]\d*$/.test(count)) {
    throw new InputError(`--count takes a whole number above 0, not '${count}'`);
  }
  const line = (cell: (column: Column) => unknown): string =>
    columns.map((column) => `${cell(column)}`.padStart(column[2])).join(" ");

  let before = await sample(call.value("mount"));
  for (let row = 0; row < Number(count ?? Infinity); row++) {
    await sleep(1000 * Math.max(Number(interval), LEAST_SECONDS));
    const now = await sample(call.value("mount"));
    // A server that has just started, or has reopened its volume, counts from 0.
    const growth = ([, name]: Column): number =>
      [...now].reduce((sum, [pid, totals]) => {
        const old = before.get(pid)?.[name] ?? 0;
        return sum + totals[name] - (old > totals[name] ? 0 : old);
      }, 0);
    if (call.has("json")) print(json(Object.fromEntries(columns.map((c) => [c[1], growth(c)]))));
    else {
      if (row % ROWS_PER_HEADING === 0) print(line(([title]) => title));
      print(line(growth));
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
