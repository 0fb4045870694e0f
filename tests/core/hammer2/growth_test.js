import assert from "node:assert/strict";
import { readHeaderCopies } from "../../../core/hammer2/ondisk/header.ts";
import { GiB, MiB } from "../../../core/base/size.ts";
import { createVolume, openVolume, SparseDevice } from "../../../mod.ts";
import { Recorder } from "../../support/power_cuts.js";
import { treeOf, Workload } from "../../support/workload.js";

const GROWTHS = [[64 * MiB, 128 * MiB], [64 * MiB, 7 * GiB], [3 * GiB, 5 * GiB], [
  7 * GiB,
  9 * GiB,
]];

for (const [from, to] of GROWTHS) {
  Deno.test(`growing from ${from / MiB} to ${to / MiB} MiB again finishes it after any cut`, () => {
    const device = new SparseDevice(from);
    const volume = createVolume([device]);
    volume.commit();
    const expected = new Workload(volume.mount(), 1, { maxSize: 5000 }).run(10).expected();
    volume.commit();
    device.resize(to);
    const recorder = new Recorder([device]);
    assert.equal(openVolume(recorder.devices).grow(), true);
    for (const { survivors, context } of recorder.cuts(1, () => true)) {
      openVolume(survivors).grow();
      for (const { state, header } of readHeaderCopies(survivors[0])) {
        assert.deepEqual([state, header.volu_size], ["valid", to], context);
      }
      const grown = openVolume(survivors);
      assert.deepEqual([grown.warnings, grown.check().problems], [[], []], context);
      assert.deepEqual(treeOf(grown.mount()), expected, context);
      assert.equal(grown.grow(), false, context);
    }
  });
}

Deno.test("a cleanup refuses an amount of memory that is no number", () => {
  const volume = createVolume([new SparseDevice(64 * MiB)]);
  assert.throws(() => volume.cleanup(NaN), { name: "InputError" });
});
