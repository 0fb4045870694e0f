import assert from "node:assert/strict";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { createVolume, openVolume } from "../../../core/formats.ts";
import { checkDevices } from "../../../core/hammer2/check/check.ts";
import { Segment } from "../../../core/hammer2/ondisk/freemap_leaf.ts";
import { chooseHeader, readHeaderCopies } from "../../../core/hammer2/ondisk/header.ts";
import { BlockType, HEADER_SPACING } from "../../../core/hammer2/ondisk/layout.ts";
import { planRepair } from "../../../core/repair.ts";
import { GiB, MiB } from "../../../core/base/size.ts";
import { editBlock, editHeader, findBlock } from "../hammer2/surgery.js";
import { assertFsckAccepts, makefs } from "../../interop/judges.js";
import { loadFixture } from "../../support/fixture.js";
import { withImageFiles } from "../../support/hammer_judges.js";
import { aloneAndJudged } from "../../support/peers.js";
import { seeded } from "../../support/random.js";
import { assertClean, Workload } from "../../support/workload.js";
import { assertRefused, assertRepairs, contentsOf, cutEverywhere } from "./support.js";

function makeImage(...sizes) {
  const devices = sizes.map((size) => new SparseDevice(size));
  const volume = createVolume(devices);
  const work = new Workload(volume.mount(), 5, { maxSize: 70_000 }).run(60);
  volume.snapshot("DATA", "SNAP");
  work.run(30);
  volume.commit();
  return devices;
}

const [[small], [large]] = [makeImage(64 * MiB), makeImage(7 * GiB)];
const contents = contentsOf([small]);

const header = (change) => (device) => editHeader(device, change);
const isType = (type) => ({ ref }) => ref.type === BlockType[type];
const edit = (match, change) => (device) =>
  editBlock(device, (block) => match(block) && (change(block), true));
const wipe = (match) => (device) =>
  device.zero(findBlock(device, (block) => match(block) && block.ref.offset), 512);
const all = (...plants) => (device) => plants.forEach((plant) => plant(device));
const newest = (device) => chooseHeader(device, readHeaderCopies(device)).slot;
const spoil = (age, at) => (device) => {
  const slots = readHeaderCopies(device).length;
  device.write((newest(device) - age + slots) % slots * HEADER_SPACING + at, Uint8Array.of(0x5a));
};
const isData = ({ inode }) => inode && new TextDecoder().decode(inode.nameBytes) === "DATA";
const miscount = edit(isType("indirect"), ({ ref }) => ref.data_count++);

function damaged(plant, device = large) {
  plant(device = device.clone());
  return device;
}

const DAMAGE = {
  "a zeroed freemap leaf": [wipe(isType("freemap_leaf")), "freemap"],
  "no freemap": [header((h) => h.freemap_blockset.fill(0)), "freemap"],
  "noise in place of the freemap": [
    header((h) => h.freemap_blockset = seeded(1).bytes(512)),
    "freemap",
  ],
  "live blocks marked as free": [
    edit(isType("freemap_leaf"), ({ page }) => {
      for (let i = 0; i < 256; i++) new Segment(page, i * 128).reset(true);
    }),
    "freemap",
  ],
  "a freemap that lags": [header((h) => h.freemap_tid--), "freemap"],
  "the counts of space": [header((h) => h.allocator_size = h.allocator_free = 5), "freemap"],
  "an older header": [spoil(1, 100), "header"],
  "the newest header, past its first two sectors": [spoil(0, 2100), "freemap", "header"],
  "an indirect block's totals": [miscount, "counter"],
  "a PFS's totals and its pfs_inum": [
    edit(isData, ({ ref, inode }) => {
      ref.inode_count = 1;
      inode.pfs_inum = 1025;
    }),
    "counter",
  ],
};

for (const [name, [plant, ...kinds]] of Object.entries(DAMAGE)) {
  Deno.test(`HAMMER2: repair mends ${name}`, () => {
    const device = damaged(plant);
    assert.notDeepEqual(checkDevices([device]).problems, []);
    assertRepairs([device], contents, kinds);
  });
}

Deno.test("HAMMER2: repair restores the only header, if its first two sectors are whole", () => {
  assertRepairs([damaged(spoil(0, 30_000), small)], contents, ["freemap", "header"]);
  assert.throws(() => planRepair([damaged(spoil(0, 600), small)]), /no valid volume header/);
});

Deno.test("HAMMER2: repair says when a header may have held the last commit", () => {
  const plan = planRepair([damaged(spoil(0, 600))]);
  assert.match(plan.actions[0].message, /if it held a later commit, that one is lost/);
  assert.deepEqual(plan.apply().problems, []);
});

Deno.test("HAMMER2: repair mends the headers and the freemap of several volumes", () => {
  const devices = makeImage(3 * GiB, 3 * GiB);
  devices[1].zero(0, 4096);
  devices[0].write(HEADER_SPACING * (1 - newest(devices[0])) + 9, Uint8Array.of(1));
  wipe(isType("freemap_leaf"))(devices[0]);
  assertRepairs(devices.toReversed(), contents, ["freemap", "header"]);
});

aloneAndJudged(
  "HAMMER2: an image from makefs is repaired",
  (name, isJudged, options) =>
    Deno.test(name, options, () => {
      const device = loadFixture("makefs-lz4-xxhash64");
      const before = contentsOf([device]);
      const isLarge = ({ ref }) => ref.type === BlockType.indirect && ref.radix >= 14;
      all(edit(isLarge, ({ ref }) => ref.leaf_count++), wipe(isType("freemap_leaf")))(device);
      assertRepairs([device], before, ["freemap", "counter"]);
      if (!isJudged) return;
      withImageFiles(device, (image) => {
        assertFsckAccepts(image);
        assert.match(makefs("B", image), /ERR\(00\)->allocated 0\n/);
      });
    }),
);

Deno.test("HAMMER2: a power cut at any write of a repair loses nothing", () => {
  const plant = all(miscount, wipe(isType("freemap_leaf")));
  const isReadable = (device, context) => assert.deepEqual(contentsOf([device]), contents, context);
  assert.ok(cutEverywhere(damaged(plant, small), contents, isReadable) > 10);
  assert.ok(cutEverywhere(damaged(all(plant, spoil(2, 9))), contents, isReadable) > 30);
  assert.ok(cutEverywhere(damaged(spoil(0, 2100), small), contents) > 5);
  assert.ok(cutEverywhere(damaged(spoil(0, 2100)), contents) > 5);
});

Deno.test("HAMMER2: a rebuild that is cut short leaves a freemap that is safe to write by", () => {
  const leak = header((h) => h.allocator_free -= 16384);
  cutEverywhere(damaged(leak, small), contents, (device, context) => {
    const volume = openVolume([device.clone()]);
    const fs = volume.mount("DATA");
    fs.write(fs.create(1, "new", { type: "file" }), 0, seeded(1).bytes(MiB));
    volume.cleanup();
    assertClean(volume, context);
  });
});

Deno.test("HAMMER2: repair writes nothing while the tree hides what is in use", () => {
  assertRefused([damaged(all(wipe(isType("freemap_leaf")), (device) => {
    const pristine = findBlock(large.clone(), (b) => isType("indirect")(b) && b.ref.offset);
    device.zero(pristine, 512);
  }))]);
});

Deno.test("HAMMER2: repair works around a damaged file, and says that it stays so", () => {
  const plan = planRepair([damaged(all(header((h) => h.freemap_tid--), wipe(isType("data"))))]);
  assert.ok(plan.unrepairable.length > 0 && plan.unrepairable.every(({ path }) => path));
  assert.deepEqual(plan.apply().problems, plan.unrepairable);
});
