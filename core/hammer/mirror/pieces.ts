/**
 * Cuts a long transfer into pieces, so that an interrupted one need not start again. A slave shows
 * its users the state at the end of each piece. So each must end at a transaction id (TID) whose
 * state is whole: that of a snapshot, or one that no prune has reached.
 */
import type { Inodes } from "../engine/inodes.ts";
import type { Key } from "../ondisk/key.ts";
import { listSnapshots, type Pfs } from "../engine/pfs.ts";
import type { PfsReader } from "./ends.ts";
import type { Clock } from "./link.ts";
import { boundsOf, walk } from "./walk.ts";
import { DATA_AT } from "./wire.ts";

const MAX_BUCKETS = 1 << 16;

export interface Plan {
  /** The TIDs that the pieces reach, in order. */
  cuts: bigint[];
  /** Roughly how many bytes they will take. */
  bytes: number;
}

/** The bytes that each TID will cost. Past a limit, neighbouring TIDs count as the later one. */
class Histogram {
  #bytes = new Map<bigint, number>();

  add(tid: bigint, bytes: number): void {
    this.#bytes.set(tid, (this.#bytes.get(tid) ?? 0) + bytes);
  }

  absorb(other: Histogram): void {
    for (const [tid, bytes] of other.#bytes) this.add(tid, bytes);
    if (this.#bytes.size <= MAX_BUCKETS) return;
    const buckets = this.sorted();
    this.#bytes = new Map();
    buckets.forEach(([tid, bytes], i) => this.add(buckets[i | 1]?.[0] ?? tid, bytes));
  }

  sorted(): [bigint, number][] {
    return [...this.#bytes].sort(([a], [b]) => a < b ? -1 : 1);
  }
}

/** Whether nothing that existed as of `tid` has been pruned, as far as is known. */
export function isWhole(inodes: Inodes, pfs: Pfs, tid: bigint): boolean {
  return tid <= 1n || tid >= pfs.data.sync_low_tid ||
    listSnapshots(inodes, pfs.id).some((one) => one.tid === tid);
}

/** Cuts the changes after `since`, up to `end`, into pieces of at least `pieceBytes`. */
export async function planPieces(
  source: PfsReader,
  [since, end]: [bigint, bigint],
  pieceBytes: number,
  clock: Clock,
): Promise<Plan> {
  const all = new Histogram();
  let from: Key | undefined;
  do {
    const [resume, part] = await source.read(({ txn }, pfs) => {
      const part = new Histogram();
      const resume = walk(txn, from ?? boundsOf(pfs.id)[0], since, {
        record({ create_tid: made, delete_tid: deleted, data_len }) {
          if (made > since && made <= end) part.add(made, DATA_AT + data_len);
          if (deleted > since && deleted <= end) part.add(deleted, DATA_AT);
        },
      });
      return [resume, part] as const;
    });
    all.absorb(part);
    from = resume;
    await clock.pause();
  } while (from);

  const buckets = all.sorted();
  const bytes = buckets.reduce((sum, [, one]) => sum + one, 0);
  if (bytes <= pieceBytes) return { cuts: [end], bytes };
  const [low, snapshots] = await source.read((inodes, { id, data }) =>
    [data.sync_low_tid, listSnapshots(inodes, id).map(({ tid }) => tid)] as const
  );
  const cuts: bigint[] = [];
  let [gathered, previous, snapshot] = [0, since, 0];
  for (const [tid, cost] of buckets) {
    // Any moment from the previous change up to this one will do.
    while (snapshots[snapshot] < previous) snapshot++;
    const cut = snapshots[snapshot] < tid ? snapshots[snapshot] : low > previous ? low : previous;
    if (gathered > 0 && gathered >= pieceBytes && cut < tid) {
      cuts.push(cut);
      gathered = 0;
    }
    gathered += cost;
    previous = tid;
  }
  return { cuts: [...cuts, end], bytes };
}
