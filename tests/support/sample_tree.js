/** The tree that the fixtures hold. Changing it invalidates them. */
import assert from "node:assert/strict";
import { resolvePath } from "../../core/fs/paths.ts";
import { seeded } from "./random.js";
import { readAll, treeOf } from "./workload.js";

export const SAMPLE_LINKS = { "link": "sizes/513", "dir/long-link": "../".repeat(200) };

export function sampleFiles() {
  const random = seeded(7);
  const files = { "dir/random": random.bytes(3000), [`dir/${"n".repeat(255)}`]: random.text(10) };
  files[`dir/${"n".repeat(64)}`] = files[`dir/${"n".repeat(65)}`] = random.text(20);
  files["dir/deep/er/zeros"] = new Uint8Array(200_000).fill(1, 140_000, 140_010);
  for (const size of [0, 1, 512, 513, 1024, 1025, 65535, 65536, 65537, 330_000]) {
    files[`sizes/${size}`] = new Uint8Array(size).map((_, at) => (at % 251) ^ (at >> 16));
  }
  for (let i = 0; i < 150; i++) files[`many/file-${i}.txt`] = random.text(i % 3);
  return files;
}

export function writeSampleTree(directory) {
  for (const [path, bytes] of Object.entries(sampleFiles())) {
    Deno.mkdirSync(`${directory}/${path}`.replace(/[^/]*$/, ""), { recursive: true });
    Deno.writeFileSync(`${directory}/${path}`, bytes);
  }
  for (const [path, target] of Object.entries(SAMPLE_LINKS)) {
    Deno.symlinkSync(target, `${directory}/${path}`);
  }
  Deno.linkSync(`${directory}/dir/random`, `${directory}/hard`);
}

export function assertSampleTree(fs) {
  const inoOf = (path) => resolvePath(fs, `/${path}`, { follow: false }).ino;
  const files = Object.entries(sampleFiles());
  for (const [path, bytes] of files) assert.deepEqual(readAll(fs, inoOf(path)), bytes, path);
  for (const [path, target] of Object.entries(SAMPLE_LINKS)) {
    assert.equal(fs.readlink(inoOf(path)), target);
  }
  assert.equal(inoOf("hard"), inoOf("dir/random"));
  assert.equal(Object.keys(treeOf(fs)).length, files.length + 8);
}
