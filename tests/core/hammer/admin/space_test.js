/** What pruning, reblocking, rebalancing and deduplicating remove, and what they leave. */
import assert from "node:assert/strict";
import { SparseDevice } from "../../../../backends/devices/sparse.ts";
import { administer } from "../../../../core/hammer/admin/admin.ts";
import { crc32, crc32c } from "../../../../core/codec/wasm.ts";
import { openHammer } from "../../../../core/hammer/format.ts";
import { Key } from "../../../../core/hammer/ondisk/key.ts";
import { RecordType } from "../../../../core/hammer/ondisk/layout.ts";
import { KiB, MiB } from "../../../../core/base/size.ts";
import { finish } from "../../../../core/base/steps.ts";
import { asOf, put, soak, textOf } from "../support.js";
import { judgeHammer } from "../../../support/hammer_judges.js";
import { peers } from "../../../support/peers.js";
import { seeded } from "../../../support/random.js";
import { assertClean, treeOf, Workload } from "../../../support/workload.js";
import { DAY, fill, freeBlocks, inPieces, start, storedBytes, treeAt } from "./support.js";

const SIZES = [200, 3000, 7000, 40_000, 300_000, 2_500_000];

Deno.test("fill, delete, prune and reblock bring the free big-blocks back", () => {
  for (const sizes of soak ? [SIZES, [10], [6000], [3_000_000]] : [SIZES]) {
    const { volume, fs, admin } = start({ size: (soak ? 200 : 104) * MiB });
    const before = freeBlocks(volume);
    const names = fill(fs, seeded(1), sizes);
    assert.ok(freeBlocks(volume) <= 2);
    for (const name of names) fs.unlink(fs.root, name);
    admin.takeSnapshot(0);
    finish(admin.prune(0));
    finish(admin.reblock(0));
    assert.ok(freeBlocks(volume) >= before - 2, `${sizes}: ${freeBlocks(volume)} of ${before}`);
    assertClean(volume);
  }
});

Deno.test("a full file system with a hole in every big-block gets its space back", () => {
  for (
    const [sizes, every] of soak
      ? [[SIZES, 2], [SIZES, 5], [[50], 2], [[5000], 3]]
      : [[[200_000], 3]]
  ) {
    const { volume, fs, admin } = start({ size: (soak ? 200 : 104) * MiB });
    const names = fill(fs, seeded(2), sizes);
    finish(admin.dedup(0));
    finish(admin.rebalance(0));
    const [full, stored] = [freeBlocks(volume), storedBytes(volume)];
    for (const name of names.filter((_, i) => i % every === 0)) fs.unlink(fs.root, name);
    const tree = treeOf(fs);
    finish(admin.prune(0, { everything: true }));
    const freed = (stored - storedBytes(volume)) / (8 * MiB);
    finish(admin.rebalance(0));
    finish(admin.reblock(0));
    const gained = freeBlocks(volume) - full;
    assert.ok(
      freed > 1 && gained >= Math.max(Math.floor(freed) - 1, 1),
      `${sizes}: ${gained} of ${freed}`,
    );
    assert.deepEqual(treeOf(fs), tree);
    assertClean(volume);
  }
});

Deno.test("a snapshot's figure is what removing it and pruning frees, also after dedup", () => {
  const { volume, devices, fs, admin } = start();
  const directory = fs.create(fs.root, "work", { type: "directory" });
  const work = new Workload(fs, 3, { directory, maxSize: 100_000 });
  for (let i = 0; i < 5; i++) {
    work.run(60);
    put(fs, "twin", seeded(i % 2).bytes(50_000));
    for (const name of ["own1", "own2"]) put(fs, name, seeded(10 + i).bytes(40_000));
    admin.takeSnapshot(0);
  }
  work.run(30);
  put(fs, "own1", ""), put(fs, "own2", "");
  assert.ok(finish(admin.dedup(0)).sharedRecords >= 20);
  const figures = finish(admin.snapshotSpace(0));
  finish(admin.prune(0));
  assert.deepEqual(finish(admin.snapshotSpace(0)), figures);
  for (const [i, { tid, heldBytes, freedBytes }] of figures.entries()) {
    const freed = (withLater) => {
      const copy = openHammer(devices.map((device) => device.clone()));
      const other = administer(copy);
      if (withLater) other.takeSnapshot(0), finish(other.prune(0));
      const before = storedBytes(copy);
      other.removeSnapshot(0, tid);
      finish(other.prune(0));
      // Less the record of the snapshot itself.
      return before - storedBytes(copy) - 128;
    };
    assert.deepEqual([freed(false), freed(true)], [freedBytes, heldBytes], `snapshot ${i}`);
    assert.ok(heldBytes > 48 * KiB && freedBytes === (i === 4 ? 0 : heldBytes));
  }
  assertClean(volume);
});

/** One version of a file every ten minutes. Returns their TIDs. */
function versions({ volume, fs, pass }, count, each = () => {}) {
  return Array.from({ length: count }, (_, i) => {
    pass(600);
    put(fs, "file", `version ${i}`);
    const tid = volume.synctid();
    // A snapshot has a later TID of its own.
    return each(i)?.tid ?? tid;
  });
}

function readable(fs, tids) {
  return tids.flatMap((tid, i) => {
    const ino = fs.lookup(fs.root, `file${asOf(tid)}`)?.ino;
    return ino && textOf(fs, `/file${asOf(tid)}`) === `version ${i}` ? i : [];
  });
}

Deno.test("prune keeps the snapshots, what follows the last, and prune-min's worth", () => {
  const warnings = [];
  const world = start({ onWarning: (message) => warnings.push(message) });
  const { fs, admin } = world;
  const tids = versions(world, 12, (i) => i % 3 === 2 && i < 9 && admin.takeSnapshot(0));
  assert.equal(readable(fs, tids).length, 12);
  assert.deepEqual(warnings, []);

  admin.updatePfs(0, { pruneMinSeconds: 3000 });
  const dry = finish(admin.prune(0, { dryRun: true }));
  assert.equal(readable(fs, tids).length, 12);
  const { records, bytes } = finish(admin.prune(0));
  assert.deepEqual([records, bytes], [dry.records, dry.bytes]);
  assert.deepEqual(readable(fs, tids), [2, 5, 6, 7, 8, 9, 10, 11]);
  assert.deepEqual(warnings.map((line) => tids.indexOf(BigInt(/0x\w+/.exec(line)))), [0, 1, 3, 4]);

  admin.updatePfs(0, { pruneMinSeconds: 0 });
  finish(admin.prune(0, { keep: [{ tid: tids[6], timeUs: 0 }] }));
  assert.deepEqual(readable(fs, tids), [2, 5, 6, 8, 9, 10, 11]);
  assert.equal(finish(admin.prune(0, { everything: true })).removedSnapshots, 3);
  assert.deepEqual([readable(fs, tids), admin.listSnapshots(0)], [[11], []]);
});

Deno.test("without a snapshot, prune removes nothing", () => {
  const world = start();
  const tids = versions(world, 3);
  assert.equal(finish(world.admin.prune(0)).horizon, 0n);
  assert.deepEqual(readable(world.fs, tids), [0, 1, 2]);
});

Deno.test("a rule keeps the last state of each interval, and leaves other ages alone", () => {
  const world = start();
  const { fs, admin, clock, pass } = world;
  pass(3600 - clock() / 1e6 % 3600 - 300);
  // Version i is made 5 + 10i minutes after a full hour.
  const tids = versions(world, 30, (i) => i === 13 && admin.takeSnapshot(0));
  pass(600);
  finish(admin.prune(0, { rules: [{ from: 3600, to: 4 * 3600, every: 1800 }] }));
  const expected = [0, 1, 2, 3, 4, 5, 8, 11, 13, 14, 17, 20, 23, 24, 25, 26, 27, 28, 29];
  assert.deepEqual(readable(fs, tids), expected);
  const prune = (...rules) => finish(admin.prune(0, { rules }));
  assert.throws(() => prune({ from: 3600, to: DAY, every: 7000 }), /multiples of 'every'/);
  const first = { from: 3600, to: DAY, every: 1800 };
  assert.throws(
    () => prune(first, { from: 7200, to: 2 * DAY, every: 3600 }),
    /rule 2: it must start/,
  );
});

Deno.test("rebalance packs a tree of three levels, and stops and resumes like the others", () => {
  const { volume, devices, fs, admin } = start();
  for (let i = 0; i < 9000; i++) fs.create(fs.root, `n${i}`, { type: "symlink", target: `${i}` });
  volume.commit();
  for (let i = 0; i < 9000; i++) if (i % 8) fs.unlink(fs.root, `n${i}`);
  const tree = treeOf(fs);
  const sum = (reports, key) => reports.reduce((total, report) => total + report[key], 0);
  const depth = () => volume.inodes.txn.tree.seek(Key.FIRST).path.length;
  const whole = finish(admin.prune(0, { everything: true, dryRun: true }));
  const pieces = inPieces((pace) => admin.prune(0, { ...pace, everything: true }), 40);
  assert.ok(pieces.length > 3);
  assert.deepEqual([sum(pieces, "records"), depth()], [whole.records, 3]);

  const passes = inPieces((pace) => admin.rebalance(0, pace), 40);
  const { scannedNodes, deletedNodes, changedNodes } = finish(admin.rebalance(0));
  assert.ok(passes.length > 3 && sum(passes, "deletedNodes") > 200);
  // 2,252 records, at 52 in a leaf, and the root.
  assert.ok(scannedNodes <= 46, `${scannedNodes}`);
  assert.deepEqual([deletedNodes, changedNodes, depth()], [0, 0, 2]);
  const moves = inPieces((pace) => admin.reblock(0, pace), 10);
  assert.ok(moves.length > 3);
  assert.equal(sum(moves, "records"), 2252);
  assert.deepEqual(treeOf(fs), tree);
  assertClean(volume);
  if (peers) judgeHammer(devices);
});

/** Other bytes with the same CRC32C: they differ by a multiple of its polynomial. */
function colliding(bytes, at) {
  const other = bytes.slice();
  [0xf1, 0x76, 0xec, 0x05, 0x01].forEach((bits, i) => other[at + i] ^= bits);
  assert.equal(crc32c(other), crc32c(bytes));
  return other;
}

Deno.test("dedup shares equal bytes and never equal CRCs, and reblock keeps them shared", () => {
  const { volume, devices, fs, admin } = start();
  const block = seeded(4).bytes(16 * KiB);
  [block, colliding(block, 0), colliding(block, 99)].forEach((bytes, i) => {
    for (const copy of "abc") put(fs, `${i}${copy}`, bytes);
  });
  const [tree, before] = [treeOf(fs), storedBytes(volume)];
  assert.equal(finish(admin.dedup(0, { simulate: true })).allocatedBytes, 16 * KiB);
  const report = finish(admin.dedup(0));
  assert.deepEqual([report.sharedRecords, report.allocatedBytes, report.crcCollisions], [
    6,
    48 * KiB,
    6,
  ]);
  assert.equal(storedBytes(volume), before - 96 * KiB);
  assert.equal(finish(admin.dedup(0)).sharedRecords, 0);

  volume.inodes.txn.allocator.close(10);
  assert.equal(finish(admin.reblock(0, { kinds: ["data"] })).movedRecords, 9);
  assert.equal(storedBytes(volume), before - 96 * KiB);
  assert.deepEqual(treeOf(fs), tree);
  if (peers) judgeHammer(devices);
  put(fs, "0a", "changed");
  finish(admin.prune(0, { everything: true }));
  assert.equal(treeOf(fs)["/0b"], tree["/0b"]);
  assertClean(volume);
});

Deno.test("dedup finds the same in little memory, and across stops", () => {
  const results = [{}, { memory: 16 * KiB }, { memory: 16 * KiB, steps: 30 }].map(
    ({ memory, steps }) => {
      const { volume, fs, admin } = start();
      for (let i = 0; i < 1500; i++) put(fs, `f${i}`, `the text of ${i % 700}`.padEnd(32));
      const estimate = finish(admin.dedup(0, { memory, simulate: true }));
      assert.deepEqual([estimate.referencedBytes, estimate.allocatedBytes], [48_000, 22_400]);
      const reports = inPieces((pace) => admin.dedup(0, { ...pace, memory }), steps ?? Infinity);
      assert.equal(reports.length > 1, steps !== undefined);
      assert.equal(estimate.passes > 3, memory !== undefined);
      return [
        reports.reduce((sum, { sharedRecords }) => sum + sharedRecords, 0),
        storedBytes(volume),
      ];
    },
  );
  assert.deepEqual(results, Array(3).fill([800, results[0][1]]));
  assert.throws(() => finish(start({ version: 4 }).admin.dedup(0)), /version 5/);
});

Deno.test("after an upgrade a full reblock converts the CRCs, but not that of damaged data", () => {
  const { volume, fs, admin } = start({ version: 6 });
  put(fs, "good", seeded(1).bytes(40_000));
  const bad = put(fs, "bad", seeded(2).bytes(16 * KiB));
  volume.commit();
  const eachBlock = (visit) =>
    volume.inodes.store.scanAll(Key.FIRST, Key.LAST, (record) => {
      if (record.rec_type === RecordType.DATA) {
        visit(record, volume.inodes.store.readUnverified(record));
      }
    });
  eachBlock(({ obj_id, data_offset }) => {
    if (obj_id === BigInt(bad)) {
      volume.media.write(volume.media.addressOf(data_offset), new Uint8Array(9));
    }
  });
  admin.upgradeVersion(7);
  const kinds = () => {
    const found = [];
    eachBlock(({ data_crc }, data) => found.push([crc32(data), crc32c(data)].indexOf(data_crc)));
    return found;
  };
  assert.deepEqual(kinds(), [0, 0, 0, -1]);
  finish(admin.reblock(0));
  assert.deepEqual(kinds(), [1, 1, 1, -1]);
  assert.throws(() => textOf(fs, "/bad"), /CRC/);
});

Deno.test("a volume leaves only if the others can take what it holds", () => {
  const { volume, devices, fs, admin } = start({ size: 80 * MiB });
  const second = new SparseDevice(80 * MiB);
  admin.addVolume(second);
  const names = fill(fs, seeded(6), [2_000_000]);
  const { tid } = admin.takeSnapshot(0);
  const tree = treeOf(fs);
  const writes = volume.counters.diskWrite;
  assert.throws(() => finish(admin.removeVolume(1)), /needs \d+ MiB, and the other volumes have/);
  assert.throws(() => finish(admin.removeVolume(0)), /root volume/);
  assert.equal(volume.counters.diskWrite, writes);

  const third = new SparseDevice(120 * MiB);
  assert.equal(admin.addVolume(third).id, 2);
  const left = second.clone();
  finish(admin.removeVolume(1));
  assert.deepEqual([treeOf(fs), treeAt(fs, tid)], [tree, tree]);
  assertClean(volume);
  if (peers) judgeHammer([third, devices[0]]);
  assert.throws(() => openHammer([devices[0].clone()]), /volume 2 .* is missing/);
  assert.throws(() => admin.addVolume(left), /holds a HAMMER file system/);
  assert.throws(() => admin.addVolume(new SparseDevice(9 * MiB)), /a volume needs 17 MiB/);
  assert.equal(admin.addVolume(new SparseDevice(17 * MiB)).id, 1);
  fs.unlink(fs.root, names[0]);
  assertClean(volume);
});
