/** Any bytes: mutated images, with and without the headers that would spare them a scan. */
import assert from "node:assert/strict";
import { InputError } from "../../../core/fs/errors.ts";
import * as hammer2 from "../../fuzz/hammer2_images.js";
import * as hammer from "../../fuzz/hammer_images.js";
import { seeded } from "../../support/random.js";
import { rescued, SOAK } from "./support.js";

for (const [type, { samples, mutate }] of Object.entries({ hammer2, hammer })) {
  Deno.test(`${type}: a rescue of mutated bytes ends in a report or a refusal`, () => {
    const originals = samples();
    let [reports, count] = [0, SOAK ? 3000 : 20];
    for (let seed = 0; seed < count; seed++) {
      const random = seeded(seed);
      const device = mutate(random.pick(originals), random);
      if (random.chance(0.6)) device.zero(0, 65536);
      const versions = type === "hammer2" && random.chance(0.2)
        ? { path: "/", relaxed: true }
        : undefined;
      try {
        rescued(device, { snapshots: true, versions });
        reports++;
      } catch (error) {
        if (!(error instanceof InputError || error.code === "ENOENT")) {
          throw new Error(`seed ${seed}`, { cause: error });
        }
      }
    }
    assert.ok(reports > count * 0.9, `${reports} of ${count}`);
  });
}
