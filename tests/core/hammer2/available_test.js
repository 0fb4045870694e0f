/** What `statfs` shows as available can be written, and what is kept back is what DragonFly needs. */
import assert from "node:assert/strict";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { createVolume, openVolume } from "../../../core/formats.ts";
import { classOf } from "../../../core/hammer2/ondisk/freemap_leaf.ts";
import { BlockType, SEGMENT_BYTES } from "../../../core/hammer2/ondisk/layout.ts";
import { KiB, MiB } from "../../../core/base/size.ts";
import { seeded } from "../../support/random.js";
import { assertClean } from "../../support/workload.js";
import { FILLINGS, fillUp } from "./filling.js";

const NOISE = seeded(1).bytes(MiB);

function newVolume(size) {
  const device = new SparseDevice(size);
  const volume = createVolume([device], { dedup: false });
  volume.commit();
  return { device, volume, fs: volume.mount() };
}

function assertAvailableFits(volume, fs) {
  const { available } = fs.statfs();
  const ino = fs.create(fs.root, "rest", { type: "file" });
  for (let at = 0; at < available; at += 50_000) {
    fs.write(ino, at, NOISE.subarray(0, Math.min(50_000, available - at)));
    if (at % 2_000_000 === 0) volume.commit();
  }
  // Nor is it much less than what fits.
  assert.throws(() => [0, 1].forEach((i) => fs.write(ino, available + i * MiB, NOISE)), {
    code: "ENOSPC",
  });
  assertClean(volume);
}

for (const size of [24, 32, 64]) {
  Deno.test(`all that an empty ${size} MiB shows as available can be written`, () => {
    const { volume, fs } = newVolume(size * MiB);
    assertAvailableFits(volume, fs);
  });
}

for (const [bytes, keptEvery] of [[16_000, 2], [16_000, 7], [30_000, 3], [3000, 20]]) {
  Deno.test(`available can be written among files of ${bytes} bytes, 1 in ${keptEvery} kept`, () => {
    const { device, volume, fs } = newVolume(48 * MiB);
    fs.statfs();
    fillUp(fs, [bytes]).forEach((name, i) => i % keptEvery && fs.unlink(fs.root, name));
    volume.cleanup();
    for (const readOnly of [false, true]) {
      assert.deepEqual(openVolume([device.clone()], { readOnly }).mount().statfs(), fs.statfs());
    }
    assertAvailableFits(volume, fs);
  });
}

Deno.test("nothing is available in emergency mode", () => {
  const { volume, fs } = newVolume(64 * MiB);
  volume.setEmergencyMode(true);
  assert.equal(fs.statfs().available, 0);
});

/** The whole free blocks in the segments that DragonFly would use for a block type. */
function roomFor(volume, type) {
  let room = 0;
  for (let at = 0; at < volume.info().size; at += SEGMENT_BYTES) {
    const segment = volume.txn.freemap.segment(at);
    if (segment.class === classOf(type)) room += segment.countWholeBytes();
  }
  return room;
}

for (const [name, fill] of Object.entries(FILLINGS)) {
  Deno.test(`a file system full of ${name} has what DragonFly needs to delete`, () => {
    const { volume } = newVolume(48 * MiB);
    fill(volume);
    volume.commit();
    assert.ok(volume.header.allocator_free > 4 * MiB);
    assert.ok(roomFor(volume, BlockType.inode) >= MiB);
    assert.ok(roomFor(volume, BlockType.indirect) >= MiB);
  });
}

Deno.test("a large file system keeps a twentieth free", () => {
  const { volume, fs } = newVolume(2 ** 47);
  const { free, available } = fs.statfs();
  assert.ok(free - available > volume.header.allocator_size / 20);
  assert.ok(available > 0.94 * free);
});

Deno.test("the garbage of attribute changes does not take what DragonFly needs", () => {
  const { volume, fs } = newVolume(32 * MiB);
  const { ino } = fs.lookup(fs.root, fillUp(fs, [60 * KiB])[0]);
  for (let uid = 0; uid < 400; uid++) {
    fs.setAttributes(ino, { uid });
    volume.commit();
    assert.ok(volume.header.allocator_free > 2 * MiB, `change ${uid}`);
  }
});
