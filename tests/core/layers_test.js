import assert from "node:assert/strict";

const ROOT = new URL("../../", import.meta.url);

function* sources(directory) {
  for (const { name, isDirectory } of Deno.readDirSync(new URL(directory, ROOT))) {
    if (isDirectory) yield* sources(`${directory}${name}/`);
    else if (name.endsWith(".ts")) yield `${directory}${name}`;
  }
}

function codeOf(path) {
  return Deno.readTextFileSync(new URL(path, ROOT)).replace(/\/\*[^]*?\*\/|^\s*\/\/.*/gm, "");
}

function importsOf(path) {
  const found = codeOf(path).matchAll(/(?:from|import\(?) ?"(\.[^"]+)"/g);
  return [...found].map(([, to]) => new URL(to, new URL(path, ROOT)).href.slice(ROOT.href.length));
}

const FORBIDDEN = {
  "core/": ["backends/", "cli/"],
  "backends/": ["cli/"],
  "core/hammer2/": ["core/hammer/", "core/tree/"],
  "core/hammer/": ["core/hammer2/", "core/tree/"],
  "core/tree/": ["core/hammer/", "core/hammer2/"],
};

Deno.test("imports run one way, and the formats do not know each other", () => {
  const edges = [...sources("core/"), ...sources("backends/")]
    .flatMap((path) => importsOf(path).map((to) => [path, to]));
  assert.ok(edges.length > 100);
  const wrong = edges.filter(([from, to]) =>
    Object.entries(FORBIDDEN).some(([layer, above]) =>
      from.startsWith(layer) && above.some((other) => to.startsWith(other))
    )
  );
  assert.deepEqual(wrong, []);
});

Deno.test("core neither prints nor touches the host", () => {
  const host = /\bDeno\.|\bconsole\.|"node:(fs|os|net|child_process|process)\b/;
  const running = (path) => codeOf(path).replace(/^import type [^;]+;/gm, "");
  assert.deepEqual([...sources("core/")].filter((path) => host.test(running(path))), []);
});

Deno.test("no module exports a variable, which the bundle would turn into a constant", () => {
  const all = ["core/", "backends/", "cli/"].flatMap((directory) => [...sources(directory)]);
  assert.deepEqual(all.filter((path) => /^export (let|var) /m.test(codeOf(path))), []);
});

Deno.test("the library uses nothing that Node 20 lacks", () => {
  const newer =
    /\b(Map|Object)\.groupBy|Promise\.(try|withResolvers)|fromAsync|\.toHex\(|\.toArray\(/;
  const library = [...sources("core/"), ...sources("backends/")]
    .filter((path) => !path.startsWith("backends/workers/"));
  assert.deepEqual(library.filter((path) => newer.test(codeOf(path))), []);
});
