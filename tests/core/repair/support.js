/** What a repair must do on either format. */
import assert from "node:assert/strict";
import { DeviceError } from "../../../core/fs/errors.ts";
import { FaultDevice } from "../../../core/device/fault_device.ts";
import { openVolume } from "../../../core/formats.ts";
import { planRepair } from "../../../core/repair.ts";
import { seeded } from "../../support/random.js";
import { assertClean, treeOf } from "../../support/workload.js";

export const SOAK = Boolean(Deno.env.get("HAMMERFS_SOAK"));

/** The files of every PFS and snapshot. */
export function contentsOf(devices) {
  const volume = openVolume(devices, { readOnly: true });
  // HAMMER's `info` needs a blockmap.
  const all = volume.type === "hammer"
    ? [...volume.listPfs(), ...volume.listSnapshots()]
    : volume.info().pfs;
  return Object.fromEntries(all.map(({ name }) => [name, treeOf(volume.mount(name))]));
}

/** Plans without a write, repairs, and proves the result by writing to it. Returns the plan. */
export function assertRepairs(devices, contents, kinds) {
  const watched = devices.map((device) => new FaultDevice(device));
  const plan = planRepair(watched);
  assert.ok(watched.every(({ writes }) => writes === 0));
  assert.deepEqual([...new Set(plan.actions.map(({ kind }) => kind))], kinds);
  assert.deepEqual([plan.unrepairable, plan.isRefused], [[], false]);
  assert.deepEqual(plan.apply().problems, []);
  // Only what it has flushed has reached the devices under the watchers.
  assert.deepEqual(planRepair(devices).actions, []);
  assert.deepEqual(contentsOf(devices), contents);

  const volume = openVolume(devices.map((device) => device.clone()));
  const fs = volume.mount("DATA");
  for (const size of [10, 3000, 500_000]) {
    fs.write(fs.create(fs.root, `new${size}`, { type: "file" }), 0, seeded(size).bytes(size));
  }
  assertClean(volume);
  return plan;
}

/**
 * Cuts the power at each write and flush in turn, or outside a soak at every third. `inspect` sees
 * what each cut leaves.
 */
export function cutEverywhere(damaged, contents, inspect = () => {}) {
  for (let cut = 1;; cut += SOAK ? 1 : 3) {
    for (let seed = 0; seed < (SOAK ? 8 : 1); seed++) {
      const device = damaged.clone();
      try {
        planRepair([new FaultDevice(device, { powerCutAt: cut, seed: cut * 8 + seed })]).apply();
        return cut - 1;
      } catch (error) {
        if (!(error instanceof DeviceError)) throw error;
      }
      const context = `cut ${cut}, seed ${seed}`;
      inspect(device, context);
      assert.deepEqual(planRepair([device]).apply().problems, [], context);
      assert.deepEqual(contentsOf([device]), contents, context);
    }
  }
}

export function assertRefused(devices) {
  const watched = devices.map((device) => new FaultDevice(device));
  const plan = planRepair(watched);
  assert.ok(plan.isRefused && plan.unrepairable.length > 0);
  assert.deepEqual(plan.actions, []);
  assert.equal(plan.apply().clean, false);
  assert.ok(watched.every(({ writes }) => writes === 0));
}
