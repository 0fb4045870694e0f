/**
 * A write buffer. Writes gather in a few aligned windows, one for each stream that a file system
 * appends to. Small gaps between them are filled with the inner device's own bytes: writing a
 * sector back unchanged is safe, because a power cut leaves it either old or new.
 */
import {
  type BlockDevice,
  type Extent,
  extentsWith,
  forEachPiece,
  LayeredDevice,
} from "./device.ts";
import { KiB, MiB } from "../base/size.ts";

const WINDOW_BYTES = MiB;
const MAX_WINDOWS = 8;
/** Bridging wider gaps would fill in the holes of an image. */
const MAX_GAP_BYTES = 16 * KiB;

interface Run {
  start: number;
  end: number;
}

interface Window {
  bytes: Uint8Array;
  /** What was written: in order, and never touching. */
  runs: Run[];
  lastUse: number;
}

/**
 * Merges small writes into large ones, in at most 9 MiB. A write's failure may surface in a later
 * call, and then every further change fails in the same way.
 */
export class BufferedDevice extends LayeredDevice {
  readonly #durable: boolean;
  readonly #windows = new Map<number, Window>();
  readonly #spare: Uint8Array[] = [];
  #clock = 0;
  #failure: unknown;

  /** With `sync: false`, `flush` hands the writes on but does not wait for them to be durable. */
  constructor(inner: BlockDevice, { sync = true }: { sync?: boolean } = {}) {
    super(inner);
    this.#durable = sync;
  }

  /** The parts that may hold anything but zeros, writes that still wait here included. */
  extents(): Iterable<Extent> {
    const waiting = [...this.#windows].flatMap(([index, { runs }]) =>
      runs.map(({ start, end }) => ({ offset: index * WINDOW_BYTES + start, length: end - start }))
    );
    return extentsWith(this.inner, waiting, this.size);
  }

  /** Reads the inner device with the buffered writes laid over it. */
  protected override readRange(offset: number, into: Uint8Array): void {
    forEachPiece(offset, into.length, WINDOW_BYTES, (index, within, done, length) => {
      const piece = into.subarray(done, done + length);
      const window = this.#windows.get(index);
      const end = within + length;
      const runs = window?.runs.filter((run) => run.end > within && run.start < end) ?? [];
      const covered = runs.length === 1 && runs[0].start <= within && runs[0].end >= end;
      if (!covered) this.inner.read(offset + done, piece);
      for (const run of runs) {
        const start = Math.max(run.start, within);
        piece.set(window!.bytes.subarray(start, Math.min(run.end, end)), start - within);
      }
    });
  }

  /** Buffers the bytes. */
  protected override writeRange(offset: number, bytes: Uint8Array): void {
    if (this.#failure) throw this.#failure;
    forEachPiece(offset, bytes.length, WINDOW_BYTES, (index, within, done, length) => {
      const window = this.#windows.get(index) ?? this.#open(index);
      window.lastUse = ++this.#clock;
      window.bytes.set(bytes.subarray(done, done + length), within);
      addRun(window.runs, within, within + length);
      // A full window goes out at once, while it is still in the processor's cache.
      if (window.runs[0].end - window.runs[0].start === WINDOW_BYTES) this.#drain(index);
    });
  }

  /** Writes out what is buffered in the range, and then zeroes it. */
  protected override zeroRange(offset: number, length: number): void {
    this.#drainRange(offset, offset + length);
    this.inner.zero(offset, length);
  }

  /** Writes out what is buffered beyond the new size, and then resizes. */
  protected override setSize(size: number): void {
    this.#drainRange(size, Infinity);
    this.inner.resize(size);
  }

  /** Writes out all that is buffered, and flushes unless `sync` is off. */
  protected override sync(): void {
    this.#drainRange(0, Infinity);
    if (this.#durable) this.inner.flush();
  }

  /** Writes out all that is buffered, and closes the inner device. */
  protected override release(): void {
    try {
      if (!this.#failure) this.#drainRange(0, Infinity);
    } finally {
      this.inner.close();
    }
  }

  #open(index: number): Window {
    if (this.#windows.size === MAX_WINDOWS) {
      this.#drain([...this.#windows].reduce((a, b) => a[1].lastUse < b[1].lastUse ? a : b)[0]);
    }
    const window = { bytes: this.#takeBuffer(), runs: [], lastUse: 0 };
    this.#windows.set(index, window);
    return window;
  }

  #takeBuffer(): Uint8Array {
    return this.#spare.pop() ?? new Uint8Array(WINDOW_BYTES);
  }

  #drainRange(start: number, end: number): void {
    if (this.#failure) throw this.#failure;
    for (const index of [...this.#windows.keys()].sort((a, b) => a - b)) {
      if (index * WINDOW_BYTES < end && (index + 1) * WINDOW_BYTES > start) this.#drain(index);
    }
  }

  #drain(index: number): void {
    const { bytes, runs } = this.#windows.get(index)!;
    try {
      for (let first = 0, next = 1; first < runs.length; first = next++) {
        while (next < runs.length && runs[next].start - runs[next - 1].end <= MAX_GAP_BYTES) next++;
        this.#writeBridged(index * WINDOW_BYTES, bytes, runs.slice(first, next));
      }
    } catch (error) {
      throw this.#failure = error;
    }
    this.#windows.delete(index);
    this.#spare.push(bytes);
  }

  #writeBridged(base: number, bytes: Uint8Array, runs: Run[]): void {
    const first = runs[0];
    const last = runs[runs.length - 1];
    if (first !== last) {
      const old = this.#takeBuffer();
      this.inner.read(base + first.end, old.subarray(first.end, last.start));
      for (let i = 1; i < runs.length; i++) {
        bytes.set(old.subarray(runs[i - 1].end, runs[i].start), runs[i - 1].end);
      }
      this.#spare.push(old);
    }
    this.inner.write(base + first.start, bytes.subarray(first.start, last.end));
  }
}

/** Searches from the back, where nearly every write lands. */
function addRun(runs: Run[], start: number, end: number): void {
  let after = runs.length;
  while (after > 0 && runs[after - 1].start > end) after--;
  let first = after;
  for (; first > 0 && runs[first - 1].end >= start; first--) {
    start = Math.min(start, runs[first - 1].start);
    end = Math.max(end, runs[first - 1].end);
  }
  runs.splice(first, after - first, { start, end });
}
