/**
 * - newfs_hammer: `newfs_hammer -f -L NEWFS -u 8m` on 128 MiB. It holds no files.
 * - hammerfs-0.1-hammer: the first release's `build` of the tree in sample_tree.js, a snapshot, and
 *   three versions of a file, the last only in REDO records. It must open for ever.
 */
import assert from "node:assert/strict";
import { openVolume } from "../../../core/formats.ts";
import { loadFixture } from "../../support/fixture.js";
import { assertSampleTree } from "../../support/sample_tree.js";
import { assertClean, treeOf, Workload } from "../../support/workload.js";
import { textOf } from "./support.js";

function editAndReopen(device) {
  const volume = openVolume([device]);
  const fs = volume.mount();
  const directory = fs.create(fs.root, "edits", { type: "directory" });
  const expected = new Workload(fs, 1, { directory, maxSize: 50_000 }).run(100).expected();
  volume.commit();
  const reopened = openVolume([device], { readOnly: true });
  assert.deepEqual(reopened.check().problems, []);
  assert.deepEqual(treeOf(reopened.mount(), directory), expected);
  return reopened;
}

Deno.test("what newfs_hammer made is clean, and can be written to", () => {
  const device = loadFixture("newfs_hammer");
  const volume = openVolume([device], { readOnly: true });
  assert.deepEqual([volume.mount().name, treeOf(volume.mount())], ["NEWFS", {}]);
  assert.deepEqual(volume.check().problems, []);
  editAndReopen(device);
});

Deno.test("the first release's HAMMER image gives its past and replays its REDO records", () => {
  const device = loadFixture("hammerfs-0.1-hammer");
  for (const volume of [openVolume([device.clone()], { readOnly: true }), editAndReopen(device)]) {
    assertSampleTree(volume.mount("SNAP"));
    assert.deepEqual(
      ["@@0x00000001000000b2", "@@0x00000001000000b4", ""]
        .map((suffix) => textOf(volume.mount(), `notes${suffix}`)),
      ["first\n", "second\n", "third, in REDO records\n"],
    );
    assertClean(volume);
  }
});
