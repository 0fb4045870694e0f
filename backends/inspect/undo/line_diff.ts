/**
 * Compares two texts line by line, with Myers's algorithm in linear space. The npm package `diff`
 * is no substitute: its time grows with the square of the number of edits, and when it is given a
 * limit it returns nothing, where this settles for a longer diff.
 */

/** Lines of context around each change. */
const CONTEXT = 3;
/** Past this many edits in one search, a good split is taken instead of the best. */
const MAX_SEARCH = 1024;
const NO_NEWLINE = "\n\\ No newline at end of file\n";

/** Lines [from, to) of the old text give way to lines [newFrom, newTo) of the new. */
interface Change {
  from: number;
  to: number;
  newFrom: number;
  newTo: number;
}

/** The hunks of a unified diff, in pieces. Each line has its newline, if it had one. */
export function* unifiedHunks(
  before: readonly string[],
  after: readonly string[],
): Iterable<string> {
  const changes = findChanges(before, after);
  for (let first = 0, last = 0; first < changes.length; first = ++last) {
    while (changes[last + 1]?.from - changes[last].to <= 2 * CONTEXT) last++;
    const lead = Math.min(CONTEXT, changes[first].from);
    const trail = Math.min(CONTEXT, before.length - changes[last].to);
    const [start, end] = [changes[first].from - lead, changes[last].to + trail];
    const added = range(changes[first].newFrom - lead, changes[last].newTo + trail);
    yield `@@ -${range(start, end)} +${added} @@\n`;
    let at = start;
    for (const { from, to, newFrom, newTo } of changes.slice(first, last + 1)) {
      yield* marked(" ", before, at, from);
      yield* marked("-", before, from, at = to);
      yield* marked("+", after, newFrom, newTo);
    }
    yield* marked(" ", before, at, end);
  }
}

function range(start: number, end: number): string {
  return end - start === 1 ? `${end}` : `${end === start ? start : start + 1},${end - start}`;
}

function* marked(
  mark: string,
  lines: readonly string[],
  from: number,
  to: number,
): Iterable<string> {
  for (let i = from; i < to; i++) {
    yield mark + lines[i] + (lines[i].endsWith("\n") ? "" : NO_NEWLINE);
  }
}

function findChanges(before: readonly string[], after: readonly string[]): Change[] {
  const ids = new Map<string, number>();
  const numbered = [before, after].map((lines) =>
    lines.map((line) => ids.get(line) ?? ids.set(line, ids.size).size - 1)
  );
  // A line that only one side has matches nothing, and leaving it out makes a rewrite cheap.
  const [oldPlaces, newPlaces] = numbered.map((lines, side) => {
    const other = new Set(numbered[1 - side]);
    return [...lines.keys()].filter((i) => other.has(lines[i]));
  });
  const changes: Change[] = [];
  let [from, newFrom] = [0, 0];
  const keep = (to: number, newTo: number): void => {
    if (to > from || newTo > newFrom) changes.push({ from, to, newFrom, newTo });
    [from, newFrom] = [to + 1, newTo + 1];
  };
  const a = Int32Array.from(oldPlaces, (i) => numbered[0][i]);
  const b = Int32Array.from(newPlaces, (i) => numbered[1][i]);
  for (const [i, partner] of matchLines(a, b).entries()) {
    if (partner >= 0) keep(oldPlaces[i], newPlaces[partner]);
  }
  keep(before.length, after.length);
  return changes;
}

/** For each line of `a`, the line of `b` that it stays as, or -1. */
function matchLines(a: Int32Array, b: Int32Array): Int32Array {
  const partners = new Int32Array(a.length).fill(-1);
  const reach = [0, 1].map(() => new Int32Array(2 * MAX_SEARCH + 3));
  const pending = [[0, a.length, 0, b.length]];
  for (let part = pending.pop(); part; part = pending.pop()) {
    let [x, xEnd, y, yEnd] = part;
    while (x < xEnd && y < yEnd && a[x] === b[y]) partners[x++] = y++;
    while (x < xEnd && y < yEnd && a[xEnd - 1] === b[yEnd - 1]) partners[--xEnd] = --yEnd;
    if (x === xEnd || y === yEnd) continue;
    const [dx, dy] = split(a.subarray(x, xEnd), b.subarray(y, yEnd), reach);
    pending.push([x, x + dx, y, y + dy], [x + dx, xEnd, y + dy, yEnd]);
  }
  return partners;
}

/**
 * A point inside a shortest edit path, found by searching from both ends. The texts differ in their
 * first lines and in their last. `reach` holds how far each search has come on each diagonal.
 */
function split(a: Int32Array, b: Int32Array, reach: Int32Array[]): [number, number] {
  const [n, m, middle] = [a.length, b.length, MAX_SEARCH + 1];
  const limit = Math.min(MAX_SEARCH, n + m);
  for (const side of reach) side.fill(-1, middle - limit - 1, middle + limit + 2);
  let best: [number, number] = [0, 0];
  for (let edits = 0; edits <= limit; edits++) {
    for (let side = 0; side < 2; side++) {
      const [own, other] = [reach[side], reach[1 - side]];
      for (let k = -edits; k <= edits; k += 2) {
        const [left, above] = [own[middle + k - 1], own[middle + k + 1]];
        let x = Math.max(left >= 0 && left < n ? left + 1 : -1, above - k <= m ? above : -1);
        if (edits === 0) x = 0;
        if (x < 0) continue;
        if (side === 0) { while (x < n && x - k < m && a[x] === b[x - k]) x++; }
        else while (x < n && x - k < m && a[n - 1 - x] === b[m - 1 - x + k]) x++;
        own[middle + k] = x;
        const facing = n - m - k;
        if (Math.abs(facing) <= edits && other[middle + facing] >= 0) {
          if (x + other[middle + facing] >= n) return side ? [n - x, m - x + k] : [x, x - k];
        }
        if (side === 0 && 2 * x - k > best[0] + best[1]) best = [x, x - k];
      }
    }
  }
  return best;
}
