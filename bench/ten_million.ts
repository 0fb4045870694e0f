/** Ten million files, built from a stream and checked. */
import { measure, shell, table } from "./measure.ts";
import { buildMany, cell } from "./scale.ts";

export function bench(scratch: string, hammerfs: readonly string[]): string {
  const image = `${scratch}/many.img`;
  const rows = ["hammer2", "hammer"].map((type) => [
    type,
    cell(buildMany(hammerfs, image, type, 10_000_000, "spread")),
    cell(measure([...hammerfs, "check", image], "", 1)),
  ]);
  shell(`rm "$1"`, image);
  return table(["Ten million files", "`build --from -`", "`check`"], rows);
}
