/** A table of 32-bit words. It takes a few bytes a row, where objects would take a hundred. */
import { TWO_32 } from "../ondisk/layout.ts";

const CHUNK_BITS = 11;
const CHUNK_MASK = (1 << CHUNK_BITS) - 1;

export class Rows {
  length = 0;
  readonly #width: number;
  /** In chunks, so that growing never needs room for a second copy. */
  readonly #chunks: Int32Array[] = [];

  constructor(width: number) {
    this.#width = width;
  }

  /** Adds a row of zeros, and returns its number. */
  add(): number {
    if ((this.length & CHUNK_MASK) === 0) {
      this.#chunks.push(new Int32Array(this.#width << CHUNK_BITS));
    }
    return this.length++;
  }

  get(row: number, column: number): number {
    return this.#chunks[row >>> CHUNK_BITS][(row & CHUNK_MASK) * this.#width + column];
  }

  set(row: number, column: number, value: number): void {
    this.#chunks[row >>> CHUNK_BITS][(row & CHUNK_MASK) * this.#width + column] = value;
  }

  /** Two columns, the high word first, as a number. */
  getWide(row: number, column: number): number {
    return this.get(row, column) * TWO_32 + (this.get(row, column + 1) >>> 0);
  }

  setWide(row: number, column: number, value: number): void {
    this.set(row, column, Math.floor(value / TWO_32));
    this.set(row, column + 1, value);
  }

  /** Two columns as an object id. */
  getId(row: number, column: number): bigint {
    return BigInt(this.get(row, column)) << 32n | BigInt(this.get(row, column + 1) >>> 0);
  }

  /** Fills two columns from the 64 bits in `view`. */
  setFrom(row: number, column: number, view: DataView, at: number): void {
    this.set(row, column, view.getInt32(at + 4, true));
    this.set(row, column + 1, view.getInt32(at, true));
  }
}
