/** How long the command line takes to start, beside a Deno script that does nothing. */
import { fileURLToPath } from "node:url";
import { formatSize } from "../core/base/size.ts";
import { shell, table } from "./measure.ts";

const ROUNDS = 41;
/** Shows how much room the limit of 1.4 leaves for more code. */
const GROWTH = 2;

function milliseconds([program, ...args]: readonly string[]): number {
  const start = performance.now();
  const { success } = new Deno.Command(program, { args }).outputSync();
  if (!success) throw new Error(`${program} ${args.join(" ")} failed`);
  return performance.now() - start;
}

export function bench(scratch: string, hammerfs: readonly string[]): string {
  const [run, bundle] = [hammerfs.slice(0, -1), hammerfs.at(-1)!];
  const [empty, grown, image] = ["empty.js", "grown.js", "s.img"].map((at) => `${scratch}/${at}`);
  const source = fileURLToPath(new URL("../cli/main.ts", import.meta.url));
  const code = Deno.readTextFileSync(bundle).replace(/^#!.*/, "");
  Deno.writeTextFileSync(empty, "");
  Deno.writeTextFileSync(grown, code + `globalThis.more=async()=>{${code}};`.repeat(GROWTH - 1));
  shell(`"$@"`, ...hammerfs, "build", image, "--force");
  const commands: [title: string, words: string[]][] = [
    ["An empty script", [...run, empty]],
    [`\`--version\`, the bundle (${formatSize(code.length)})`, [...hammerfs, "--version"]],
    [`\`--version\`, a bundle ${GROWTH} times as large`, [...run, grown, "--version"]],
    ["`--version`, the sources", [run[0], "run", "-A", source, "--version"]],
    ["`info` on an image, the bundle", [...hammerfs, "info", image]],
  ];
  // In turns, so that a busy moment slows all alike.
  const times = Array.from({ length: ROUNDS }, () => commands.map(([, w]) => milliseconds(w)));
  const medians = commands.map((_, i) => times.map((t) => t[i]).sort((a, b) => a - b)[ROUNDS >> 1]);
  return table(
    ["Command", "Median milliseconds", "Ratio to the empty script"],
    commands.map((
      [title],
      i,
    ) => [title, medians[i].toFixed(0), (medians[i] / medians[0]).toFixed(2)]),
  );
}
