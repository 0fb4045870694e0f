import assert from "node:assert/strict";
import { FileFlag } from "../../../core/fs/flags.ts";
import { openHammer } from "../../../core/hammer/format.ts";
import { MiB } from "../../../core/base/size.ts";
import { judgeHammer } from "../../support/hammer_judges.js";
import { peers } from "../../support/peers.js";
import { assertClean, treeOf, Workload } from "../../support/workload.js";
import { asOf, inoOf, nearFifoEnd, put, setUp, soak, textOf } from "./support.js";

for (const version of soak ? [1, 2, 3, 4, 5, 6, 7] : [1, 7]) {
  Deno.test(`every past TID reads as the model was then, in version ${version}`, () => {
    let { device, volume, fs } = setUp({ version }, 1024 * MiB);
    const assertWrapped = version >= 4 ? nearFifoEnd(volume) : undefined;
    const work = new Workload(fs, version, { maxSize: soak ? 1_400_000 : 40_000 });
    const past = new Map();
    for (let round = 0; round < (soak ? 200 : 40); round++) {
      work.run(1 + round % 9);
      past.set(volume.synctid(), work.expected());
      if (round % 7 === 0) work.fs = (volume = openHammer([device])).mount();
    }
    assertWrapped?.(volume);
    fs = openHammer([device], { readOnly: true }).mount();
    assert.ok(past.size > 35);
    for (const [tid, tree] of past) assert.deepEqual(treeOf(fs, inoOf(fs, asOf(tid))), tree);
    assertClean(volume);
    if (peers) judgeHammer(device);
  });
}

Deno.test("@@ works on any component of a path, and what it reaches is read-only", () => {
  const { volume, fs } = setUp();
  const directory = fs.create(fs.root, "d", { type: "directory" });
  fs.link(put(fs, "f", "old"), directory, "f");
  const then = asOf(volume.synctid());
  put(fs, "f", "new");
  fs.rename(fs.root, "d", fs.root, "e");
  const later = asOf(volume.synctid());
  for (const path of [`${then}/d/f`, `d${then}/f`, `e/${then}/f`, `e/f${then}`, `d${then}/../f`]) {
    assert.equal(textOf(fs, path), "old", path);
  }
  assert.equal(textOf(fs, `d${then}/f${later}`), "new");
  assert.equal(textOf(fs, `${then}/f@@-1`), "new");
  assert.equal(textOf(fs, "f@@0xfffffffffffffffe"), "new");
  for (const path of [`e${then}`, `d${later}`, "f@@0x0000000000000001", "f@@0x1"]) {
    assert.throws(() => inoOf(fs, path), { code: "ENOENT" }, path);
  }
  const [oldFile, oldRoot] = [inoOf(fs, `f${then}`), inoOf(fs, then)];
  for (
    const change of [
      () => fs.write(oldFile, 0, Uint8Array.of(1)),
      () => fs.truncate(oldFile, 0),
      () => fs.setAttributes(oldFile, { mode: 0 }),
      () => fs.unlink(oldRoot, "f"),
      () => fs.unlink(fs.root, `f${then}`),
      () => fs.rename(oldRoot, "f", fs.root, "g"),
      () => fs.create(oldRoot, "g", { type: "file" }),
    ]
  ) assert.throws(change, { code: "EROFS" }, `${change}`);
  assert.throws(() => fs.link(oldFile, fs.root, "g"), { code: "EXDEV" });
  put(fs, "not@@a-tid", "plain");
  assert.equal(textOf(fs, "not@@a-tid"), "plain");
  assertClean(volume);
});

Deno.test("a moment is found among thousands of versions of one record", () => {
  const { volume, fs } = setUp();
  const tids = Array.from({ length: soak ? 5000 : 400 }, (_, i) => {
    if (i % 3 === 2) fs.unlink(fs.root, "f");
    put(fs, "f", `version ${i}`);
    return volume.synctid();
  });
  tids.forEach((tid, i) => assert.equal(textOf(fs, `f${asOf(tid)}`), `version ${i}`));
  assert.equal([...fs.readdir(fs.root)].length, 1);
  assertClean(volume);
});

/** The bytes of all nodes and records, history included. */
const storedBytes = (volume) => assertClean(volume).bytes;

Deno.test("nohistory is inherited, and leaves no past", () => {
  const { volume, fs } = setUp();
  fs.setAttributes(fs.root, { flags: FileFlag.nohistory | FileFlag.nodump | FileFlag.opaque });
  const directory = fs.create(fs.root, "d", { type: "directory" });
  const inner = fs.create(directory, "f", { type: "file" });
  assert.equal(fs.stat(inner).flags, FileFlag.nohistory | FileFlag.nodump);
  for (let i = 0; i < 200; i++) put(fs, `${i}`, "more than one leaf");
  put(fs, "f", "x".repeat(50_000));
  const [then, before] = [volume.synctid(), storedBytes(volume)];
  put(fs, "f", "y".repeat(50_000));
  assert.ok(storedBytes(volume) <= before);
  assert.throws(() => textOf(fs, `f${asOf(then)}`), { code: "ENOENT" });
  assert.equal([...fs.readdir(inoOf(fs, asOf(then)))].length, 201);
});

Deno.test("with noHistory no file keeps its past, and older history stays", () => {
  const { device, volume, fs } = setUp();
  put(fs, "f", "1".repeat(50_000));
  const first = volume.synctid();
  put(fs, "f", "2".repeat(50_000));
  const before = storedBytes(volume);
  const forgetful = openHammer([device], { noHistory: true });
  put(forgetful.mount(), "f", "3".repeat(50_000));
  assert.equal(storedBytes(forgetful), before);
  assert.equal(textOf(forgetful.mount(), `f${asOf(first)}`), "1".repeat(50_000));
  assert.equal(forgetful.mount().stat(inoOf(fs, "f")).flags, 0);
});
