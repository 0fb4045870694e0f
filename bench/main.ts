/**
 * Runs the benchmarks that are named, or all, and prints Markdown. It needs Linux, GNU time and
 * about 16 GB in TMPDIR. DragonFly's tools come from the folder that HAMMERFS_PEERS names.
 */
import { bundleCommand, shell } from "./measure.ts";

type Benchmark = (scratch: string, hammerfs: readonly string[]) => string | Promise<string>;

/** Every other file here but `measure.ts` is one, and exports it as `bench`. */
const BENCHMARKS = [...Deno.readDirSync(import.meta.dirname!)]
  .map(({ name }) => /^(?!main\.|measure\.)(.*)\.ts$/.exec(name)?.[1])
  .filter((name) => name !== undefined).sort();

const names = Deno.args.length > 0 ? Deno.args : BENCHMARKS;
const unknown = names.find((name) => !BENCHMARKS.includes(name));
if (unknown) {
  console.error(
    `there is no benchmark '${unknown}'; there are ${BENCHMARKS.join(", ")}`,
  );
  Deno.exit(2);
}

const scratch = Deno.makeTempDirSync({ prefix: "hammerfs-bench-" });
try {
  const hammerfs = await bundleCommand(scratch);
  const processor = shell("sed -n 's/^model name.*: //p' /proc/cpuinfo | head -1");
  console.log(`${navigator.hardwareConcurrency} cores of ${processor}, Deno ${Deno.version.deno}`);
  for (const name of names) {
    const { bench }: { bench: Benchmark } = await import(`./${name}.ts`);
    console.log(`\n## ${name}\n\n${await bench(scratch, hammerfs)}`);
  }
} finally {
  shell(`rm -rf "$1"`, scratch);
}
