import assert from "node:assert/strict";
import { MiB } from "../../../core/base/size.ts";
import { cutPowerEverywhere, engineSuite } from "../../support/engine_suite.js";
import { nearFifoEnd, soak } from "./support.js";

engineSuite({ type: "hammer" }, { age: nearFifoEnd });

// Before version 4 the header alone says where the active UNDO records end.
for (const version of soak ? [3, 4, 5, 6, 7] : [3]) {
  Deno.test(`hammer: a power cut leaves a whole commit, on three volumes of version ${version}`, () => {
    const sizes = [64 * MiB, 24 * MiB, 24 * MiB];
    const cuts = cutPowerEverywhere({ type: "hammer", version }, sizes, version, soak ? 40 : 2);
    assert.ok(cuts > 20);
  });
}
