/**
 * A power cut during each operation, and a second run. In a soak it comes at every write or,
 * in the large case, at every flush and every hundredth write.
 */
import assert from "node:assert/strict";
import { SparseDevice } from "../../../../backends/devices/sparse.ts";
import { administer } from "../../../../core/hammer/admin/admin.ts";
import { ForwardingDevice } from "../../../../core/device/device.ts";
import { DeviceError } from "../../../../core/fs/errors.ts";
import { FaultDevice } from "../../../../core/device/fault_device.ts";
import { openHammer } from "../../../../core/hammer/format.ts";
import { readHeader } from "../../../../core/hammer/ondisk/media.ts";
import { MiB } from "../../../../core/base/size.ts";
import { put, soak } from "../support.js";
import { seeded } from "../../../support/random.js";
import { assertClean, treeOf, Workload } from "../../../support/workload.js";
import { fill, freeBlocks, mountPfs, start, storedBytes, treeAt } from "./support.js";

/** Devices on one power supply, which fails during the call that `cutAt` counts to. */
function powered(devices, cutAt = Infinity) {
  const faulty = devices.map((device, i) => new FaultDevice(device, { seed: cutAt * 3 + i }));
  const supply = { calls: 0, flushes: [] };
  const tick = () => {
    if (++supply.calls !== cutAt) return;
    for (const device of faulty) device.cutPower();
    throw new DeviceError("power cut");
  };
  class Plugged extends ForwardingDevice {
    write(...args) {
      super.write(...args), tick();
    }
    zero(...args) {
      super.zero(...args), tick();
    }
    flush() {
      tick(), super.flush();
      supply.flushes.push(supply.calls);
    }
    close() {}
  }
  return Object.assign(supply, { devices: faulty.map((device) => new Plugged(device)) });
}

/** Two PFSs with history, duplicates, sparse nodes and a snapshot each. */
function populate(options) {
  const world = start(options);
  const { volume, admin, fs } = world;
  admin.createPfs({ link: "/second" });
  world.kept = [0, 1].map((id) => {
    const own = mountPfs(volume, id);
    const directory = own.create(own.root, "work", { type: "directory" });
    const work = new Workload(own, id + 1, { directory, maxSize: 70_000 }).run(60);
    for (let i = 0; i < 300; i++) own.create(own.root, `gone${i}`, { type: "fifo" });
    own.commit();
    for (let i = 0; i < 300; i++) if (i % 9) own.unlink(own.root, `gone${i}`);
    const { tid } = admin.takeSnapshot(id, { link: `/kept${id}` });
    work.run(40);
    return { id, tid };
  });
  for (const name of "abc") put(fs, name, seeded(5).bytes(100_000));
  volume.commit();
  return world;
}

let afterStep = () => {};

function finish(steps) {
  for (let count = 1;; count++) {
    const { done, value } = steps.next();
    if (done) return value;
    afterStep(count);
  }
}

const pruned = ({ admin }) => finish(admin.prune(0, { keep: admin.linkedSnapshots("/") }));
const spread = ({ volume, admin }) => {
  const { allocator } = volume.inodes.txn;
  allocator.avoid(volume.media.members[0]);
  for (const zone of [8, 9, 10, 11]) allocator.close(zone);
  finish(admin.reblock("all"));
  allocator.avoid(undefined);
  assert.equal(admin.listVolumes()[1].usedBlocks, 4);
};

/** `outcome` must be what an undisturbed run leaves. `spare` devices come after the members. */
const CASES = {
  "prune": { run: (admin) => pruned({ admin }), outcome: storedBytes },
  "rebalance": {
    prepare: pruned,
    run: (admin) => finish(admin.rebalance("all")),
    outcome: (_, admin) => finish(admin.rebalance("all")).deletedNodes,
  },
  "reblock": {
    prepare({ volume }) {
      for (const zone of [8, 9, 10, 11]) volume.inodes.txn.allocator.close(zone);
      put(volume.mount(), "large", new Uint8Array(20_000).fill(1));
      for (let i = 0; i < 99; i++) put(volume.mount(), `small${i}`, "x");
    },
    run: (admin) => finish(admin.reblock("all")),
    outcome: freeBlocks,
  },
  "reblock of a full file system": {
    options: { size: 72 * MiB },
    prepare({ fs, admin }) {
      const names = fill(fs, seeded(1), [1_000_000]);
      for (const name of names.filter((_, i) => i % 4 > 0 || i > 40)) fs.unlink(fs.root, name);
      admin.takeSnapshot(0);
      pruned({ admin });
    },
    run: (admin) => finish(admin.reblock(0, { fill: 90 })),
    outcome: (volume) => volume.mount().statfs().available >= 8 * MiB,
    expected: true,
    isLarge: true,
  },
  "dedup": { run: (admin) => finish(admin.dedup(0)), outcome: storedBytes },
  "volume-add": {
    spare: 1,
    run: (admin, devices) => admin.listVolumes().length === 1 && admin.addVolume(devices[1]),
    outcome: (volume) => [freeBlocks(volume), volume.check().problems],
  },
  "volume-del": {
    options: { volumes: 3 },
    prepare: spread,
    run: (admin) => admin.listVolumes().length === 3 && finish(admin.removeVolume(1)),
    outcome: (volume, admin) => [admin.listVolumes().map(({ id }) => id), volume.check().problems],
  },
  "pfs-destroy": {
    destroys: 1,
    run: (admin) => admin.listPfs().length > 1 && finish(admin.destroyPfs(1, "/second")),
    outcome: (volume) => [storedBytes(volume), volume.mount().lookup(1, "second")],
  },
  "version-upgrade": {
    options: { version: 1, volumes: 2 },
    run: (admin) => admin.upgradeVersion(7),
    outcome: (volume) => volume.media.members.map(({ device }) => readHeader(device).vol_version),
    expected: [7, 7],
  },
};

for (
  const [name, { options, prepare, run, outcome, spare = 0, ...rest }] of Object.entries(CASES)
) {
  const title = `a power cut during ${name} loses nothing, and a second run finishes`;
  Deno.test(title, { ignore: rest.isLarge && !soak }, () => {
    const world = populate(options);
    prepare?.(world);
    world.volume.commit();
    const base = [
      ...world.devices,
      ...Array.from({ length: spare }, () => new SparseDevice(64 * MiB)),
    ];
    const stateOf = (volume) =>
      world.kept.filter(({ id }) => id !== rest.destroys).map(({ id, tid }) => {
        const fs = mountPfs(volume, id);
        return [{ ...treeOf(fs), "/second": undefined }, treeAt(fs, tid)];
      });
    const open = (devices, readOnly) =>
      openHammer(devices.filter((one) => readHeader(one)), { clock: world.clock, readOnly });
    const attempt = (devices) => {
      const volume = open(devices);
      // A large file system commits on the way, so these small ones are made to.
      afterStep = (count) => count % 8 === 0 && volume.commit();
      try {
        run(administer(volume), devices);
      } finally {
        afterStep = () => {};
      }
      return volume;
    };
    const before = stateOf(world.volume);
    const whole = powered(base.map((device) => device.clone()));
    const undisturbed = attempt(whole.devices);
    const [{ calls }, flushes] = [whole, [...whole.flushes]];
    const expected = outcome(undisturbed, administer(undisturbed));
    assert.ok(calls > 5, `${calls} writes`);
    if ("expected" in rest) assert.deepEqual(expected, rest.expected);

    const random = seeded(calls);
    const cuts = soak
      ? Array.from({ length: calls }, (_, i) => i + 1)
        .filter((at) => !rest.isLarge || at % 100 === 0 || flushes.includes(at))
      : [1 + random.int(calls)];
    for (const cutAt of cuts) {
      const context = `cut at ${cutAt} of ${calls}`;
      const devices = base.map((device) => device.clone());
      assert.throws(() => attempt(powered(devices, cutAt).devices), /power/, context);
      const found = open(devices, true);
      assert.deepEqual(stateOf(found), before, context);
      assertClean(found, context);
      const again = attempt(powered(devices).devices);
      assert.deepEqual(outcome(again, administer(again)), expected, context);
      assert.deepEqual(stateOf(again), before, context);
      assertClean(again, context);
    }
    if (soak) console.log(`${name}: ${cuts.length} cuts in ${calls} writes`);
  });
}
