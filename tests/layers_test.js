/** The rules that keep the layers of the source apart. */
import assert from "node:assert/strict";
import manifest from "../deno.json" with { type: "json" };
import npm from "../package.json" with { type: "json" };

const ROOT = new URL("../", import.meta.url);

function* sources(directory) {
  for (const { name, isDirectory } of Deno.readDirSync(new URL(directory, ROOT))) {
    if (isDirectory) yield* sources(`${directory}${name}/`);
    else if (name.endsWith(".ts")) yield `${directory}${name}`;
  }
}

function codeOf(path) {
  return Deno.readTextFileSync(new URL(path, ROOT)).replace(/\/\*[^]*?\*\/|^\s*\/\/.*/gm, "");
}

/** Imports of types and lazy imports count like any other. */
function importsOf(path) {
  const found = codeOf(path).matchAll(/(?:from|import\(?)\s*"(\.[^"]+)"/g);
  return [...found].map(([, to]) => new URL(to, new URL(path, ROOT)).href.slice(ROOT.href.length));
}

const FILES = ["mod.ts", ...["core/", "backends/", "api/", "cli/"].flatMap((d) => [...sources(d)])];
const IMPORTS = new Map(FILES.map((path) => [path, importsOf(path)]));
const EDGES = [...IMPORTS].flatMap(([from, all]) => all.map((to) => [from, to]));
const ENTRY_POINTS = Object.values(manifest.exports).map((path) => path.slice("./".length));

/** The imports from one folder that lead into any of some others. */
function edgesBetween(folder, others) {
  return EDGES.filter(([from, to]) =>
    from.startsWith(folder) && others.some((o) => to.startsWith(o))
  );
}

Deno.test("imports run one way, and the formats do not know each other", () => {
  assert.ok(edgesBetween("backends/", ["core/"]).length > 100);
  const forbidden = {
    "core/": ["backends/", "api/", "cli/", "mod.ts"],
    "backends/": ["api/", "cli/", "mod.ts"],
    "api/": ["cli/"],
    "core/hammer2/": ["core/hammer/", "core/tree/", "core/node_fs/"],
    "core/hammer/": ["core/hammer2/", "core/tree/", "core/node_fs/"],
    "core/tree/": ["core/hammer/", "core/hammer2/"],
    "core/node_fs/": ["core/hammer/", "core/hammer2/"],
  };
  assert.deepEqual(Object.entries(forbidden).flatMap((rule) => edgesBetween(...rule)), []);
});

Deno.test("a format's on-disk definitions depend on nothing else of it", () => {
  for (const format of ["core/hammer/", "core/hammer2/"]) {
    const inner = edgesBetween(`${format}ondisk/`, [format]);
    assert.ok(inner.length > 0);
    assert.deepEqual(inner.filter(([, to]) => !to.startsWith(`${format}ondisk/`)), []);
  }
});

Deno.test("the command line imports only the public entry points", () => {
  const outward = EDGES.filter(([from, to]) => from.startsWith("cli/") && !to.startsWith("cli/"));
  assert.ok(outward.length > 30);
  assert.deepEqual(outward.filter(([, to]) => ![...ENTRY_POINTS, "deno.json"].includes(to)), []);
});

Deno.test("there are at most a dozen entry points, and the npm package has the library's", () => {
  assert.ok(ENTRY_POINTS.length <= 12);
  assert.deepEqual([...sources("api/")].filter((path) => !ENTRY_POINTS.includes(path)), []);
  const libraryOf = ({ exports }) => Object.keys(exports).filter((name) => !/cli|json/.test(name));
  assert.deepEqual(libraryOf(npm), libraryOf(manifest));
});

Deno.test("no file imports itself by way of others", () => {
  const [finished, circles] = [new Set(), []];
  const visit = (path, above) => {
    if (above.includes(path)) circles.push([...above.slice(above.indexOf(path)), path].join(" > "));
    if (above.includes(path) || finished.has(path)) return;
    for (const to of IMPORTS.get(path) ?? []) visit(to, [...above, path]);
    finished.add(path);
  };
  for (const path of FILES) visit(path, []);
  assert.deepEqual(circles, []);
});

Deno.test("core neither prints nor touches the host", () => {
  const host = /\bDeno\.|\bconsole\.|"node:(fs|os|net|child_process|process)\b/;
  const running = (path) => codeOf(path).replace(/^import type [^;]+;/gm, "");
  assert.deepEqual([...sources("core/")].filter((path) => host.test(running(path))), []);
});

Deno.test("the library uses nothing that Node 20 lacks", () => {
  const newer =
    /\b(Map|Object)\.groupBy|Promise\.(try|withResolvers)|fromAsync|\.toHex\(|\.toArray\(/;
  // Threads and a mount's server run only under Deno.
  const library = FILES.filter((path) => !/^(cli|backends\/(workers|fuse))\//.test(path));
  assert.deepEqual(library.filter((path) => newer.test(codeOf(path))), []);
});
