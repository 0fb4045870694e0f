/**
 * Finding the equal data blocks of a PFS. Candidates are found by their CRCs, without reading them,
 * and compared byte for byte before they are shared. A pass deals with as wide a range of CRCs as
 * its table has memory for.
 */
import { xxh64 } from "../../codec/wasm.ts";
import { InputError, UnsupportedError } from "../../errors.ts";
import { formatSize, GiB, KiB } from "../../size.ts";
import type { Steps } from "../../steps.ts";
import type { DedupOptions, DedupReport } from "../api.ts";
import type { Cursor } from "../cursor.ts";
import type { Inodes } from "../inodes.ts";
import { type Element, LARGE_BLOCK_BYTES, TWO_32, Version } from "../layout.ts";
import { mix, RecordTable } from "./record_table.ts";
import { findTwin, haveEqualData, isShareable, share } from "./sharing.ts";
import { decodeCycle, encodeCycle, rangeOf, resumed, sweep } from "./sweep.ts";

const LEAST_MEMORY = 16 * KiB;
/** Four for each bit of a CRC. */
const BINS = 128;

type Totals = Omit<DedupReport, "passes" | "resume">;

export function* dedup(
  inodes: Inodes,
  pfs: number,
  options: DedupOptions = {},
): Steps<DedupReport> {
  const { txn } = inodes;
  const { memory = GiB, simulate, resume } = options;
  if (!(memory >= LEAST_MEMORY)) {
    throw new InputError(`dedup needs at least ${formatSize(LEAST_MEMORY)} of memory`);
  }
  if (!simulate && txn.media.version < Version.DEDUP) {
    throw new UnsupportedError("dedup needs version 5 or later; see 'hammer version-upgrade'");
  }
  const range = rangeOf(inodes, pfs);
  if (!simulate) txn.checkWritable();
  if (!txn.readOnly) txn.commit();
  const report: DedupReport = { ...noTotals(), passes: 0 };
  // The table is rebuilt up to where the last run stopped, which reads no data that is shared.
  let [resumeAt] = resume ? resumed(range, options) : [];
  for (let from = resume ? decodeCycle(resume).extra : 0; from < TWO_32; report.passes++) {
    const pass = new Pass(inodes, from, memory, !!simulate, report);
    const stoppedAt = yield* sweep(inodes, range, (cursor) => {
      if (resumeAt && cursor.orderOf(resumeAt) < 0) resumeAt = undefined;
      pass.visit(cursor);
    }, { stop: () => !resumeAt && !!options.stop?.(), writes: !simulate });
    pass.finish();
    if (!simulate) txn.commit();
    if (stoppedAt) {
      return { ...report, passes: report.passes + 1, resume: encodeCycle(stoppedAt, from) };
    }
    from = pass.end;
    resumeAt = undefined;
  }
  return report;
}

function noTotals(): Totals {
  return {
    referencedBytes: 0,
    allocatedBytes: 0,
    sharedRecords: 0,
    sharedBytes: 0,
    crcCollisions: 0,
    hashCollisions: 0,
    underflows: 0,
    skippedBytes: 0,
  };
}

/** Deals with the records whose mixed CRCs lie from `start` up to an end that falls as it must. */
class Pass {
  end: number = TWO_32;
  readonly #inodes: Inodes;
  readonly #start: number;
  readonly #simulates: boolean;
  readonly #table: RecordTable;
  readonly #report: Totals;
  /**
   * The totals by parts of the range. A part that falls out of it is counted by a later pass.
   */
  readonly #bins = Array.from({ length: BINS }, noTotals);

  constructor(inodes: Inodes, start: number, memory: number, simulates: boolean, report: Totals) {
    this.#inodes = inodes;
    this.#start = start;
    this.#simulates = simulates;
    this.#table = new RecordTable(memory);
    this.#report = report;
  }

  visit(cursor: Cursor): void {
    const { record } = cursor;
    if (!isShareable(this.#inodes, record)) return;
    while (this.#table.isFull) this.#narrow();
    const [hash, length] = [mix(record.data_crc), record.data_len];
    if (hash < this.#start || hash >= this.end) return;
    const totals = this.#bins[binOf(hash - this.#start)];
    totals.referencedBytes += length;
    if (this.#simulates && this.#table.has(hash, length)) return;
    if (this.#simulates) this.#table.set(hash, length, record);
    else {
      let outcome = this.#match(cursor, hash, length, totals);
      if (outcome === "differs") {
        totals.crcCollisions++;
        outcome = this.#match(cursor, hash, this.#secondHash(record), totals);
      }
      if (outcome === "shared") return;
      if (outcome === "differs") {
        totals.hashCollisions++;
        totals.skippedBytes += length;
      }
    }
    totals.allocatedBytes += length;
  }

  finish(): void {
    for (const totals of this.#bins.slice(0, binOf(this.end - 1 - this.#start) + 1)) {
      for (const key of Object.keys(totals) as (keyof Totals)[]) this.#report[key] += totals[key];
    }
  }

  #match(cursor: Cursor, a: number, b: number, totals: Totals): "shared" | "first" | "differs" {
    const inodes = this.#inodes;
    const { record } = cursor;
    const twin = findTwin(inodes, this.#table.get(a, b), record);
    if (twin?.data_offset === record.data_offset) return "shared";
    if (twin && !haveEqualData(inodes, record, twin)) return "differs";
    if (twin && share(inodes, cursor, twin)) {
      this.#report.sharedRecords++;
      this.#report.sharedBytes += record.data_len;
      return "shared";
    }
    if (twin) {
      totals.underflows++;
      totals.skippedBytes += record.data_len;
    }
    this.#table.set(a, b, record);
    return "first";
  }

  /** Above any length, so that it cannot be taken for one. */
  #secondHash(record: Element): number {
    return (xxh64(this.#inodes.store.readUnverified(record))[0] >>> 1) + 2 * LARGE_BLOCK_BYTES;
  }

  #narrow(): void {
    const last = binOf(this.end - 1 - this.#start);
    this.end = this.#start + binStart(last);
    // If one CRC alone fills the table, forgetting is the only way on.
    const isStuck = this.end === this.#start;
    if (isStuck) this.end++;
    this.#table.retain((hash) => !isStuck && hash < this.end);
  }
}

/** Bins grow geometrically, so that dropping the last one takes a like share of any range. */
function binOf(distance: number): number {
  const shift = Math.max(29 - Math.clz32(distance), 0);
  return 4 * shift + (distance >>> shift);
}

function binStart(bin: number): number {
  return bin < 4 ? bin : (4 + bin % 4) * 2 ** ((bin >> 2) - 1);
}
