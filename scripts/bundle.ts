/**
 * `deno task bundle [FILE]`: the command line as one script that needs nothing but a runtime.
 *
 * Rolldown splits the code into CommonJS chunks, and the script holds each chunk as a function that
 * runs when it is first required. V8 then compiles only the chunks that a command needs. A bundle
 * that is not split costs time for every declaration at every start.
 */
import { dirname } from "node:path";
import { build, type BuildOptions, type OutputChunk } from "rolldown";
import { minifySync } from "rolldown/utils";
import { BuildError, deno, inCheckout, script } from "./support.ts";

/** Every command loads the first of these. The second loads only what any use of an image needs. */
const COMMON_MODULES = ["cli/run.ts", "cli/commands/ls.ts"];
/** Deno reads all of its code cache at each start, so more than this would slow `--version`. */
const CACHED_BYTES = 200_000;

const LOADER = `const __url=import.meta.url,__loaded={};
const __require=name=>name.startsWith("node:")?process.getBuiltinModule(name):__load(name.slice(2));
const __load=name=>{if(!__loaded[name])__chunks[name](__loaded[name]={},__require);return __loaded[name]};`;

/** What every build of our sources shares. Deno supplies the npm packages, at their locked versions. */
export const BUILD_OPTIONS = {
  cwd: inCheckout("."),
  platform: "neutral",
  external: /^node:/,
  tsconfig: false,
  // A command then loads only the modules that it uses, and not all that an entry point names.
  treeshake: { moduleSideEffects: false },
  plugins: [{
    name: "npm",
    resolveId: (id: string): string | undefined => id.startsWith("npm:") ? id : undefined,
    load: (id: string): string | undefined =>
      id.startsWith("npm:") ? deno("bundle", "--no-config", "--lock=deno.lock", id) : undefined,
  }],
} as const satisfies BuildOptions;

export async function bundle(output: string): Promise<string> {
  const built = await build({
    ...BUILD_OPTIONS,
    input: "cli/main.ts",
    write: false,
    transform: { define: { "import.meta.url": "__url" } },
    output: {
      format: "cjs",
      minify: true,
      strict: false,
      esModule: false,
      dynamicImportInCjs: false,
      generatedCode: { symbols: false },
      chunkFileNames: "[hash]",
    },
  });
  const chunks = built.output.filter((file) => file.type === "chunk");
  const cached = worthCaching(chunks);
  // Deno caches the compiled code of a function only if it stands in parentheses.
  const functions = chunks.map(({ fileName, code }) => {
    const wrapped = `function(exports,require){${code.replace(/^#!.*/, "")}\n}`;
    return `${JSON.stringify(fileName)}:${cached.has(fileName) ? `(${wrapped})` : wrapped}`;
  });
  const text = `${LOADER}const __chunks={${functions.join(",")}};__load(${
    JSON.stringify(chunks[0].fileName)
  });`;
  // Minifying it once more renames `require`, each call of which Deno would otherwise look at when it starts.
  // V8 reads a script faster if it is all ASCII.
  const { code, errors } = minifySync("hammerfs.js", text, {
    module: true,
    codegen: { asciiOnly: true },
  });
  if (errors.length > 0) throw new BuildError(`the bundle is not valid: ${errors[0].message}`);
  Deno.mkdirSync(dirname(output), { recursive: true });
  Deno.writeTextFileSync(output, `#!/usr/bin/env -S deno run -A\n${code}`);
  if (Deno.build.os !== "windows") Deno.chmodSync(output, 0o755);
  return output;
}

/** The names of the chunks that most commands need, as far as there is room for them. */
function worthCaching(chunks: readonly OutputChunk[]): Set<string> {
  const needed = new Set<OutputChunk>();
  const add = (chunk: OutputChunk): void => {
    if (needed.has(chunk)) return;
    needed.add(chunk);
    chunks.filter(({ fileName }) => chunk.imports.includes(fileName)).forEach(add);
  };
  for (const path of COMMON_MODULES) {
    const chunk = chunks.find(({ moduleIds }) => moduleIds.includes(inCheckout(path)));
    if (!chunk) throw new BuildError(`the bundle has no chunk for ${path}`);
    add(chunk);
  }
  const cached = new Set<string>();
  let room = CACHED_BYTES;
  for (const { fileName, code } of needed) {
    if (code.length > room) continue;
    cached.add(fileName);
    room -= code.length;
  }
  return cached;
}

if (import.meta.main) {
  await script(async () =>
    console.log(await bundle(Deno.args[0] ?? inCheckout("dist/hammerfs.js")))
  );
}
