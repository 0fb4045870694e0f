/** The part of node_test.js that runs under Node: `node BUNDLE DIRECTORY JOB` prints JSON. */
import host from "node:fs";
import process from "node:process";
import * as library from "../../../mod.ts";
import { runModel } from "./model.js";
import { runScenarios } from "./scenarios.js";

const [top, json] = process.argv.slice(2);
const { seeds, ...job } = JSON.parse(json);
const result = {};

if (seeds) {
  for (const seed of seeds) {
    const directory = host.mkdtempSync(`${top}/model-`);
    for (const [code, count] of Object.entries(runModel(library, { ...job, seed, directory }))) {
      result[code] = (result[code] ?? 0) + count;
    }
  }
} else {
  process.umask(0o022);
  result.expected = await runScenarios(host, top);
  const fs = library.createMemoryFs({ type: job.type });
  result.actual = await runScenarios(fs, top);
  fs.save(`${top}/saved.img`);
}

console.log(JSON.stringify(result));
