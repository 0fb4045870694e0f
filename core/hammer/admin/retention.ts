/** Decides which old versions of records a prune keeps, by their transaction ids (TIDs). */
import { InputError, UnsupportedError } from "../../fs/errors.ts";
import type { Steps } from "../../base/steps.ts";
import type { KeptMoment, ThinningRule } from "../api.ts";
import type { Inodes } from "../engine/inodes.ts";
import { isLive, Key } from "../ondisk/key.ts";
import type { Element } from "../ondisk/layout.ts";
import { isSlave, type Pfs } from "../engine/pfs.ts";
import { sweep } from "./sweep.ts";

const MAX_INTERVALS = 1_000_000;

/**
 * A deleted record is discarded if it lived within one of the spans, and at none of the kept TIDs.
 */
export class Retention {
  readonly kept: bigint[];
  /** Records that were deleted after this TID are all kept. */
  readonly horizon: bigint;
  readonly #spans: readonly (readonly [after: bigint, upTo: bigint])[];

  constructor(kept: Iterable<bigint>, spans: readonly (readonly [bigint, bigint])[]) {
    this.kept = [...new Set(kept)].sort((a, b) => Number(a - b));
    this.#spans = spans;
    this.horizon = spans.reduce((most, [, upTo]) => greater(most, upTo), 0n);
  }

  discards(record: Element): boolean {
    if (isLive(record)) return false;
    const { create_tid: created, delete_tid: deleted } = record;
    if (!this.#spans.some(([after, upTo]) => created > after && deleted <= upTo)) return false;
    return !(this.kept[this.firstFrom(created)] < deleted);
  }

  /** The index of the first kept TID that is not below `tid`. */
  firstFrom(tid: bigint): number {
    let low = 0;
    for (let high = this.kept.length; low < high;) {
      const middle = (low + high) >> 1;
      if (this.kept[middle] < tid) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

/** The TID of a PFS's last complete state. A slave may also hold part of a later transfer. */
export function lastWhole({ txn }: Inodes, pfs: Pfs): bigint {
  return isSlave(pfs) ? pfs.data.sync_end_tid : txn.lastTid;
}

/** Keeps the snapshots, and all that follows the last one that is older than the PFS's prune-min. */
export function betweenSnapshots(
  inodes: Inodes,
  pfs: Pfs,
  snapshots: readonly KeptMoment[],
): Retention {
  const [end, { prune_min }] = [lastWhole(inodes, pfs), pfs.data];
  const oldEnough = prune_min > 0 ? inodes.txn.now() - prune_min * 1e6 : Number.MAX_VALUE;
  let horizon = 0n;
  for (const { tid, timeUs } of snapshots) {
    if (tid <= end && timeUs <= oldEnough) horizon = greater(horizon, tid);
  }
  return new Retention(snapshots.map(({ tid }) => tid), [[0n, horizon]]);
}

export function checkRules(rules: readonly ThinningRule[]): void {
  rules.forEach(({ from, to, every }, index) => {
    const problem = ![from, to, every].every(Number.isSafeInteger) || from < 0 || every <= 0
      ? "its times must be whole seconds, and 'every' more than none"
      : to <= from
      ? "'to' must be older than 'from'"
      : from % every !== 0 || to % every !== 0
      ? "'from' and 'to' must be multiples of 'every'"
      : from > 0 && to % from !== 0
      ? "'to' must be a multiple of 'from'"
      : index > 0 && from < rules[index - 1].to
      ? "it must start where the rule before it ends, or later"
      : index > 0 && every % rules[index - 1].every !== 0
      ? "'every' must be a multiple of that of the rule before it"
      : undefined;
    if (problem) throw new InputError(`prune rule ${index + 1}: ${problem}`);
  });
}

/**
 * Keeps the snapshots, and the last transaction before each of the rules' boundaries. Going by the
 * records' own times would tear a transaction that was open as a boundary passed.
 */
export function* byAge(
  inodes: Inodes,
  pfs: Pfs,
  snapshots: readonly KeptMoment[],
  rules: readonly ThinningRule[],
): Steps<Retention> {
  const end = lastWhole(inodes, pfs);
  const now = Math.floor(inodes.txn.now() / 1e6);
  const windows = rules.map(({ from, to, every }) => {
    const edge = (age: number): number => Math.floor((now - age) / every) * every;
    const [start, stop] = [edge(to), edge(Math.max(from, pfs.data.prune_min))];
    return { start, stop, every, before: 0n, lasts: new Map<number, bigint>() };
  });
  const note = (tid: bigint, seconds: number): void => {
    for (const window of tid <= end ? windows : []) {
      const { start, stop, every, lasts } = window;
      if (seconds < start) window.before = greater(window.before, tid);
      else if (seconds < stop) {
        const interval = Math.floor(seconds / every);
        lasts.set(interval, greater(lasts.get(interval) ?? 0n, tid));
        if (lasts.size > MAX_INTERVALS) throw new UnsupportedError("a rule keeps too many states");
      }
    }
  };
  yield* sweep(inodes, Key.ofPfs(pfs.id), ({ record }) => {
    note(record.create_tid, record.create_ts);
    if (!isLive(record)) note(record.delete_tid, record.delete_ts);
  });
  const kept = windows.flatMap(({ lasts }) => [...lasts.values()]);
  return new Retention(
    [...snapshots.map(({ tid }) => tid), ...kept],
    windows.map(({ before, lasts }) => [before, [...lasts.values()].reduce(greater, 0n)]),
  );
}

function greater(a: bigint, b: bigint): bigint {
  return a > b ? a : b;
}
