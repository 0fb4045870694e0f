/**
 * Sorts any number of B-Tree elements by a 32-bit hash, in bounded memory. Sorted runs go to a
 * scratch device, and are merged as they are read. Elements with equal hashes keep their order.
 */
import { Page } from "../../codec/struct.ts";
import type { BlockDevice } from "../../device/device.ts";
import { Element } from "../ondisk/layout.ts";

/** A hash times this, plus an index below it, is still an exact number. */
const MAX_RUN_RECORDS = 2 ** 21;
const BYTES_PER_RECORD = 2 * Element.SIZE + Float64Array.BYTES_PER_ELEMENT;

/** A sorted part of the device, and the piece of it that is in memory while the runs are merged. */
interface Run {
  next: number;
  readonly end: number;
  readonly page: Page;
  at: number;
  filled: number;
  hash: number;
}

export class SortedRecords {
  readonly #device: BlockDevice;
  readonly #hashOf: (record: Element) => number;
  readonly #ends: number[] = [];
  #buffer: Uint8Array;
  #order: Float64Array;
  #count = 0;

  /** The device must be empty, and able to grow. */
  constructor(device: BlockDevice, memory: number, hashOf: (record: Element) => number) {
    const capacity = Math.min(Math.floor(memory / BYTES_PER_RECORD), MAX_RUN_RECORDS);
    this.#device = device;
    this.#hashOf = hashOf;
    this.#buffer = new Uint8Array(capacity * Element.SIZE);
    this.#order = new Float64Array(capacity);
  }

  get isFull(): boolean {
    return this.#count === this.#order.length;
  }

  /** It must not be full. */
  add(record: Element): void {
    this.#buffer.set(record.slice(0, Element.SIZE), this.#count * Element.SIZE);
    this.#order[this.#count] = this.#hashOf(record) * MAX_RUN_RECORDS + this.#count++;
  }

  /** Writes out what has been added. */
  spill(): void {
    if (this.#count === 0) return;
    const run = new Uint8Array(this.#count * Element.SIZE);
    this.#order.subarray(0, this.#count).sort().forEach((key, place) => {
      const at = key % MAX_RUN_RECORDS * Element.SIZE;
      run.set(this.#buffer.subarray(at, at + Element.SIZE), place * Element.SIZE);
    });
    const start = this.#device.size;
    this.#device.resize(start + run.length);
    this.#device.write(start, run);
    this.#ends.push(start + run.length);
    this.#count = 0;
  }

  /**
   * What has been spilled, once. Each element is good until the next, and comes with whether it is
   * the last one of its hash.
   */
  *merge(): Generator<[record: Element, isLast: boolean]> {
    const share = Math.max(Math.floor(this.#order.length / this.#ends.length), 1) * Element.SIZE;
    [this.#buffer, this.#order] = [new Uint8Array(0), new Float64Array(0)];
    const heap = this.#ends.map((end, index): Run => {
      const page = new Page(new Uint8Array(share));
      const run = { next: this.#ends[index - 1] ?? 0, end, page, at: 0, filled: 0, hash: 0 };
      this.#advance(run);
      return run;
    }).sort(compareRuns);
    const record = new Element(new Page(new Uint8Array(Element.SIZE)));
    while (heap.length > 0 && heap[0].hash < Infinity) {
      const { page, at, hash } = heap[0];
      record.page.bytes.set(page.bytes.subarray(at, at + Element.SIZE));
      this.#advance(heap[0]);
      siftDown(heap);
      yield [record, heap[0].hash !== hash];
    }
  }

  /** A run that is used up gets an infinite hash. */
  #advance(run: Run): void {
    run.at += Element.SIZE;
    if (run.at >= run.filled) {
      const piece = run.page.bytes.subarray(0, run.end - run.next);
      if (piece.length > 0) this.#device.read(run.next, piece);
      [run.at, run.filled, run.next] = [0, piece.length, run.next + piece.length];
    }
    run.hash = run.filled > 0 ? this.#hashOf(new Element(run.page, run.at)) : Infinity;
  }
}

function compareRuns(a: Run, b: Run): number {
  return a.hash === b.hash ? a.end - b.end : a.hash - b.hash;
}

function siftDown(heap: Run[]): void {
  for (let at = 0, child; (child = 2 * at + 1) < heap.length; at = child) {
    if (child + 1 < heap.length && compareRuns(heap[child + 1], heap[child]) < 0) child++;
    if (compareRuns(heap[at], heap[child]) < 0) return;
    [heap[at], heap[child]] = [heap[child], heap[at]];
  }
}
