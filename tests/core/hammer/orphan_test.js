import assert from "node:assert/strict";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { createVolume, openVolume } from "../../../core/formats.ts";
import { VolumeFlag } from "../../../core/hammer/ondisk/layout.ts";

Deno.test("a file that was unlinked while open goes, also when REDO records are replayed", () => {
  const device = new SparseDevice(1 << 30);
  const volume = createVolume([device], { type: "hammer" });
  const fs = volume.mount();
  const [open, log] = ["open", "log"].map((name) => fs.create(fs.root, name, { type: "file" }));
  fs.retain(open);
  fs.unlink(fs.root, "open");
  for (const offset of [0, 1]) {
    fs.write(log, offset, Uint8Array.of(1));
    fs.fsync(log, 2);
  }

  const crashed = device.clone();
  const kinds = openVolume([crashed], { readOnly: true }).check().problems.map(({ kind }) => kind);
  assert.deepEqual(kinds.sort(), ["dirty", "orphan"]);
  const reopened = openVolume([crashed]);
  assert.equal(reopened.mount().stat(log).size, 2);
  assert.deepEqual(reopened.check().problems, []);
  assert.equal(reopened.header.vol_flags & VolumeFlag.OPEN, 0);
});
