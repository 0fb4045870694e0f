#!/usr/bin/env -S deno run -A
/** The entry point. It answers `--version` itself, so that nothing else has to load. */
import manifest from "../deno.json" with { type: "json" };

const onDeno = typeof Deno !== "undefined";

function answerVersion(): boolean {
  if (!onDeno || Deno.args.length !== 1 || Deno.args[0] !== "--version") return false;
  try {
    // The first use of `console` takes time in proportion to the size of the bundle.
    Deno.stdout.writeSync(new TextEncoder().encode(`hammerfs ${manifest.version}\n`));
    return true;
  } catch {
    // The long way round knows what to say about a closed pipe or a full disk.
    return false;
  }
}

async function start(): Promise<void> {
  if (!onDeno) await import("./framework/old_node.ts");
  await (await import("./run.ts")).start();
}

// The bundle holds this file as CommonJS, which cannot wait at its top level.
if (!answerVersion()) start();
