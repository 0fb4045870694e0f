/**
 * The executable's smoke test, on the one that HAMMERFS_EXECUTABLE names or else on a new one. It
 * downloads nothing: a new one needs the runtime that an earlier `deno task compile` has cached.
 */
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { bundle } from "../../scripts/bundle.ts";
import { compile } from "../../scripts/compile.ts";
import { withScratch } from "../../scripts/support.ts";
import { run, smoke } from "./support.js";

const given = Deno.env.get("HAMMERFS_EXECUTABLE");

function hasRuntime() {
  const { denoDir } = JSON.parse(run([Deno.execPath(), "info", "--json", "--no-config"]));
  const archive = `dl/release/v${Deno.version.deno}/denort-${Deno.build.target}.zip`;
  return Boolean(Deno.env.get("DENORT_BIN")) || existsSync(join(denoDir, archive));
}

const ignore = !given && !hasRuntime();
const reason = " (skipped: deno compile's runtime is not cached; `deno task compile` downloads it)";

Deno.test(
  `the executable builds, checks and extracts${ignore ? reason : ""}`,
  { ignore },
  () =>
    withScratch(async (scratch) => {
      const executable = given
        ? resolve(given)
        : compile(await bundle(join(scratch, "hammerfs.js")), join(scratch, "hammerfs.exe"));
      const cwd = join(scratch, "empty");
      Deno.mkdirSync(cwd);
      smoke([executable], { cwd, env: { DENO_DIR: join(scratch, "cache") } });
    }),
);
