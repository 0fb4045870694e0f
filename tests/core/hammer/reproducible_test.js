import assert from "node:assert/strict";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { buildVolume } from "../../../core/tree/build.ts";
import { NODE_BYTES } from "../../../core/hammer/ondisk/layout.ts";
import { item } from "../tree/support.js";
import { mediaOf, nodesOf } from "./surgery.js";

Deno.test("a split leaves no trace of the first UUIDs in a reproducible build", async () => {
  const build = async () => {
    const device = new SparseDevice(128 << 20);
    const label = Array.from({ length: 25 }, (_, i) => `P${i}`);
    const files = Array.from({ length: 8 }, (_, i) => item(`f${i}`, "file")).flat();
    const options = { type: "hammer", label, sourceDateEpoch: 1000 };
    (await buildVolume([device], files, options)).volume.commit();
    return [...nodesOf(mediaOf(device))].map(({ node }) => node.slice(0, NODE_BYTES));
  };
  const [first, second] = [await build(), await build()];
  assert.ok(first.length > 1);
  assert.deepEqual(first, second);
});
