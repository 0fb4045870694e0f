/** Rescuing the small-file tree with and without headers, beside DragonFly's `hammer recover`. */
import { figures, findTool, measure, type Measurement, shell, table } from "./measure.ts";

const TREE = "/usr/include";

export function bench(scratch: string, hammerfs: readonly string[]): string {
  const [out, peer] = [`${scratch}/rescued`, findTool("hammer")];
  const time = (command: readonly string[]): Measurement =>
    measure(command, `rm -rf '${out}'; mkdir '${out}'`, 1);
  const rows: string[][] = [];
  for (const type of ["hammer", "hammer2"]) {
    const image = `${scratch}/rescue-${type}.img`;
    shell(`"$@"`, ...hammerfs, "build", image, "--type", type, "--from", TREE, "--force");
    const isPeer = type === "hammer" && peer !== undefined;
    const base = time(
      isPeer ? [peer, "-f", image, "recover", out] : [...hammerfs, "extract", image, out],
    );
    const name = type.toUpperCase();
    rows.push([
      `${name}: ${isPeer ? "DragonFly's `hammer recover`" : "`extract`"}`,
      ...figures(base, base),
    ]);
    rows.push([`${name}: \`rescue\``, ...figures(time([...hammerfs, "rescue", image, out]), base)]);
    shell(`dd if=/dev/zero of="$1" bs=65536 count=1 conv=notrunc 2>/dev/null`, image);
    const scanning = time([...hammerfs, "rescue", image, out]);
    shell(`diff -r --no-dereference "$1" "$2"`, TREE, out);
    rows.push([`${name}: \`rescue\`, header zeroed`, ...figures(scanning, base)]);
  }
  return table([`${TREE}`, "Seconds", "Ratio to the format's first row", "Peak memory"], rows);
}
