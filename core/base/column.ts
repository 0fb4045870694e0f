/** A growable typed array, for tables with millions of rows. */

/** A list of numbers that takes a few bytes for each, where objects would take a hundred. */
export class Column<Values extends Float64Array | Uint32Array | Uint8Array> {
  values: Values;
  length = 0;
  readonly #type: new (length: number) => Values;

  constructor(type: new (length: number) => Values) {
    this.#type = type;
    this.values = new type(256);
  }

  push(value: number): void {
    if (this.length === this.values.length) this.#enlarge(1);
    this.values[this.length++] = value;
  }

  append(values: ArrayLike<number>): void {
    if (this.length + values.length > this.values.length) this.#enlarge(values.length);
    this.values.set(values, this.length);
    this.length += values.length;
  }

  #enlarge(needed: number): void {
    const { values } = this;
    this.values = new this.#type(Math.ceil(values.length * 1.5) + needed);
    this.values.set(values);
  }
}
