/**
 * Runs the benchmarks that are named, or all, and prints Markdown. It needs Linux, GNU time and
 * about 12 GB in TMPDIR. DragonFly's tools come from the folder that HAMMERFS_PEERS names.
 */
import { benchImages } from "./images.ts";
import { benchLibrary } from "./library.ts";
import { bundleCommand, shell } from "./measure.ts";
import { benchStartup } from "./startup.ts";

type Benchmark = (scratch: string, hammerfs: readonly string[]) => string | Promise<string>;

const BENCHMARKS: Record<string, Benchmark> = {
  images: benchImages,
  library: benchLibrary,
  startup: benchStartup,
};

const names = Deno.args.length > 0 ? Deno.args : Object.keys(BENCHMARKS);
const unknown = names.find((name) => !Object.hasOwn(BENCHMARKS, name));
if (unknown) {
  console.error(
    `there is no benchmark '${unknown}'; there are ${Object.keys(BENCHMARKS).join(", ")}`,
  );
  Deno.exit(2);
}

const scratch = Deno.makeTempDirSync({ prefix: "hammerfs-bench-" });
try {
  const hammerfs = bundleCommand(scratch);
  const processor = shell("sed -n 's/^model name.*: //p' /proc/cpuinfo | head -1");
  console.log(`${navigator.hardwareConcurrency} cores of ${processor}, Deno ${Deno.version.deno}`);
  for (const name of names) {
    console.log(`\n## ${name}\n\n${await BENCHMARKS[name](scratch, hammerfs)}`);
  }
} finally {
  shell(`rm -rf "$1"`, scratch);
}
