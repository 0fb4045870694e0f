/** How time and memory grow with the number of files. Each command runs once. */
import { fileURLToPath } from "node:url";
import { formatSize } from "../core/base/size.ts";
import { measure, type Measurement, shell, table } from "./measure.ts";
import { pathOf } from "./support/many_files.ts";

const [FEW, MANY] = [100_000, 1_000_000];
const CAT_RUNS = 21;
const GENERATOR = fileURLToPath(new URL("./support/many_files.ts", import.meta.url));
const STREAM =
  `deno=$1 tar=$2 count=$3 layout=$4; shift 4; "$deno" run "$tar" $count $layout | "$@"`;

export const cell = ({ seconds, peakBytes }: Measurement): string =>
  `${seconds.toFixed(1)} s, ${formatSize(peakBytes)}`;

/** The words that give the command after them a tar on its standard input. */
function streamInto(count: number, layout: string): string[] {
  return ["sh", "-c", STREAM, "sh", Deno.execPath(), GENERATOR, `${count}`, layout];
}

function growthOf(few: Measurement, many: Measurement): string[] {
  return [cell(few), cell(many), (many.seconds / few.seconds).toFixed(1)];
}

/** Builds from a tar of small files that is made as it is read. */
export function buildMany(
  hammerfs: readonly string[],
  image: string,
  type: string,
  count: number,
  layout: string,
): Measurement {
  const build = [...hammerfs, "build", image, "--type", type, "--from", "-", "--no-sync"];
  return measure([...streamInto(count, layout), ...build], `rm -f '${image}'`, 1);
}

export function bench(scratch: string, hammerfs: readonly string[]): string {
  const [image, out] = [`${scratch}/many.img`, `${scratch}/many`];
  const once = (...args: string[]): Measurement => measure([...hammerfs, ...args], "", 1);
  const growth: string[][] = [];
  const cats: string[][] = [];
  for (const type of ["hammer2", "hammer"]) {
    for (const layout of ["spread", "flat"]) {
      const [few, many] = [FEW, MANY].map((count) => ({
        build: buildMany(hammerfs, image, type, count, layout),
        check: once("check", image),
        extract: measure([...hammerfs, "extract", image, out], `rm -rf '${out}'`, 1),
        ...type === "hammer2"
          ? { bulkfree: once("hammer2", "bulkfree", image) }
          : { "prune-everything": once("hammer", "prune-everything", image) },
      })).map(Object.entries);
      few.forEach(([job, small], i) =>
        growth.push([type, layout, job, ...growthOf(small, many[i][1])])
      );
      const cat = [...hammerfs, "cat", `${image}/${pathOf(MANY / 2, layout)}`];
      const [file, version] = [cat, [...hammerfs, "--version"]].map((command) =>
        measure(command, "", CAT_RUNS).seconds
      );
      cats.push([type, layout, (file * 1000).toFixed(0), (file / version).toFixed(2)]);
    }
  }
  // How the host's own file system grows, which no extraction can escape.
  for (const layout of ["spread", "flat"]) {
    const [few, many] = [FEW, MANY].map((count) => {
      shell(`file=$1; shift; "$@" >"$file"`, image, ...streamInto(count, layout), "cat");
      return measure(["tar", "xf", image, "-C", out], `rm -rf '${out}'; mkdir '${out}'`, 1);
    });
    growth.push(["tar", layout, "`tar x`", ...growthOf(few, many)]);
  }
  shell(`rm -rf "$@"`, image, out);
  return [
    table(["Format", "Layout", "Job", "100,000 files", "1,000,000 files", "Growth"], growth),
    table(["Format", "Layout", "`cat` of one in a million, ms", "Ratio to `--version`"], cats),
  ].join("\n\n");
}
