/**
 * A model of what DragonFly's kernel logs and commits for files that are written, truncated and
 * synced. It knows nothing of our recovery. Its rules, with the kernel's functions:
 *
 * - A file is logged from its first fsync until it takes `limit` bytes without one (vop_write).
 * - A change dirties a buffer. Writing the buffer back makes a record in memory (strategy_write).
 * - A file joins a flush group with its size and the records of that moment (flush_inode_core).
 *   A record that is replaced or cut before the group runs is left out (sync_record_callback).
 * - Running the group logs a TERM for the truncation and for each logged block (sync_inode). The
 *   file then needs only what it has logged since it joined (redo_fifo_end_flush).
 * - The first record of each cycle is followed by a SYNC, which points at the oldest needed one.
 * - Ending a cycle flushes the log, and makes only the cycle before it durable (flusher_finalize).
 */
import { crc32 } from "node:zlib";
import { RedoFlag } from "../../../core/hammer/ondisk/layout.ts";
import { roundDown, roundUp } from "../../../core/base/size.ts";
import { seeded } from "../../support/random.js";

export const BLOCK = 16384;
const MAX_SIZE = 4 * BLOCK;
const { WRITE, TRUNC, TERM_WRITE, TERM_TRUNC, SYNC } = RedoFlag;
/** The UNDO records of the model: one for a change to the tree, and the last one of a cycle. */
export const [UNDO, CYCLE_END] = ["undo", "end"];

/** A file's content: its size, and all of its blocks, with whatever lies past the end. */
export class Content {
  constructor(size = 0, bytes = new Uint8Array(MAX_SIZE)) {
    this.size = size;
    this.bytes = bytes;
  }

  copy() {
    return new Content(this.size, this.bytes.slice());
  }

  apply({ flags, offset, data }) {
    const size = flags === TRUNC ? offset : Math.max(this.size, offset + data.length);
    if (size !== this.size) this.bytes.fill(0, Math.min(size, this.size));
    if (flags === WRITE) this.bytes.set(data, offset);
    this.size = size;
    return this;
  }

  get digest() {
    return digestOf(this.bytes.subarray(0, this.size));
  }
}

export const digestOf = (bytes) => `${bytes.length} ${crc32(bytes)}`;

class File {
  content = new Content();
  /** The digest after each change, and the index of the one that the last fsync covered. */
  states = [this.content.digest];
  synced = 0;
  isLogged = false;
  bytesSinceSync = 0;
  /** Dirty buffers by offset, each with whether a WRITE record was logged for it. */
  buffers = new Map();
  /** Buffers that were written back, by offset. */
  records = new Map();
  cutAt = Infinity;
  isResized = false;
  isWritten = false;
  /** What it brought to its flush group, while it is in one. */
  staged;
  mustRestage = false;
  isWaiting = false;
  /** Indexes in the log: its oldest needed record, and its first since it joined a group. */
  oldestNeeded;
  firstSinceStaged;
  /** What the B-Tree in memory has. It is replaced, never changed. */
  stored = new Content();

  get isDirty() {
    return this.isResized || this.isWritten || this.records.size > 0;
  }
}

class Kernel {
  log = [];
  /** What a crash leaves: the files as committed, and the log's active part from `first` to `next`. */
  #disk;
  #lastCycle;
  #hasSync = false;
  #running = [];

  /**
   * - `limit`: how many bytes without an fsync end a file's logging.
   * - `isBusy`: whether files also join a group without writing back their dirty buffers first.
   */
  constructor(seed, { files = 3, limit = Infinity, isBusy = false } = {}) {
    this.random = seeded(seed);
    this.limit = limit;
    this.isBusy = isBusy;
    this.files = Array.from({ length: files }, () => new File());
    this.#lastCycle = { first: 0, stored: this.files.map(({ stored }) => stored) };
    this.#disk = { ...this.#lastCycle, next: 0 };
  }

  /** What a power cut would leave now. Each file lists the states that a recovery may give it. */
  crash() {
    const { first, next, stored } = this.#disk;
    const files = this.files.map(({ states, synced }, i) => ({
      stored: stored[i],
      allowed: new Set(states.slice(synced)),
    }));
    return { log: this.log.slice(0, next), first, files };
  }

  step() {
    const { random } = this;
    const file = random.pick(this.files);
    const roll = random.int(100);
    if (roll < 22) this.#runFlusher();
    else if (roll < 27) this.#writeBack(file, random.pick([...file.buffers.keys()]));
    else if (roll < 29) { for (const one of this.files) this.#flush(one); }
    else if (roll < 31) return this.isBusy && this.#stage(file);
    else if (file.isWaiting) return;
    else if (roll < 52) this.#fsync(file);
    else if (roll < 60) this.#truncate(file, random.pick([0, BLOCK, random.int(MAX_SIZE)]));
    else if (roll < 63) this.#write(file, 0, MAX_SIZE - random.int(BLOCK));
    else {
      const offset = random.pick([file.content.size, random.int(4) * BLOCK, random.int(MAX_SIZE)]);
      this.#write(file, offset, 1 + random.int(random.pick([100, 3000, 20_000])));
    }
  }

  #append(record, file) {
    if (file) {
      file.oldestNeeded ??= this.log.length;
      file.firstSinceStaged ??= this.log.length;
    }
    this.log.push({ ...record, file: this.files.indexOf(file) });
    const target = Math.min(...this.files.map(({ oldestNeeded }) => oldestNeeded ?? Infinity));
    if (this.#hasSync || target === Infinity) return;
    this.log.push({ flags: SYNC, target });
    this.#hasSync = true;
  }

  #change(file, change) {
    const edge = Math.min(file.content.size, change.offset);
    const movesEnd = change.flags === TRUNC || change.offset > file.content.size;
    // The block in which the file ended, or now ends, has its tail zeroed.
    if (movesEnd && edge % BLOCK > 0) {
      const start = roundDown(edge, BLOCK);
      file.buffers.set(start, file.buffers.get(start) ?? false);
    }
    file.states.push(file.content.apply(change).digest);
  }

  #write(file, offset, length) {
    const end = Math.min(offset + length, MAX_SIZE);
    file.bytesSinceSync += end - offset;
    if (file.bytesSinceSync >= this.limit) file.isLogged = false;
    for (let start = roundDown(offset, BLOCK); Math.max(start, offset) < end; start += BLOCK) {
      const from = Math.max(start, offset);
      const data = this.random.bytes(Math.min(start + BLOCK, end) - from);
      const change = { flags: WRITE, offset: from, data };
      if (file.isLogged) this.#append(change, file);
      this.#change(file, change);
      file.buffers.set(start, file.buffers.get(start) || file.isLogged);
      file.isWritten = true;
    }
  }

  #truncate(file, size) {
    if (size === file.content.size) return;
    const change = { flags: TRUNC, offset: size };
    if (file.isLogged || file.oldestNeeded !== undefined) this.#append(change, file);
    if (size < file.content.size) file.cutAt = Math.min(file.cutAt, size);
    for (const blocks of [file.buffers, file.records]) {
      for (const start of blocks.keys()) if (start >= size) blocks.delete(start);
    }
    this.#change(file, change);
    file.isResized = true;
  }

  #fsync(file) {
    file.bytesSinceSync = 0;
    if (file.isLogged && !file.isResized && file.records.size === 0) {
      this.#disk.next = this.log.length;
      file.synced = file.states.length - 1;
      return;
    }
    file.isLogged = true;
    this.#flush(file);
    file.isWaiting = file.staged !== undefined;
  }

  #writeBack(file, start) {
    if (start === undefined) return;
    const bytes = file.content.bytes.slice(start, start + BLOCK);
    file.records.set(start, { bytes, isLogged: file.buffers.get(start) });
    file.buffers.delete(start);
  }

  #flush(file) {
    for (const start of file.buffers.keys()) this.#writeBack(file, start);
    this.#stage(file);
  }

  #stage(file) {
    if (!file.isDirty) return;
    file.mustRestage = file.staged !== undefined;
    if (file.mustRestage) return;
    file.staged = { size: file.content.size, cutAt: file.cutAt, records: new Map(file.records) };
    file.cutAt = Infinity;
    file.isResized = file.isWritten = false;
    file.firstSinceStaged = undefined;
  }

  /** Does one part of a cycle, so that programs run in between. */
  #runFlusher() {
    const running = this.#running;
    if (running.length > 0) return running.shift()();
    const group = this.files.filter(({ staged }) => staged);
    if (group.length === 0) return;
    let end;
    running.push(
      ...group.map((file) => () => this.#commitFile(file)),
      () => end = (this.#append({ flags: CYCLE_END }), this.log.length),
      () => this.#endCycle(end),
    );
  }

  #commitFile(file) {
    const { size, cutAt, records } = file.staged;
    const stored = file.stored = new Content(size, file.stored.bytes.slice());
    this.#append({ flags: UNDO });
    if (cutAt < Infinity) {
      const offset = roundUp(cutAt, BLOCK);
      stored.bytes.fill(0, offset);
      if (file.oldestNeeded !== undefined) this.#append({ flags: TERM_TRUNC, offset }, file);
    }
    for (const [offset, record] of [...records].sort(([a], [b]) => a - b)) {
      if (file.records.get(offset) !== record) continue;
      if (record.isLogged) this.#append({ flags: TERM_WRITE, offset }, file);
      stored.bytes.set(record.bytes, offset);
      file.records.delete(offset);
    }
    file.staged = undefined;
    file.isWritten ||= file.buffers.size > 0;
    if (!file.isWritten) file.firstSinceStaged = undefined;
    file.oldestNeeded = file.firstSinceStaged;
    if (file.mustRestage || file.records.size > 0) {
      if (this.isBusy) this.#stage(file);
      else this.#flush(file);
    }
    if (!file.isWaiting || file.staged) return;
    // The fsync returns here, before the cycle that it has waited for is on the disk.
    file.isWaiting = false;
    file.synced = file.states.length - 1;
  }

  /** The log has grown past the cycle's `end` while the flusher waited for the disk. */
  #endCycle(end) {
    this.#disk = { ...this.#lastCycle, next: this.log.length };
    this.#lastCycle = { first: end, stored: this.files.map(({ stored }) => stored) };
    this.#hasSync = false;
  }
}

/** Crashes of one seeded run, every `interval` steps. */
export function* crashes(seed, count, options, interval = 25) {
  const kernel = new Kernel(seed, options);
  for (let step = -100; count > 0; step++) {
    kernel.step();
    if (step >= 0 && step % interval === 0 && count--) yield kernel.crash();
  }
}

const isChange = ({ flags }) => flags === WRITE || flags === TRUNC;

/** A file after the replay of those of its records that `wanted(record, index)` accepts. */
export function replayed({ log, files }, file, wanted) {
  return log.filter((record, i) => record.file === file && isChange(record) && wanted(record, i))
    .reduce((content, record) => content.apply(record), files[file].stored.copy());
}

/** The latest place in the log from which a replay gives an allowed state. Undefined if none does. */
export function latestGoodStart(crash, file) {
  const { log, files } = crash;
  for (let start = log.length; start >= 0; start--) {
    if (start < log.length && (log[start].file !== file || !isChange(log[start]))) continue;
    if (files[file].allowed.has(replayed(crash, file, (_, i) => i >= start).digest)) return start;
  }
  return undefined;
}

/**
 * Replay from the last SYNC, leaving out what a committed TERM matches. The kernel lets a TERM
 * hide later records too; `isMended` lets it hide only earlier ones.
 */
export function replayByTerms(crash, file, { isMended = false } = {}) {
  const { log, first } = crash;
  const start = log.slice(first).findLast(({ flags }) => flags === SYNC)?.target ?? Infinity;
  const hides = (term, { flags, offset }) =>
    term.file === file &&
    (flags === TRUNC
      ? term.flags === TERM_TRUNC
      : term.flags === TERM_WRITE && term.offset === offset);
  return replayed(
    crash,
    file,
    (record, i) =>
      i >= start && !log.slice(isMended ? i : start, first).some((term) => hides(term, record)),
  );
}
