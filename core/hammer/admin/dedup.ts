/**
 * Finding the equal data blocks of a PFS. Candidates are found by their CRCs, without reading them,
 * and compared byte for byte before they are shared. If they do not all fit into the table, they
 * are sorted by their CRCs on a scratch device. Without one, each pass over the B-Tree deals with as
 * wide a range of CRCs as the table has memory for.
 */
import { xxh64 } from "../../codec/wasm.ts";
import type { BlockDevice } from "../../device/device.ts";
import { InputError, UnsupportedError } from "../../fs/errors.ts";
import { formatSize, GiB, KiB } from "../../base/size.ts";
import type { Steps } from "../../base/steps.ts";
import type { DedupOptions, DedupReport } from "../api.ts";
import type { Cursor } from "../engine/cursor.ts";
import type { Inodes } from "../engine/inodes.ts";
import { Key } from "../ondisk/key.ts";
import { type Element, LARGE_BLOCK_BYTES, TWO_32, Version } from "../ondisk/layout.ts";
import { mix, RecordTable } from "./record_table.ts";
import { findTwin, haveEqualData, isShareable, share } from "./sharing.ts";
import { SortedRecords } from "./sorted_records.ts";
import { decodeCycle, encodeCycle, type Range, rangeOf, resumed, sweep } from "./sweep.ts";

const LEAST_MEMORY = 16 * KiB;
/** Four for each bit of a CRC. */
const BINS = 128;
/** How many sorted records make a step. */
const STEP_RECORDS = 256;

type Totals = Omit<DedupReport, "passes" | "resume">;

export function* dedup(
  inodes: Inodes,
  pfs: number,
  options: DedupOptions = {},
): Steps<DedupReport> {
  const { txn } = inodes;
  const { memory = GiB, simulate } = options;
  if (!(memory >= LEAST_MEMORY)) {
    throw new InputError(`dedup needs at least ${formatSize(LEAST_MEMORY)} of memory`);
  }
  if (!simulate && txn.media.version < Version.DEDUP) {
    throw new UnsupportedError("dedup needs version 5 or later; see 'hammer version-upgrade'");
  }
  const range = rangeOf(inodes, pfs);
  if (!simulate) txn.checkWritable();
  if (!txn.readOnly) txn.commit();
  return yield* new Dedup(inodes, range, memory, options).run();
}

class Dedup {
  readonly #report: DedupReport = { ...noTotals(), passes: 0 };
  readonly #inodes: Inodes;
  readonly #range: Range;
  readonly #memory: number;
  readonly #options: DedupOptions;
  /** All hashes below this one have been dealt with. */
  #from = 0;
  /**
   * Where the last run stopped. Its table is rebuilt on the way there, so this run goes at least as
   * far.
   */
  #resumeAt: Key | undefined;

  constructor(inodes: Inodes, range: Range, memory: number, options: DedupOptions) {
    this.#inodes = inodes;
    this.#range = range;
    this.#memory = memory;
    this.#options = options;
    if (!options.resume) return;
    this.#from = decodeCycle(options.resume).extra;
    [this.#resumeAt] = resumed(range, options);
  }

  *run(): Steps<DedupReport> {
    const { simulate } = this.#options;
    for (let { scratch } = this.#options; this.#from < TWO_32;) {
      let stoppedAt = yield* this.#passByTable(scratch !== undefined);
      if (stoppedAt === "no room") {
        stoppedAt = yield* this.#passBySorting(scratch!);
        scratch = undefined;
      }
      if (!simulate) this.#inodes.txn.commit();
      if (stoppedAt instanceof Key) {
        return { ...this.#report, resume: encodeCycle(stoppedAt, this.#from) };
      }
    }
    return this.#report;
  }

  *#passByTable(givesUp: boolean): Steps<Key | "no room" | undefined> {
    const { simulate = false } = this.#options;
    const pass = new Pass(this.#inodes, this.#from, this.#memory, simulate, this.#report);
    const isOver = (): boolean => givesUp && pass.isFull;
    const visit = (cursor: Cursor): void => void (isOver() || pass.visit(cursor.record, cursor));
    const stoppedAt = yield* this.#sweep(visit, !simulate, isOver);
    if (isOver()) return "no room";
    pass.finish();
    if (!stoppedAt) [this.#from, this.#resumeAt] = [pass.end, undefined];
    return stoppedAt;
  }

  /** If the scratch device fails while it is filled, passes by table can still do the work. */
  *#passBySorting(open: () => BlockDevice): Steps<Key | "no room" | undefined> {
    let device: BlockDevice | undefined;
    let hasFailed = false;
    const attempt = (action: () => void): void => {
      try {
        if (!hasFailed) action();
      } catch (error) {
        hasFailed = true;
        const reason = (error as Error).message;
        this.#inodes.txn.options.onWarning?.(`dedup has no scratch space, and is slow: ${reason}`);
      }
    };
    try {
      attempt(() => device = open());
      if (!device) return "no room";
      const sorted = new SortedRecords(device, this.#memory, hashOf);
      const visit = ({ record }: Cursor): void => {
        if (sorted.isFull) attempt(() => sorted.spill());
        if (hasFailed || !isShareable(this.#inodes, record)) return;
        if (hashOf(record) >= this.#from) sorted.add(record);
      };
      const stoppedAt = yield* this.#sweep(visit, false, () => hasFailed);
      if (!stoppedAt) attempt(() => sorted.spill());
      return hasFailed ? "no room" : stoppedAt ?? (yield* this.#shareSorted(sorted));
    } finally {
      device?.close();
    }
  }

  *#shareSorted(sorted: SortedRecords): Steps<Key | undefined> {
    const { txn } = this.#inodes;
    const { simulate = false, stop } = this.#options;
    const pass = new Pass(this.#inodes, this.#from, this.#memory / 2, simulate, this.#report);
    let [isFirst, count] = [true, 0];
    for (const [record, isLast] of sorted.merge()) {
      pass.makeRoomFor(record);
      if (isFirst) pass.noteFirst(record, !isLast);
      else if (simulate) pass.visit(record);
      else txn.force(() => this.#visitIfThere(pass, Key.of(record), hashOf(record)));
      isFirst = isLast;
      if (isLast) this.#from = hashOf(record) + 1;
      if (++count % STEP_RECORDS === 0) yield;
      if (!isLast || count < STEP_RECORDS || this.#from === TWO_32) continue;
      count = 0;
      if (!stop?.()) continue;
      pass.finish();
      return this.#range[1];
    }
    pass.finish();
    this.#from = TWO_32;
    return undefined;
  }

  /** The file system may have changed since the record was seen. */
  #visitIfThere(pass: Pass, key: Key, hash: number): void {
    const { txn } = this.#inodes;
    txn.checkpoint();
    const cursor = txn.tree.seek(key);
    if (!cursor || key.compare(cursor.leaf.page.view, cursor.record.at) !== 0) return;
    if (hashOf(cursor.record) === hash) pass.visit(cursor.record, cursor);
  }

  #sweep(
    visit: (cursor: Cursor) => void,
    writes: boolean,
    isOver: () => boolean,
  ): Steps<Key | undefined> {
    let resumeAt = this.#resumeAt;
    this.#report.passes++;
    return sweep(this.#inodes, this.#range, (cursor) => {
      if (resumeAt && cursor.orderOf(resumeAt) < 0) resumeAt = undefined;
      visit(cursor);
    }, { stop: () => isOver() || (!resumeAt && !!this.#options.stop?.()), writes });
  }
}

function hashOf(record: Element): number {
  return mix(record.data_crc);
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

/**
 * Handles the records whose hashes lie from `start` up to `end`, which falls when the table fills.
 */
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

  get isFull(): boolean {
    return this.#table.isFull;
  }

  /** For records that come in the order of their hashes, so that the earlier ones are of no use. */
  makeRoomFor(record: Element): void {
    if (this.isFull) this.#table.retain((hash) => hash === hashOf(record));
    if (this.isFull) this.#table.retain(() => false);
  }

  /** Counts the first record of a hash, which has nothing to share with. */
  noteFirst(record: Element, hasFollowers: boolean): void {
    const length = record.data_len;
    if (hasFollowers) this.#table.set(hashOf(record), length, record);
    this.#report.referencedBytes += length;
    this.#report.allocatedBytes += length;
  }

  /** Only a simulation can do without the record's cursor. */
  visit(record: Element, cursor?: Cursor): void {
    if (!isShareable(this.#inodes, record)) return;
    while (this.#table.isFull) this.#narrow();
    const [hash, length] = [hashOf(record), record.data_len];
    if (hash < this.#start || hash >= this.end) return;
    const totals = this.#bins[binOf(hash - this.#start)];
    totals.referencedBytes += length;
    if (this.#simulates && this.#table.has(hash, length)) return;
    if (this.#simulates) this.#table.set(hash, length, record);
    else {
      let outcome = this.#match(cursor!, hash, length, totals);
      if (outcome === "differs") {
        totals.crcCollisions++;
        outcome = this.#match(cursor!, hash, this.#secondHash(record), totals);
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
