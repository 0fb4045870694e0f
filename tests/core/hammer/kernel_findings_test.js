/** What taking turns with DragonFly's kernel showed, held here without the kernel. */
import assert from "node:assert/strict";
import { Directories } from "../../../core/hammer/engine/directory.ts";
import { ObjectRef } from "../../../core/hammer/ondisk/key.ts";
import { OBJECT_TYPE } from "../../../core/hammer/ondisk/layout.ts";
import { administer, createVolume, openVolume, SparseDevice } from "../../../mod.ts";
import { assertClean, treeOf } from "../../support/workload.js";

function newVolume() {
  const device = new SparseDevice(2 ** 30);
  const volume = createVolume([device], { type: "hammer" });
  return { device, volume, fs: volume.mount() };
}

const TAKE = {
  snapshot: (volume) => BigInt(volume.snapshot("DATA")),
  takeSnapshot: (volume) => administer(volume).takeSnapshot(0).tid,
};

// The kernel's prune removes a record that was created at a snapshot's own TID.
for (const [name, take] of Object.entries(TAKE)) {
  Deno.test(`${name} gives a TID later than that of the last change`, () => {
    const { volume, fs } = newVolume();
    const ino = fs.create(fs.root, "file", { type: "file" });
    const tid = take(volume);
    assert.ok(tid > fs.versions(fs.root, "file")[0].tid);
    assert.ok(fs.asOf(ino, tid));
  });

  Deno.test(`${name} does so too if the header ends at that change, as the kernel's can`, () => {
    const { device, volume, fs } = newVolume();
    volume.commit();
    fs.setAttributes(fs.root, { mode: 0o700 });
    const last = volume.inodes.txn.tid.value;
    volume.commit();
    volume.header.vol0_next_tid = last;
    volume.commit();

    const reopened = openVolume([device.clone()]);
    assert.equal(reopened.header.vol0_next_tid, last);
    assert.ok(take(reopened) > last);
    assertClean(reopened);
  });
}

Deno.test("a directory that a crash left with two names is noted, and loses them one by one", () => {
  const { volume, fs } = newVolume();
  const ref = ObjectRef.of(0, BigInt(fs.create(fs.root, "old", { type: "directory" })));
  const { inodes } = volume;
  inodes.txn.force(() => {
    const root = inodes.get(ObjectRef.of(0, 1n));
    new Directories(inodes.store).add(root, "new", ref, OBJECT_TYPE.directory);
    inodes.edit(ref).data.nlinks = 2;
  });
  const { clean, problems } = volume.check();
  assert.ok(clean);
  assert.match(problems[0].message, /2 links and 2 entries, as a crash of DragonFly/);

  fs.rmdir(fs.root, "old");
  assert.deepEqual(Object.keys(treeOf(fs)), ["/new"]);
  assertClean(volume);
  fs.rmdir(fs.root, "new");
  assert.deepEqual(volume.check().problems, []);
});
