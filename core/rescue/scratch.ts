/**
 * Tables for what a scan finds. They grow with the medium, so their pages go to a scratch device
 * once they pass a limit.
 */
import type { BlockDevice } from "../device/device.ts";

const PAGE_CELLS = 2048;
const PAGE_BYTES = PAGE_CELLS * Float64Array.BYTES_PER_ELEMENT;
const LEAST_PAGES = 16;
const FIRST_BUCKETS = 256;
const ROWS_PER_BUCKET = 2;

interface Page {
  cells: Float64Array | undefined;
  /** Where on the device it has been written, if it has. */
  offset: number | undefined;
  isDirty: boolean;
}

/** The memory that all the tables of one rescue share. */
export class Scratch {
  readonly #limit: number;
  readonly #open: (() => BlockDevice) | undefined;
  #device: BlockDevice | undefined;
  /** Oldest first. */
  readonly #resident = new Set<Page>();

  /** Without a way to open a device, everything stays in memory. */
  constructor(memory: number, open?: () => BlockDevice) {
    this.#limit = open ? Math.max(LEAST_PAGES, memory / PAGE_BYTES) : Infinity;
    this.#open = open;
  }

  load(page: Page): Float64Array {
    const cells = this.#resident.size >= this.#limit ? this.#evict() : new Float64Array(PAGE_CELLS);
    if (page.offset === undefined) cells.fill(0);
    else this.#device!.read(page.offset, new Uint8Array(cells.buffer));
    this.#resident.add(page);
    return page.cells = cells;
  }

  release(page: Page): void {
    this.#resident.delete(page);
  }

  close(): void {
    this.#device?.close();
  }

  #evict(): Float64Array {
    const [page] = this.#resident;
    const cells = page.cells!;
    if (page.isDirty) {
      const device = this.#device ??= this.#open!();
      if (page.offset === undefined) device.resize((page.offset = device.size) + PAGE_BYTES);
      device.write(page.offset, new Uint8Array(cells.buffer));
    }
    this.#resident.delete(page);
    page.cells = undefined;
    page.isDirty = false;
    return cells;
  }
}

/** An endless array of numbers, all 0 at first. */
class Cells {
  readonly #scratch: Scratch;
  readonly #pages: Page[] = [];

  constructor(scratch: Scratch) {
    this.#scratch = scratch;
  }

  get(index: number): number {
    const page = this.#pages[Math.floor(index / PAGE_CELLS)];
    return page ? (page.cells ?? this.#scratch.load(page))[index % PAGE_CELLS] : 0;
  }

  set(index: number, value: number): void {
    const page = this.#pages[Math.floor(index / PAGE_CELLS)] ??= {
      cells: undefined,
      offset: undefined,
      isDirty: false,
    };
    (page.cells ?? this.#scratch.load(page))[index % PAGE_CELLS] = value;
    page.isDirty = true;
  }

  release(): void {
    this.#pages.forEach((page) => this.#scratch.release(page));
  }
}

const [NEXT, KEY, FIELDS] = [0, 1, 2];

/** Rows of numbers, counted from 0 and found by a whole-number key that several may share. */
export class Table<Field extends string = never> {
  #length = 0;
  readonly #scratch: Scratch;
  readonly #fields: readonly Field[];
  readonly #width: number;
  readonly #rows: Cells;
  /** These and each row's `NEXT` hold a row's number plus 1, or 0 at the end of a chain. */
  #buckets: Cells;
  #bucketCount = FIRST_BUCKETS;

  constructor(scratch: Scratch, fields: readonly Field[] = []) {
    this.#scratch = scratch;
    this.#fields = fields;
    this.#width = FIELDS + fields.length;
    this.#rows = new Cells(scratch);
    this.#buckets = new Cells(scratch);
  }

  get length(): number {
    return this.#length;
  }

  /** Returns the new row. Fields that are left out are 0. */
  add(key: number, values: Partial<Record<Field, number>> = {}): number {
    if (this.#length === this.#bucketCount * ROWS_PER_BUCKET) this.#grow();
    const row = this.#length++;
    const at = row * this.#width;
    this.#rows.set(at + KEY, key);
    this.#fields.forEach((field, i) => this.#rows.set(at + FIELDS + i, values[field] ?? 0));
    this.#link(row);
    return row;
  }

  /** Adds a row unless there is one with the key. Returns whether it did. */
  addOnce(key: number, values?: Partial<Record<Field, number>>): boolean {
    return !this.has(key) && this.add(key, values) >= 0;
  }

  /** The last row added with the key that passes the test, or -1. */
  find(key: number, test?: (row: number) => boolean): number {
    let row = this.#buckets.get(this.#bucketOf(key)) - 1;
    while (row >= 0 && !(this.keyOf(row) === key && (!test || test(row)))) {
      row = this.#rows.get(row * this.#width + NEXT) - 1;
    }
    return row;
  }

  has(key: number): boolean {
    return this.find(key) >= 0;
  }

  /** The rows with the key, the last added first. */
  all(key: number): number[] {
    const rows: number[] = [];
    this.find(key, (row) => rows.push(row) < 0);
    return rows;
  }

  keyOf(row: number): number {
    return this.#rows.get(row * this.#width + KEY);
  }

  get(row: number, field: Field): number {
    return this.#rows.get(row * this.#width + FIELDS + this.#fields.indexOf(field));
  }

  set(row: number, field: Field, value: number): void {
    this.#rows.set(row * this.#width + FIELDS + this.#fields.indexOf(field), value);
  }

  /** Keys that are close share a page of buckets, since they tend to be asked for together. */
  #bucketOf(key: number): number {
    let group = Math.imul((key / 256) >>> 0 ^ Math.imul(key / 2 ** 40, 0x85eb_ca6b), 0x9e37_79b1);
    group = Math.imul(group ^ group >>> 15, 0x2c1b_3c6d);
    return (((group ^ group >>> 13) >>> 0) + (key & 255)) % this.#bucketCount;
  }

  #link(row: number): void {
    const bucket = this.#bucketOf(this.keyOf(row));
    this.#rows.set(row * this.#width + NEXT, this.#buckets.get(bucket));
    this.#buckets.set(bucket, row + 1);
  }

  #grow(): void {
    this.#buckets.release();
    this.#buckets = new Cells(this.#scratch);
    this.#bucketCount *= 4;
    for (let row = 0; row < this.#length; row++) this.#link(row);
  }
}
