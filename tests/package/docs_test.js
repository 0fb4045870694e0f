/**
 * Runs the examples of README.md, docs/*.md and mod.ts. A fence's language says what happens to it:
 *
 * - `sh`: a page's blocks run in order as one `sh -eu` script, in an empty directory, with `hammerfs`
 *   on the PATH.
 * - `js` or `ts`: each block then runs there as a module of its own, which can import "hammerfs".
 * - `console`, `text` or anything else: it is not run. Use `console` for commands that need a
 *   network, root or a checkout.
 */
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { quote } from "../../cli/framework/generate/rows.ts";
import manifest from "../../deno.json" with { type: "json" };
import { writePages } from "../../scripts/docs.ts";
import { inCheckout } from "../../scripts/support.ts";
import { launcher } from "../support/cli.js";
import { withTemp } from "../support/temp.js";
import { testPrograms } from "./programs.js";
import { run } from "./support.js";

const MANUAL = [...Deno.readDirSync(inCheckout("docs"))].map(({ name }) => `docs/${name}`);
const PAGES = ["README.md", ...MANUAL.filter((path) => path.endsWith(".md")).sort(), "mod.ts"];

function read(page) {
  const text = Deno.readTextFileSync(inCheckout(page));
  return page.endsWith(".ts") ? text.replace(/^ *\* ?/gm, "") : text;
}

function blocksOf(page) {
  return [...read(page).matchAll(/^( *)```(.*)\n([^]*?)^\1```$/gm)].map(
    ([, indent, language, body]) => ({
      language,
      code: body.replace(RegExp(`^${indent}`, "gm"), ""),
    }),
  );
}

/** Lets scripts in the directory import the sources under the package's names. */
function writeImportMap(directory) {
  const imports = Object.fromEntries(
    Object.entries(manifest.exports).map((
      [name, path],
    ) => [`hammerfs${name.slice(1)}`, pathToFileURL(inCheckout(path))]),
  );
  Deno.writeTextFileSync(`${directory}/deno.json`, JSON.stringify({ imports }));
}

for (const page of PAGES) {
  const scripts = blocksOf(page).filter(({ language }) => language === "sh");
  const modules = blocksOf(page).filter(({ language }) => language === "js" || language === "ts");
  if (scripts.length + modules.length === 0) continue;

  Deno.test(`the ${scripts.length + modules.length} example(s) in ${page} run`, () =>
    withTemp((top) => {
      const [cwd, bin] = [`${top}/empty`, `${top}/bin`];
      for (const directory of [cwd, bin]) Deno.mkdirSync(directory);
      // What an example installs for its user must stay out of the real home.
      const { denoDir } = JSON.parse(run([Deno.execPath(), "info", "--json", "--no-config"]));
      const env = { PATH: `${bin}:${Deno.env.get("PATH")}`, HOME: top, DENO_DIR: denoDir };
      const command = `#!/bin/sh\nexec ${launcher.map(quote).join(" ")} "$@"\n`;
      Deno.writeTextFileSync(`${bin}/hammerfs`, command, { mode: 0o755 });
      run(["sh", "-eux", "-c", scripts.map(({ code }) => code).join("")], { cwd, env });
      if (modules.length === 0) return;

      writeImportMap(top);
      const lines = modules.map(({ language, code }, i) => {
        Deno.writeTextFileSync(`${top}/example${i + 1}.${language}`, code);
        return `await import("./example${i + 1}.${language}");\n`;
      });
      Deno.writeTextFileSync(`${top}/all.js`, lines.join(""));
      run([Deno.execPath(), "run", "-A", `${top}/all.js`], { cwd, env });
    }));
}

Deno.test("the programs in docs/programming.md do their jobs", (t) =>
  withTemp((top) => {
    writeImportMap(top);
    return testPrograms(t, top, [Deno.execPath(), "run", "-A"]);
  }));

Deno.test("every link in the manual leads somewhere", () => {
  const anchorOf = (heading) => heading.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-");
  for (const page of [...PAGES, "CONTRIBUTING.md", "SECURITY.md"]) {
    for (const [, file, anchor] of read(page).matchAll(/\]\(([\w./]*)(?:#([\w-]+))?\)/g)) {
      const target = file ? resolve(dirname(inCheckout(page)), file) : inCheckout(page);
      assert.ok(existsSync(target), `${page}: ${file}`);
      const anchors = anchor && read(target).match(/(?<=^#+ ).*/gm).map(anchorOf);
      if (anchor) assert.ok(anchors.includes(anchor), `${page}: ${file}#${anchor}`);
    }
  }
});

Deno.test("examples of both kinds are found", () => {
  const languages = PAGES.flatMap(blocksOf).map(({ language }) => language);
  for (const language of ["sh", "js", "ts"]) assert.ok(languages.includes(language), language);
});

Deno.test("the generated pages are current", () =>
  withTemp((directory) => {
    for (const name of writePages(directory)) {
      const page = `docs/${name}`;
      const isCurrent = Deno.readTextFileSync(`${directory}/${name}`) === read(page);
      assert.ok(isCurrent, `${page} is out of date: run 'deno task docs'`);
    }
  }));
