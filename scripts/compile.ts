/** `deno task compile [FILE]`: one executable for this machine. */
import { resolve } from "node:path";
import { bundle } from "./bundle.ts";
import { BuildError, deno, inCheckout, script, withScratch } from "./support.ts";

/** A bundle imports nothing, and the flags see to it that nothing else is embedded. */
const FLAGS = ["--allow-all", "--no-config", "--no-lock", "--no-check", "--no-npm", "--no-remote"];

export function compile(bundled: string, output: string, target = Deno.build.target): string {
  if (Deno.env.get("DENORT_BIN") && target !== Deno.build.target) {
    throw new BuildError(`DENORT_BIN is taken to be this machine's runtime, not that of ${target}`);
  }
  deno("compile", ...FLAGS, "--target", target, "--output", resolve(output), resolve(bundled));
  return output;
}

if (import.meta.main) {
  const name = Deno.build.os === "windows" ? "hammerfs.exe" : "hammerfs";
  const output = Deno.args[0] ?? inCheckout(`dist/${name}`);
  await script(() =>
    withScratch(async (scratch) =>
      console.log(compile(await bundle(`${scratch}/hammerfs.js`), output))
    )
  );
}
