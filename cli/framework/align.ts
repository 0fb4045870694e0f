/** Lines up rows of text. `alignment` has an `l` or an `r` for each column. */
export function alignColumns(rows: readonly string[][], alignment: string, gap = " "): string[] {
  const widths = [...alignment].map((_, i) =>
    rows.reduce((width, row) => Math.max(width, row[i].length), 0)
  );
  return rows.map((row) =>
    row.map((cell, i) => {
      if (alignment[i] === "r") return cell.padStart(widths[i]);
      return i === row.length - 1 ? cell : cell.padEnd(widths[i]);
    }).join(gap)
  );
}
