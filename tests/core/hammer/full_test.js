/** What a full HAMMER still allows, and the room that it leaves DragonFly's kernel. */
import assert from "node:assert/strict";
import { FileFlag } from "../../../core/fs/flags.ts";
import { openHammer } from "../../../core/hammer/format.ts";
import { mirrorCopy } from "../../../core/hammer/mirror/streams.ts";
import { NODE_BYTES, Zone } from "../../../core/hammer/ondisk/layout.ts";
import { KiB, MiB } from "../../../core/base/size.ts";
import { finish } from "../../../core/base/steps.ts";
import { fill, mountPfs, start, treeAt } from "./admin/support.js";
import { Recorder } from "../../support/power_cuts.js";
import { seeded } from "../../support/random.js";
import { assertClean, readAll, treeOf } from "../../support/workload.js";
import { inoOf, put, setUp, textOf } from "./support.js";

const SIZE = 64 * MiB;

/** Leaves `bytes` in the open big-blocks of nodes and metadata, as a long life would. */
function useUpMetadata({ inodes: { txn } }, bytes) {
  const { allocator } = txn;
  txn.commit();
  txn.force(() => {
    for (const zone of [Zone.BTREE, Zone.META]) {
      while (allocator.room(zone) > bytes) {
        allocator.free(zone, allocator.allocate(zone, NODE_BYTES), NODE_BYTES);
      }
    }
  });
  txn.commit();
  // Otherwise the holes would be gathered again.
  txn.reclaim = undefined;
}

/** A file system with files to delete, whose data zones are full. */
function filled(count) {
  const made = start({ size: SIZE });
  const { fs } = made;
  const inos = Array.from({ length: count }, (_, i) => put(fs, `small${i}`, "x".repeat(100)));
  inos.forEach((ino, i) => fs.link(ino, fs.root, `twin${i}`));
  put(fs, "large", "y".repeat(40_000));
  fs.create(fs.root, "empty", { type: "directory" });
  fs.create(fs.root, "locked", { type: "file", flags: FileFlag.uchg });
  fill(fs, seeded(1), [2 * MiB]);
  return { ...made, inos };
}

Deno.test("changes of attributes leave the reserve for deleting", () => {
  const { volume, fs, admin, inos } = filled(500);
  const { tid } = admin.takeSnapshot(0);
  const before = treeAt(fs, tid);
  useUpMetadata(volume, 1200 * KiB);
  const changes = [
    (ino, i) => fs.setAttributes(ino, { mode: i % 0o777 }),
    (ino, i) => fs.truncate(ino, 100 + i),
  ];
  for (const change of changes) {
    assert.throws(() => {
      for (let i = 0; i < 100; i++, fs.commit()) inos.forEach((ino) => change(ino, i));
    }, { code: "ENOSPC" });
  }
  fs.commit();
  inos.forEach((ino, i) => (fs.unlink(fs.root, `twin${i}`), fs.truncate(ino, 0)));
  assert.deepEqual(treeAt(fs, tid), before);
  assertClean(volume);
});

Deno.test("deleting works when even the reserve is used up", () => {
  const { volume, fs, admin, inos, pass } = filled(300);
  useUpMetadata(volume, 100 * KiB);
  const { allocator } = volume.inodes.txn;
  const room = allocator.room(Zone.META);
  pass(60);
  inos.forEach((ino, i) => {
    fs.unlink(fs.root, `twin${i}`);
    fs.truncate(ino, 10);
    if (i % 10 === 0) fs.commit();
  });
  assert.equal(fs.stat(fs.root).mtimeUs, fs.now());
  assert.deepEqual([fs.stat(inos[7]).nlink, textOf(fs, "/small7")], [1, "x".repeat(10)]);
  fs.rmdir(fs.root, "empty");
  fs.setAttributes(inoOf(fs, "/locked"), { flags: 0 });
  const large = inoOf(fs, "/large");
  fs.truncate(large, 20_000);
  fs.commit();
  assert.equal(allocator.room(Zone.META), room);
  assert.ok(volume.check().clean);

  for (const { name } of [...fs.readdir(fs.root)]) if (name !== "large") fs.unlink(fs.root, name);
  finish(admin.prune(0, { everything: true }));
  finish(admin.reblock(0));
  fs.truncate(large, 30_000);
  assert.equal(textOf(fs, "/large"), "y".repeat(20_000) + "\0".repeat(10_000));
  assertClean(volume);
});

Deno.test("truncating needs no new node, wherever in its leaf an inode lies", () => {
  const { volume, fs } = start({ size: SIZE });
  const inos = Array.from({ length: 2000 }, (_, i) => put(fs, `f${i}`, "x".repeat(100)));
  put(fs, "large", "y".repeat(40_000));
  useUpMetadata(volume, 8 * KiB);
  for (const ino of inos) fs.truncate(ino, 10), fs.setAttributes(ino, { mtimeUs: 1 });
  assert.equal(textOf(fs, "/f1999"), "x".repeat(10));
  assert.ok(volume.check().clean);
});

Deno.test("removing names that a snapshot holds finds room by packing the B-Tree", () => {
  const { volume, fs, admin, inos } = filled(3000);
  const { tid } = admin.takeSnapshot(0);
  const { reclaim } = volume.inodes.txn;
  useUpMetadata(volume, 200 * KiB);
  volume.inodes.store.freedBytes = 0;
  volume.inodes.txn.reclaim = reclaim;
  inos.forEach((_, i) => fs.unlink(fs.root, `twin${i}`));
  assert.deepEqual([inos[9], fs.asOf(inos[9], tid)].map((ino) => fs.stat(ino).nlink), [1, 2]);
  assertClean(volume);
});

Deno.test("a mirror follows deletions without room, and a power cut among them does no harm", async () => {
  const { volume, devices, admin, inos } = filled(100);
  const slave = start();
  const { id } = slave.admin.createPfs({ slave: true, sharedUuid: admin.pfsStatus(0).sharedUuid });
  const mirror = (from) => mirrorCopy({ volume: from, pfs: 0 }, { volume: slave.volume, pfs: id });
  await mirror(volume);
  useUpMetadata(volume, 100 * KiB);
  const recorder = new Recorder(devices);
  const cramped = openHammer(recorder.devices);
  cramped.inodes.txn.reclaim = undefined;
  const fs = cramped.mount();
  inos.forEach((ino, i) => (fs.unlink(fs.root, `twin${i}`), fs.truncate(ino, 0)));
  fs.commit();
  const seen = new Set();
  for (const { survivors, context } of recorder.cuts(1, (at) => !recorder.log[at + 1]?.write)) {
    const after = openHammer(survivors);
    assertClean(after, context);
    const { size, nlink } = after.mount().stat(inos[50]);
    seen.add(`${size} ${nlink}`);
  }
  assert.deepEqual([...seen], ["100 2", "0 1"]);
  await mirror(cramped);
  const { size, nlink } = mountPfs(slave.volume, id).stat(inos[50]);
  assert.deepEqual([size, nlink], [0, 1]);
  assertClean(slave.volume);
});

Deno.test("deleting without room never changes a snapshot, be it only a link", () => {
  for (const isLink of [false, true]) {
    const { volume, fs, admin } = start({ size: SIZE });
    const inos = Array.from({ length: 20 }, (_, i) => put(fs, `f${i}x`, "kept"));
    const { tid } = admin.takeSnapshot(0, { link: "/snap" });
    if (isLink) admin.removeSnapshot(0, tid);
    const before = treeAt(fs, tid);
    fill(fs, seeded(1), [2 * MiB]);
    useUpMetadata(volume, 100 * KiB);
    assert.throws(() => fs.truncate(inos[0], 0), { code: "ENOSPC", message: /remove a snapshot/ });
    for (let i = 1; i < inos.length; i++) fs.unlink(fs.root, `f${i}x`), fs.commit();
    assert.deepEqual(treeAt(fs, tid), before);
    fs.unlink(fs.root, "snap");
    admin.removeSnapshot(0, tid);
    fs.truncate(inos[0], 0);
    assertClean(volume);
  }
});

Deno.test("what is deleted without history comes back by itself, and history stays", () => {
  for (const how of ["option", "flag"]) {
    const { volume, fs } = start({ size: SIZE + 24 * MiB, noHistory: how === "option" });
    put(fs, "old", "first");
    const tid = volume.synctid();
    if (how === "flag") put(fs, "old", "second");
    if (how === "flag") fs.setAttributes(fs.root, { flags: FileFlag.nohistory });
    const names = fill(fs, seeded(1), [256 * KiB]);
    for (const name of names.filter((_, i) => i % 2)) fs.unlink(fs.root, name);
    const [kept, data] = [treeOf(fs), seeded(2).bytes(10 * MiB)];
    assert.deepEqual(readAll(fs, put(fs, "new", data)), data);
    fs.unlink(fs.root, "new");
    assert.deepEqual({ ...treeOf(fs), "": kept[""] }, { ...kept, "": kept[""] });
    assert.equal(readAll(fs, fs.asOf(inoOf(fs, "/old"), tid)).length, "first".length);
    assertClean(volume);
  }
});

Deno.test("a new file system warns if DragonFly's kernel may find it full", () => {
  const warnings = (size) => setUp({}, size).volume.warnings.filter((one) => /full/.test(one));
  assert.match(warnings(200 * MiB)[0], /total 1\d\d MiB.* 168 MiB .* 368 MiB /);
  assert.deepEqual(warnings(512 * MiB), []);
});
