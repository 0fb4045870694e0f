/** `deno task bundle [FILE]`: the command line as one script that needs nothing but a runtime. */
import { resolve } from "node:path";
import { deno, inCheckout, script } from "./support.ts";

/** Without the configuration, an import of a development dependency fails instead of shipping. */
export function bundleModule(entry: string, output: string, ...flags: string[]): string {
  deno("bundle", "--no-config", "--no-lock", ...flags, "--output", resolve(output), entry);
  return output;
}

/** Minified, because every start reads the whole file. A lazy import still runs only when used. */
export function bundle(output: string): string {
  bundleModule("cli/main.ts", output, "--minify");
  if (Deno.build.os !== "windows") Deno.chmodSync(output, 0o755);
  return output;
}

if (import.meta.main) {
  await script(() => console.log(bundle(Deno.args[0] ?? inCheckout("dist/hammerfs.js"))));
}
