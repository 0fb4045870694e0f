import assert from "node:assert/strict";
import { DeviceError } from "../../../core/fs/errors.ts";
import { FaultDevice } from "../../../core/device/fault_device.ts";
import { checkDevices } from "../../../core/hammer/check/check.ts";
import { openHammer } from "../../../core/hammer/format.ts";
import { RecordType, Zone } from "../../../core/hammer/ondisk/layout.ts";
import { planRepair } from "../../../core/repair.ts";
import { MiB } from "../../../core/base/size.ts";
import { cloned, makeImage } from "../hammer/check_image.js";
import {
  editHeader,
  editLayer1,
  editLayer2,
  findRecord,
  flip,
  layersAt,
  mediaOf,
  nodesOf,
} from "../hammer/surgery.js";
import { judgeHammer } from "../../support/hammer_judges.js";
import { peers } from "../../support/peers.js";
import { seeded } from "../../support/random.js";
import { assertRefused, assertRepairs, contentsOf, cutEverywhere, SOAK } from "./support.js";

const { devices: original, ids } = makeImage({ files: 40 });
const contents = contentsOf(original);
/** The blockmap's two big-blocks come first, then the FIFO's one, then the records'. */
const [LAYER2, FIFO, RECORDS] = [8 * MiB, 16 * MiB, 24 * MiB];

const header = (change) => (devices) => editHeader(devices, change);
const zero = (address, length) => (devices) => mediaOf(devices).zero(address, length);
const all = (...plants) => (devices) => plants.forEach((plant) => plant(devices));
const lowAppend = (devices) => editLayer2(devices, RECORDS + 8 * MiB, (e) => e.append_off = 0);

function damaged(plant, devices = original) {
  plant(devices = cloned(devices));
  return devices;
}

const DAMAGE = {
  "an append offset within live data": [lowAppend, "blockmap"],
  "a leaked big-block": [(d) => editLayer2(d, 112 * MiB, (e) => e.zone = Zone.META), "blockmap"],
  "a flipped bit in each layer": [(d) => {
    flip(d, layersAt(d, RECORDS).second() + 9);
    flip(d, layersAt(d, 0).first + 11);
  }, "blockmap"],
  "both layers zeroed": [zero(0, 16 * MiB), "blockmap"],
  "noise in the second layer": [
    (d) => mediaOf(d).write(LAYER2, seeded(1).bytes(40_000)),
    "blockmap",
  ],
  "a first layer that leads into the tree": [
    (d) => editLayer1(d, 0, (e) => e.phys_offset += BigInt(16 * MiB)),
    "blockmap",
  ],
  "a header that has lost the blockmap": [header((h) => h.blockmap(4).phys_offset = 0n), "header"],
  "a zone without its offsets": [header((h) => h.blockmap(Zone.META).next_offset = 0n), "header"],
  "the header's CRC": [([device]) => device.write(156, Uint8Array.of(1, 2, 3)), "header"],
  "every counter": [
    header((h) => {
      h.vol0_stat_bigblocks = h.vol0_stat_freebigblocks = h.vol0_stat_inodes = 999;
      h.vol0_next_tid -= 20n;
    }),
    "counter",
  ],
  "a zeroed FIFO": [zero(FIFO, 8 * MiB), "fifo"],
  "a FIFO pointer outside it": [header((h) => h.blockmap(Zone.UNDO).first_offset = 0n), "fifo"],
  "idle sectors of the FIFO": [zero(FIFO + MiB, 1500), "fifo"],
};

for (const [name, [plant, ...kinds]] of Object.entries(DAMAGE)) {
  Deno.test(`HAMMER: repair mends ${name}`, () => {
    const devices = damaged(plant);
    assert.equal(checkDevices(devices).clean, false);
    assertRepairs(devices, contents, kinds);
    if (peers && SOAK) judgeHammer(devices);
  });
}

Deno.test("HAMMER: repair rebuilds the blockmap of three volumes, in any version", () => {
  for (const version of SOAK ? [1, 2, 3, 4, 5, 6, 7] : [3]) {
    const { devices } = makeImage({ version, sizes: [64 * MiB, 32 * MiB, 32 * MiB], files: 5 });
    const volume = openHammer(devices);
    const fs = volume.mount();
    fs.write(fs.create(1, "wide", { type: "file" }), 0, new Uint8Array(18 * MiB).fill(1));
    volume.commit();
    const before = contentsOf(devices);
    const media = mediaOf(devices);
    for (const { id, base } of media.members) media.zero(base, (id ? 8 : 16) * MiB);
    editHeader(devices, (header) => header.vol_count = 2, 2);
    assertRepairs(devices, before, ["blockmap", "header"]);
    if (peers) judgeHammer(devices);
  }
});

/** A commit that was cut short after its UNDO records, with a synced write in REDO records. */
function crashed() {
  for (let cut = 1;; cut++) {
    const [device] = cloned(original);
    const faulty = new FaultDevice(device);
    const volume = openHammer([faulty], { fsyncMode: 2 });
    const fs = volume.mount();
    for (const seed of [1, 2, 3]) {
      fs.write(ids["/notes"], 0, seeded(seed).bytes(100));
      fs.fsync(ids["/notes"]);
    }
    const expected = contentsOf([device]);
    fs.unlink(ids["/a"], "big");
    faulty.inject({ powerCutAt: cut, seed: cut });
    assert.throws(() => volume.commit(), DeviceError);
    const isHalfDone = [...nodesOf(mediaOf(device))][0].node.mirror_tid >
      mediaOf(device).header.vol0_next_tid;
    if (isHalfDone) return { devices: [device], expected };
  }
}

Deno.test("HAMMER: after a crash, repair mends the blockmap before it replays anything", () => {
  const { devices, expected } = crashed();
  assertRepairs(cloned(devices), expected, ["recovery"]);
  const broken = damaged(zero(LAYER2 + 96, 64), devices);
  assertRepairs(cloned(broken), expected, ["blockmap", "recovery"]);
  assert.ok(cutEverywhere(broken[0], expected) > 10);
});

Deno.test("HAMMER: a power cut at any write of a repair loses nothing", () => {
  const plant = all(lowAppend, zero(0, 4096), DAMAGE["every counter"][0], zero(FIFO + MiB, 1024));
  const isReadable = (device, context) => assert.deepEqual(contentsOf([device]), contents, context);
  assert.ok(cutEverywhere(damaged(plant)[0], contents, isReadable) > 10);
  assert.ok(cutEverywhere(damaged(zero(FIFO, 8 * MiB))[0], contents) > 10);
});

Deno.test("HAMMER: repair writes nothing while the tree hides what is in use", () => {
  const leaf = [...nodesOf(mediaOf(original))][1];
  assertRefused(damaged(all(lowAppend, zero(leaf.address, 512))));
  assertRefused(damaged(header((h) => h.vol0_btree_root = leaf.offset)));
  assertRefused(damaged(header((h) => h.setUndoBlock(0, 0n))));
});

Deno.test("HAMMER: repair works around a damaged file, and says that it stays so", () => {
  const { address } = findRecord(original, ({ record }) => record.rec_type === RecordType.DATA);
  const plan = planRepair(damaged(all(lowAppend, (devices) => flip(devices, address))));
  assert.deepEqual(plan.unrepairable.map(({ path }) => path), ["/a/big"]);
  assert.deepEqual(plan.apply().problems, plan.unrepairable);
});
