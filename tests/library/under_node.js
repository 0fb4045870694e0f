/** Bundled, and run as `node BUNDLE DIRECTORY JOB`, this compares the library with Node's own fs. */
import assert from "node:assert/strict";
import host from "node:fs";
import process from "node:process";
import * as library from "./library.js";
import { runModel } from "./model.js";
import { scenarios } from "./scenarios.js";

const [top, json] = process.argv.slice(2);
const { seeds, ...job } = JSON.parse(json);
const tally = {};

for (const seed of seeds ?? []) {
  const directory = host.mkdtempSync(`${top}/model-`);
  for (const [code, count] of Object.entries(runModel(library, { ...job, seed, directory }))) {
    tally[code] = (tally[code] ?? 0) + count;
  }
}

for (const [name, scenario] of seeds ? [] : Object.entries(scenarios)) {
  const directory = host.mkdtempSync(`${top}/scenario-`);
  process.umask(0o022);
  const expected = await scenario(host, directory);
  const fs = library.createMemoryFs({ type: job.type, files: { [directory]: null } });
  const actual = await scenario(fs, directory);
  expected.forEach(([source, outcome], i) => {
    assert.deepEqual({ name, source, outcome: actual[i][1] }, { name, source, outcome });
  });
  tally[name] = expected.length;
}

console.log(JSON.stringify(tally));
