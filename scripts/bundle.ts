/** `deno task bundle [FILE]`: the command line as one script that needs nothing but a runtime. */
import { dirname, join, resolve } from "node:path";
import { link } from "./link.ts";
import { BuildError, deno, inCheckout, script, withScratch } from "./support.ts";

/** Without the configuration, an import of a development dependency fails instead of shipping. */
const BUNDLE = ["bundle", "--no-config", "--no-lock"];
/** Every command loads the first. The second loads only what any use of an image does. */
const COMMON_MODULES = ["run", "cat"];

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
  const common = COMMON_MODULES.map((module) => {
    const name = [...chunks.keys()].find((name) => name.startsWith(`${module}-`));
    if (name === undefined) throw new BuildError(`the bundle has no chunk for ${module}.ts`);
    return name;
  });
  Deno.mkdirSync(dirname(output), { recursive: true });
  Deno.writeTextFileSync(output, link(chunks, "main.js", common));
  if (Deno.build.os !== "windows") Deno.chmodSync(output, 0o755);
  return output;
}

if (import.meta.main) {
  await script(() => console.log(bundle(Deno.args[0] ?? inCheckout("dist/hammerfs.js"))));
}
