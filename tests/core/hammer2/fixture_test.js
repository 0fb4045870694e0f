/**
 * Images that other code wrote, of the tree in sample_tree.js:
 * - makefs-*: `makefs -Z -t hammer2 -o c=MODE,C=CHECK`, and for lz4 then `-o P=snapshot:SNAP`.
 * - newfs-volume*: `newfs_hammer2` on volumes of 1 GiB, 1 GiB and 24 MiB. It holds no files.
 * - hammerfs-0.1: the first release's `build` and `hammer2 snapshot`. It must open for ever.
 */
import assert from "node:assert/strict";
import { openVolume } from "../../../core/formats.ts";
import { loadFixture } from "../../support/fixture.js";
import { assertSampleTree } from "../../support/sample_tree.js";
import { treeOf, Workload } from "../../support/workload.js";

function editAndReopen(devices) {
  const volume = openVolume(devices);
  const fs = volume.mount();
  const directory = fs.create(fs.root, "edits", { type: "directory" });
  const expected = new Workload(fs, 1, { directory }).run(200).expected();
  volume.cleanup();
  const reopened = openVolume(devices, { readOnly: true });
  assert.deepEqual(reopened.check().problems, []);
  assert.deepEqual(treeOf(reopened.mount(), directory), expected);
  return reopened;
}

const IMAGES = {
  "makefs-lz4-xxhash64": ["DATA", "SNAP"],
  "makefs-zlib-iscsi32": ["DATA"],
  "makefs-autozero-disabled": ["DATA"],
  "makefs-none-none": ["DATA"],
  "hammerfs-0.1": ["DATA", "SNAP"],
};

for (const [name, labels] of Object.entries(IMAGES)) {
  Deno.test(`the fixture ${name} reads whole, is clean, and can be written to`, () => {
    const device = loadFixture(name);
    const volume = openVolume([device], { readOnly: true });
    for (const label of labels) assertSampleTree(volume.mount(label));
    assert.deepEqual(volume.check().problems, []);
    const edited = editAndReopen([device]);
    if (labels.includes("SNAP")) assertSampleTree(edited.mount("SNAP"));
  });
}

Deno.test("three volumes from newfs_hammer2 open in any order, and can be written to", () => {
  const devices = [2, 0, 1].map((id) => loadFixture(`newfs-volume${id}`));
  const volume = openVolume(devices, { readOnly: true });
  const { volumes, pfs } = volume.info();
  assert.deepEqual(volumes.map(({ size }) => size / 2 ** 20), [1024, 1024, 24]);
  assert.deepEqual(pfs.map(({ name }) => name), ["DATA", "LOCAL"]);
  assert.deepEqual(volume.check().problems, []);
  editAndReopen(devices);
});
