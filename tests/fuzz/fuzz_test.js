import assert from "node:assert/strict";
import { fuzz } from "./supervise.js";

const scale = Deno.env.get("HAMMERFS_SOAK") ? 30 : 1;
const COUNTS = { hammer2: 150, hammer: 60, partitions: 150, lz4: 300, mtree: 100, tar: 100 };

for (const [target, count] of Object.entries(COUNTS)) {
  Deno.test(`fuzzing ${target} finds nothing`, { ignore: Deno.build.os !== "linux" }, async () => {
    const { cases, accepted, failures } = await fuzz(target, { count: count * scale });
    assert.deepEqual(failures, []);
    assert.equal(cases, count * scale);
    // All refused, the damage would be too coarse to get anywhere. None refused, it would be none.
    assert.ok(accepted > 0 && accepted < cases, `${accepted} of ${cases} accepted`);
  });
}
