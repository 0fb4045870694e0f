/** Sets of numbers, stored as ranges. */

/** A half-open range. */
export type Range<T> = readonly [start: T, end: T];

/** A set of offsets or keys, kept as sorted ranges that neither overlap nor touch. */
export class RangeSet<T extends number | bigint> {
  readonly #ranges: Range<T>[] = [];

  get ranges(): readonly Range<T>[] {
    return this.#ranges;
  }

  get isEmpty(): boolean {
    return this.#ranges.length === 0;
  }

  add(start: T, end: T): void {
    if (start >= end) return;
    let first = this.#firstEndingAfter(start);
    if (this.#ranges[first - 1]?.[1] === start) first--;
    let last = first;
    for (; last < this.#ranges.length && this.#ranges[last][0] <= end; last++) {
      const [from, to] = this.#ranges[last];
      if (from < start) start = from;
      if (to > end) end = to;
    }
    this.#ranges.splice(first, last - first, [start, end]);
  }

  /** The parts of the set that lie within a range. */
  within(start: T, end: T): Range<T>[] {
    const parts: Range<T>[] = [];
    for (let at = this.#firstEndingAfter(start); start < end && at < this.#ranges.length; at++) {
      const [from, to] = this.#ranges[at];
      if (from >= end) break;
      parts.push([from > start ? from : start, to < end ? to : end]);
    }
    return parts;
  }

  /** Removes a range, and returns the parts of it that were in the set. */
  take(start: T, end: T): Range<T>[] {
    const parts = this.within(start, end);
    if (parts.length === 0) return parts;
    const first = this.#firstEndingAfter(start);
    const [[from], [, to]]: Range<T>[] = [
      this.#ranges[first],
      this.#ranges[first + parts.length - 1],
    ];
    const rest: Range<T>[] = [[from, start], [end, to]];
    this.#ranges.splice(first, parts.length, ...rest.filter(([a, b]) => a < b));
    return parts;
  }

  has(point: T): boolean {
    const range = this.#ranges[this.#firstEndingAfter(point)];
    return range !== undefined && range[0] <= point;
  }

  overlaps(start: T, end: T): boolean {
    const range = this.#ranges[this.#firstEndingAfter(start)];
    return range !== undefined && start < end && range[0] < end;
  }

  #firstEndingAfter(point: T): number {
    let [low, high] = [0, this.#ranges.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.#ranges[middle][1] > point) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}
