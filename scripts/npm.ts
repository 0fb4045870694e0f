/** Builds what package.json ships. npm runs this before it packs, or installs from git. */
import { relative } from "node:path";
import { bundle, bundleModule } from "./bundle.ts";
import { deno, inCheckout, makeEmptyDirectory, script } from "./support.ts";

const LIB = inCheckout("dist/lib");
/** How a declaration starts the name of a module whose type was inferred. */
const CHECKOUT = new URL("..", import.meta.url).href;

/** Declarations name each other as the JavaScript that they describe. */
function renameImports(directory: string): void {
  for (const { name, isDirectory } of Deno.readDirSync(directory)) {
    const path = `${directory}/${name}`;
    if (isDirectory) renameImports(path);
    else if (name.endsWith(".d.ts")) {
      const top = relative(directory, LIB).replaceAll("\\", "/") || ".";
      const text = Deno.readTextFileSync(path).replaceAll(CHECKOUT, `${top}/`).replace(
        /("\.\.?\/[^"]+)\.ts"/g,
        '$1.js"',
      );
      Deno.writeTextFileSync(path, text);
    }
  }
}

function buildLibrary(): void {
  makeEmptyDirectory(LIB);
  deno("transpile", "--declaration", "--outdir", LIB, "mod.ts");
  renameImports(LIB);
  // TypeScript loads Node's types only for a program that asks for them.
  const types = `${LIB}/mod.d.ts`;
  Deno.writeTextFileSync(types, `/// <reference types="node" />\n${Deno.readTextFileSync(types)}`);
  bundleModule("mod.ts", `${LIB}/mod.js`);
}

await script(() => {
  buildLibrary();
  bundle(inCheckout("dist/hammerfs.js"));
  bundleModule("scripts/launcher.ts", inCheckout("dist/launcher.js"));
});
