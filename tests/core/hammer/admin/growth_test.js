/** Ten times the work takes about ten times the steps through the B-Tree. */
import assert from "node:assert/strict";
import { SparseDevice } from "../../../../backends/devices/sparse.ts";
import { KiB } from "../../../../core/base/size.ts";
import { administer, finish } from "../../../../mod.ts";
import { put } from "../support.js";
import { assertClean, readAll, treeOf } from "../../../support/workload.js";
import { inPieces, start } from "./support.js";

function assertLinear(least, stepsFor) {
  const [few, many] = [stepsFor(least), stepsFor(10 * least)];
  assert.ok(few > 0 && many <= 12 * few, `${few} steps, and ${many} for ten times the work`);
}

function stepsOf({ counters }, work) {
  const before = counters.iterations + counters.searches;
  work();
  return counters.iterations + counters.searches - before;
}

Deno.test("reading every version of a file is linear in their number", () => {
  const edits = [
    (fs, i) => put(fs, "file", `v${i}`),
    (fs, i) => put(fs, "file", "x".repeat(1 + i * 37 % 8000)),
    (fs) => (fs.rename(fs.root, "file", fs.root, "b"), fs.rename(fs.root, "b", fs.root, "file")),
  ];
  for (const edit of edits) {
    assertLinear(40, (count) => {
      const { volume, fs } = start();
      put(fs, "file", "first");
      for (let i = 0; i < count; i++) edit(fs, i), fs.commit();
      return stepsOf(volume, () => {
        const versions = fs.versions(fs.root, "file");
        assert.equal(versions.length, count);
        for (const { ino } of versions) assert.notEqual(readAll(fs, ino).at(-1), 0);
      });
    });
  }
});

/** Every third file is like the one before it. */
function withTwins(count) {
  const made = start();
  for (let i = 0; i < count; i++) put(made.fs, `f${i}`, `${i % 3 === 2 ? i - 1 : i}`);
  made.fs.commit();
  return made;
}

Deno.test("dedup is linear in the blocks, however little memory it has", () => {
  assertLinear(600, (count) => {
    const { volume } = withTwins(count);
    return stepsOf(volume, () => {
      const { sharedRecords } = finish(administer(volume).dedup(0, { memory: 16 * KiB }));
      assert.equal(sharedRecords, count / 3);
    });
  });
});

Deno.test("dedup finds the same with scratch space, with none, and in pieces", () => {
  const memory = 16 * KiB;
  const full = () => Object.assign(new SparseDevice(0), { resize: () => assert.fail("full") });
  for (const scratch of [() => new SparseDevice(0), () => assert.fail("none"), full]) {
    const { volume, fs, admin } = withTwins(900);
    const figures = (options) => ({ ...finish(admin.dedup(0, options)), passes: 0 });
    assert.deepEqual(figures({ simulate: true, memory, scratch }), figures({ simulate: true }));
    const tree = treeOf(fs);
    const reports = inPieces((pace) => admin.dedup(0, { ...pace, memory, scratch }));
    assert.equal(reports.reduce((sum, one) => sum + one.sharedRecords, 0), 300);
    assert.deepEqual(figures({ memory, scratch }), figures({}));
    assert.deepEqual(treeOf(fs), tree);
    assertClean(volume);
  }
});
