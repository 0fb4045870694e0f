/**
 * A directory's entries in order of name. A string for each would cost several times its length, so
 * a large directory is kept as sorted runs, each joined into one string.
 */

const RUN_LENGTH = 16384;
/** No plain name holds either. Zero sorts before every character, so entries sort by name. */
const [AFTER_NAME, BETWEEN_ENTRIES] = ["\0", "/"];

export class SortedNames {
  readonly #runs: string[] = [];
  #latest: string[] = [];

  /** The name must be a plain one. */
  add(name: string, ino: number): void {
    if (this.#latest.push(name + AFTER_NAME + ino) < RUN_LENGTH) return;
    this.#runs.push(this.#latest.sort().join(BETWEEN_ENTRIES));
    this.#latest = [];
  }

  *[Symbol.iterator](): Generator<[name: string, ino: number], undefined> {
    const entries = merge([...this.#runs.map(split), this.#latest.sort().values()]);
    for (const entry of entries) {
      const end = entry.indexOf(AFTER_NAME);
      yield [entry.slice(0, end), Number(entry.slice(end + 1))];
    }
  }
}

function* split(run: string): Generator<string> {
  let start = 0;
  for (let end; (end = run.indexOf(BETWEEN_ENTRIES, start)) >= 0; start = end + 1) {
    yield run.slice(start, end);
  }
  yield run.slice(start);
}

function merge(runs: IterableIterator<string>[]): IterableIterator<string> {
  if (runs.length === 1) return runs[0];
  const half = runs.length >> 1;
  return mergeTwo(merge(runs.slice(0, half)), merge(runs.slice(half)));
}

function* mergeTwo(left: Iterator<string>, right: Iterable<string>): Generator<string> {
  let next = left.next();
  for (const entry of right) {
    for (; !next.done && next.value < entry; next = left.next()) yield next.value;
    yield entry;
  }
  for (; !next.done; next = left.next()) yield next.value;
}
