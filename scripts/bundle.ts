/** `deno task bundle [FILE]`: the command line as one script that needs nothing but a runtime. */
import { dirname, join, resolve } from "node:path";
import { link } from "./link.ts";
import { deno, inCheckout, script, withScratch } from "./support.ts";

/** Without the configuration, an import of a development dependency fails instead of shipping. */
const BUNDLE = ["bundle", "--no-config", "--no-lock"];

export function bundleModule(entry: string, output: string): string {
  deno(...BUNDLE, "--output", resolve(output), entry);
  return output;
}

/** Minified, because every start reads the whole file. */
export function bundle(output: string): string {
  const chunks = withScratch((scratch) => {
    deno(...BUNDLE, "--minify", "--code-splitting", "--outdir", scratch, "cli/main.ts");
    const names = [...Deno.readDirSync(scratch)].map(({ name }) => name);
    return new Map(names.map((name) => [name, Deno.readTextFileSync(join(scratch, name))]));
  });
  Deno.mkdirSync(dirname(output), { recursive: true });
  Deno.writeTextFileSync(output, link(chunks, "main.js"));
  if (Deno.build.os !== "windows") Deno.chmodSync(output, 0o755);
  return output;
}

if (import.meta.main) {
  await script(() => console.log(bundle(Deno.args[0] ?? inCheckout("dist/hammerfs.js"))));
}
