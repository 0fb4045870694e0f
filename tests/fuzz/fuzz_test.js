import assert from "node:assert/strict";
import { fuzz } from "./supervise.js";

const scale = Deno.env.get("HAMMERFS_SOAK") ? 30 : 1;
const COUNTS = { hammer2: 100, hammer: 40, partitions: 80, lz4: 200, mtree: 60, tar: 50 };

for (const [target, count] of Object.entries(COUNTS)) {
  Deno.test(`fuzzing ${target} finds nothing`, { ignore: Deno.build.os !== "linux" }, async () => {
    const { cases, accepted, failures } = await fuzz(target, { count: count * scale });
    assert.deepEqual(failures, []);
    assert.equal(cases, count * scale);
    // All refused, the damage would be too coarse to get anywhere. None refused, it would be none.
    assert.ok(accepted > 0 && accepted < cases, `${accepted} of ${cases} accepted`);
  });
}
