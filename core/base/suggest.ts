/** Suggests what a mistyped word was meant to be. */

/** The candidate that `typed` is most likely a slip for, if any is near. */
export function nearest(typed: string, candidates: readonly string[]): string | undefined {
  const word = typed.toLowerCase();
  const limit = word.length < 3 ? 1 : Math.max(2, word.length / 4);
  const ranked = candidates.map((name) => ({ name, edits: distance(word, name.toLowerCase()) }))
    .filter(({ name, edits }) => edits <= limit && edits < name.length)
    .sort((a, b) => a.edits - b.edits);
  return ranked[0]?.name ?? candidates.find((name) => word.length > 2 && name.startsWith(word));
}

/** Edit distance, with a swap of neighbours counted as one edit. */
function distance(a: string, b: string): number {
  const cost = [Array.from({ length: b.length + 1 }, (_, j) => j)];
  for (let i = 1; i <= a.length; i++) {
    cost[i] = [i];
    for (let j = 1; j <= b.length; j++) {
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      cost[i][j] = Math.min(
        cost[i - 1][j] + 1,
        cost[i][j - 1] + 1,
        cost[i - 1][j - 1] + (a[i - 1] === b[j - 1] ? 0 : 1),
        swapped ? cost[i - 2][j - 2] + 1 : Infinity,
      );
    }
  }
  return cost[a.length][b.length];
}
