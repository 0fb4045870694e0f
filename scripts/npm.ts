/** Builds what package.json ships. npm runs this before it packs, or installs from git. */
import { relative } from "node:path";
import { build } from "rolldown";
import manifest from "../deno.json" with { type: "json" };
import { BUILD_OPTIONS, bundle } from "./bundle.ts";
import { deno, inCheckout, makeEmptyDirectory, script } from "./support.ts";

const LIB = inCheckout("dist/lib");
/** How a declaration starts the name of a module whose type was inferred. */
const CHECKOUT = new URL("..", import.meta.url).href;

/** Removes all but the declarations, and has those name each other as the JavaScript they describe. */
function keepDeclarations(directory: string): void {
  for (const { name, isDirectory } of Deno.readDirSync(directory)) {
    const path = `${directory}/${name}`;
    if (isDirectory) keepDeclarations(path);
    else if (name.endsWith(".d.ts")) {
      const top = relative(directory, LIB).replaceAll("\\", "/") || ".";
      const text = Deno.readTextFileSync(path).replaceAll(CHECKOUT, `${top}/`).replace(
        /("\.\.?\/[^"]+)\.ts"/g,
        '$1.js"',
      );
      Deno.writeTextFileSync(path, text);
    } else Deno.removeSync(path);
  }
}

/** The entry points share their chunks, so that a class is the same whichever one it came from. */
async function buildLibrary(): Promise<void> {
  const sources = Object.values(manifest.exports).filter((path) => !path.startsWith("./cli/"));
  const names = sources.map((path) => path.slice("./".length, -".ts".length));
  makeEmptyDirectory(LIB);
  deno("transpile", "--declaration", "--outdir", LIB, ...sources);
  keepDeclarations(LIB);
  for (const types of names.map((name) => `${LIB}/${name}.d.ts`)) {
    // TypeScript loads Node's types only for a program that asks for them.
    Deno.writeTextFileSync(
      types,
      `/// <reference types="node" />
${Deno.readTextFileSync(types)}`,
    );
  }
  const input = Object.fromEntries(names.map((name, i) => [name, sources[i]]));
  await build({
    ...BUILD_OPTIONS,
    input,
    output: { dir: LIB, chunkFileNames: "[name]-[hash].js" },
  });
}

await script(async () => {
  await buildLibrary();
  await bundle(inCheckout("dist/hammerfs.js"));
  const output = { file: inCheckout("dist/launcher.js") };
  await build({ ...BUILD_OPTIONS, input: "scripts/launcher.ts", output });
});
