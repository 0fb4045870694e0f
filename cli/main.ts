#!/usr/bin/env -S deno run -A
/** The entry point. It answers `--version` itself, so that nothing else has to load. */
import manifest from "../deno.json" with { type: "json" };

if (Deno.args.length === 1 && Deno.args[0] === "--version") {
  console.log(`hammerfs ${manifest.version}`);
} else {
  await (await import("./run.ts")).main();
}
