import assert from "node:assert/strict";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { createVolume, openVolume } from "../../../core/formats.ts";
import { hammer2 } from "../../../core/hammer2/format.ts";
import { ChunkState, FreemapLeaf } from "../../../core/hammer2/ondisk/freemap_leaf.ts";
import { Freemap } from "../../../core/hammer2/engine/freemap.ts";
import { readHeader, sealHeader } from "../../../core/hammer2/ondisk/header.ts";
import { BlockType } from "../../../core/hammer2/ondisk/layout.ts";
import { assemble } from "../../../core/hammer2/ondisk/media.ts";
import { GiB, KiB, MiB } from "../../../core/base/size.ts";
import { fill } from "../../support/engine_suite.js";
import { seeded } from "../../support/random.js";
import { assertClean, treeOf, Workload } from "../../support/workload.js";
import { findBlock } from "./surgery.js";

Deno.test("64 MiB loses no space in 50 rounds of fill, delete and cleanup", () => {
  const device = new SparseDevice(64 * MiB);
  createVolume([device]).commit();
  const { free } = openVolume([device]).info();
  for (let round = 0; round < 50; round++) {
    const volume = openVolume([device]);
    const fs = volume.mount();
    const { bytes, names } = fill(fs, round);
    assert.ok(bytes > 30 * MiB, `round ${round} stored ${bytes}`);
    for (const name of names) fs.unlink(fs.root, name);
    volume.cleanup();
    // The three inodes that remain lie in one chunk at first, and in two or three later.
    assert.ok(volume.info().free >= free - 32 * KiB, `round ${round}`);
    assertClean(volume);
  }
});

Deno.test("cleanup harms no snapshot, and no header that recovery may fall back to", () => {
  const device = new SparseDevice(8 * GiB);
  const volume = createVolume([device]);
  const work = new Workload(volume.mount(), 5).run(300);
  const kept = work.expected();
  volume.snapshot("DATA", "kept");
  for (let round = 0; round < 12; round++) {
    work.run(30);
    if (round % 4 === 1) assert.ok(volume.cleanup().freedBytes > 0);
    volume.commit();
    for (let slot = 0; slot < 4; slot++) {
      const alone = device.clone();
      const header = readHeader(device, slot);
      sealHeader(header);
      for (let other = 0; other < 4; other++) alone.write(other * 2 * GiB, header.page.bytes);
      assertClean(openVolume([alone], { readOnly: true }), `round ${round}, header ${slot}`);
    }
  }
  assert.deepEqual(treeOf(volume.mount("kept")), kept);
  const before = volume.info().free;
  volume.deletePfs("kept");
  assert.equal(volume.cleanup().freedBytes > 0, true);
  assert.ok(volume.info().free > before);
});

Deno.test("a damaged newest header falls back to the one before, with a warning", () => {
  const device = new SparseDevice(3 * GiB);
  const volume = createVolume([device]);
  volume.commit();
  volume.mount().create(1, "new", { type: "fifo" });
  volume.commit();
  device.write(2 * GiB + 100, Uint8Array.of(0xaa));
  const reopened = openVolume([device], { readOnly: true });
  assert.match(reopened.warnings[0], /header 1 fails its CRC; using header 0/);
  assert.deepEqual(treeOf(reopened.mount()), {});
});

Deno.test("a full file system with a snapshot can still delete the snapshot, and then works", () => {
  const volume = createVolume([new SparseDevice(32 * MiB)]);
  const fs = volume.mount();
  volume.commit();
  fs.write(fs.create(1, "first", { type: "file" }), 0, seeded(1).bytes(6 * MiB));
  volume.snapshot("DATA", "holder");
  fill(fs, 1);
  fs.unlink(1, "first");
  const again = () =>
    fs.write(fs.create(1, "again", { type: "file" }), 0, seeded(2).bytes(5 * MiB));
  assert.throws(again, { code: "ENOSPC" });
  if (fs.lookup(1, "again")) fs.unlink(1, "again");
  volume.deletePfs("holder");
  again();
  assertClean(volume);
});

Deno.test("small writes that wait in memory have their space, however scattered it is", () => {
  const volume = createVolume([new SparseDevice(32 * MiB)]);
  const fs = volume.mount();
  volume.commit();
  const random = seeded(1);
  const names = [];
  assert.throws(() => {
    for (;;) {
      const ino = fs.create(1, names[names.push(`f${names.length}`) - 1], { type: "file" });
      fs.write(ino, 0, random.bytes(16 * KiB));
    }
  }, { code: "ENOSPC" });
  names.slice(0, -1).forEach((name, i) => i % 2 && fs.unlink(1, name));
  volume.cleanup();
  assert.throws(() => {
    for (let i = 0;; i++) {
      const ino = fs.create(1, `g${i}`, { type: "file" });
      for (let at = 0; at < 60_000; at += 5000) fs.write(ino, at, random.bytes(5000));
    }
  }, { code: "ENOSPC" });
  assert.ok(fs.statfs().free > 4 * MiB);
  assert.equal(fs.statfs().available, 0);
  fs.write(fs.create(1, "small", { type: "file" }), 0, random.bytes(16 * KiB));
  assertClean(volume);
});

Deno.test("one small file at a time, each by a new writer, shares chunks", () => {
  const device = new SparseDevice(64 * MiB);
  createVolume([device]).commit();
  const { free } = openVolume([device]).info();
  for (let i = 0; i < 64; i++) {
    const volume = openVolume([device]);
    const fs = volume.mount();
    fs.write(fs.create(1, `f${i}`, { type: "file" }), 0, seeded(i).bytes(1000));
    volume.commit();
  }
  const volume = openVolume([device]);
  volume.cleanup();
  assert.ok(free - volume.info().free < 64 * 6 * KiB);
  assertClean(volume);
});

Deno.test("the freemap grows nodes for more than four leaves, and cleanup works in passes", () => {
  const device = new SparseDevice(2 ** 47);
  createVolume([device]).commit();
  const leaves = [1, 2, 3, 4, 5, 255, 256, 300, 600, 900, 1200, 70_000, 131_071];
  for (const index of leaves) {
    const { media, best: { header } } = assemble([device]);
    const freemap = new Freemap(media, header);
    freemap.mark(index * GiB + 8 * MiB, 65536, BlockType.data);
    freemap.write(header.freemap_tid = ++header.mirror_tid);
    sealHeader(header);
    device.write(0, header.page.bytes);
  }
  const volume = openVolume([device]);
  assertClean(volume);
  assert.ok(findBlock(device, ({ ref }) => ref.keybits === 46));
  const last = findBlock(
    device,
    ({ ref, page }) => ref.key === 131_071 * GiB && ref.keybits === 30 && page,
  );
  const leaf = new FreemapLeaf(volume.header, 131_071, last.bytes);
  assert.equal(leaf.segment(2).state(0), ChunkState.allocated);
  assert.deepEqual(volume.cleanup(200 * KiB), { freedBytes: leaves.length * 65536, passes: 3 });
  assertClean(volume);
});

for (const version of [1, 2]) {
  Deno.test(`a full version ${version} file system grows into its device`, () => {
    const device = new SparseDevice(32 * MiB);
    const volume = createVolume([device], { version });
    volume.commit();
    fill(volume.mount(), 1);
    const before = treeOf(volume.mount());
    assert.equal(volume.grow(), false);
    device.resize(5 * GiB + 3 * MiB);
    device.write(4 * GiB, seeded(1).bytes(65536));
    assert.deepEqual(openVolume([device], { readOnly: true }).check().problems, []);
    assert.equal(volume.grow(), true);
    const reopened = openVolume([device]);
    assert.equal(reopened.info().size, 5 * GiB);
    assert.deepEqual(treeOf(reopened.mount()), before);
    const fs = reopened.mount();
    fs.write(fs.create(1, "more", { type: "file" }), 0, seeded(2).bytes(20 * MiB));
    assert.deepEqual(reopened.check().problems, []);
  });
}

Deno.test("the size that the format asks for holds the files that it was asked about", () => {
  for (const [count, size] of [[20_000, 10], [2000, 9000], [40, 700_000]]) {
    const needed = count * hammer2.footprint("file", "f19999", size);
    const volume = createVolume([new SparseDevice(hammer2.sizeFor(needed))], { dedup: false });
    const [fs, bytes] = [volume.mount(), seeded(1).bytes(size)];
    for (let i = 0; i < count; i++) fs.write(fs.create(1, `f${i}`, { type: "file" }), 0, bytes);
    assertClean(volume);
  }
});

Deno.test("with eagerCleanup, rewriting a file holds little memory", () => {
  const device = new SparseDevice(GiB);
  const fs = createVolume([device], { eagerCleanup: true }).mount();
  const ino = fs.create(1, "churn", { type: "file" });
  for (let i = 0; i < 120; i++) fs.write(ino, 0, seeded(i).bytes(MiB));
  assert.ok([...device.extents()].reduce((sum, { length }) => sum + length, 0) < 48 * MiB);
});
