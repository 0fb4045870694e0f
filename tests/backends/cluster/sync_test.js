import assert from "node:assert/strict";
import { isDeepStrictEqual } from "node:util";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { ForwardingDevice } from "../../../core/device/device.ts";
import { FaultDevice } from "../../../core/device/fault_device.ts";
import { createVolume, openVolume } from "../../../core/formats.ts";
import { noLeftovers, syncPfs, syncSteps } from "../../../core/hammer2/mirror/sync.ts";
import { finish } from "../../../core/base/steps.ts";
import { seeded } from "../../support/random.js";
import { assertClean, readAll, treeOf, Workload } from "../../support/workload.js";
import { clusterOf, get, MiB, put, SOAK } from "./support.js";

/** It outlives its volumes, and counts what they read. */
class Disk extends ForwardingDevice {
  bytesRead = 0;

  constructor(size = 512 * MiB) {
    super(new SparseDevice(size));
  }
  read(offset, into) {
    this.bytesRead += into.length;
    super.read(offset, into);
  }
  close() {}
}

function slaveOf(master, { device = new Disk(), type, ...options } = {}) {
  const volume = createVolume([device], { label: [], ...options });
  volume.createPfs("DATA", { clusterId: clusterOf(master), type });
  return volume;
}

const newMaster = (options, device = new Disk()) => createVolume([device], options);
const follow = (slave, from, options) => syncPfs(slave, "DATA", { from, ...options });

function assertSame(slave, master, context) {
  assert.deepEqual(treeOf(slave.mount("DATA")), treeOf(master.mount("DATA")), context);
  assertClean(slave, context);
}

function fill(fs, files, bytes, seed = 1) {
  const random = seeded(seed);
  for (let i = 0; i < files; i++) put(fs, `big${i}`, random.bytes(bytes));
}

Deno.test("a slave follows random edits, whatever the check code and the compression", () => {
  const modes = [{}, { check: "disabled", compress: "none" }, { check: "sha192" }, {
    check: "crc32",
  }];
  for (let seed = 0; seed < (SOAK ? 60 : modes.length); seed++) {
    const master = newMaster(modes[seed % modes.length]);
    const slave = slaveOf(master, { type: seed % 2 ? "SOFT_SLAVE" : "SLAVE" });
    const workload = new Workload(master.mount(), seed, { maxSize: 70_000 });
    for (const [round, steps] of [3, 150, 1, 10, 60].entries()) {
      workload.run(steps);
      if (round === 3) master.cleanup();
      assert.equal(follow(slave, master).snapshot, undefined);
      assert.deepEqual(treeOf(slave.mount()), workload.expected(), `seed ${seed}`);
      if (round === 2) slave.cleanup();
    }
    assertClean(slave, `seed ${seed}`);
    assert.deepEqual(slave.mount().stat(1), master.mount().stat(1));
    assert.deepEqual(follow(slave, master), { changed: false, blocks: 0, bytes: 0 });
  }
});

Deno.test("when the master's tree changes shape, only the new blocks are read", () => {
  const master = newMaster();
  const [slave, fs] = [slaveOf(master), master.mount()];
  const ino = put(fs, "grows", "");
  const random = seeded(2);
  let [blocks, files] = [0, 0];
  // Past 4 and 128, a level of indirect blocks is added.
  for (const next of [4, 5, 128, 129, 140]) {
    const added = next - blocks;
    for (; blocks < next; blocks++) fs.write(ino, blocks * 65536, random.bytes(2000));
    for (; files < next; files++) put(fs, `file${files}`, "x");
    assert.ok(follow(slave, master).blocks <= 2 * added + 8, `at ${next}`);
  }
  fs.truncate(ino, 3 * 65536);
  for (let i = 2; i < files; i++) fs.unlink(fs.root, `file${i}`);
  assert.ok(follow(slave, master).blocks <= 4);
  assertSame(slave, master);
});

const DIRECTORIES = SOAK ? 100 : 50;

Deno.test(`after one file changes among ${DIRECTORIES},000, a sync reads under 1% of the tree`, () => {
  const [theirs, ours] = [new Disk(1024 * MiB), new Disk(1024 * MiB)];
  const master = newMaster({}, theirs);
  const fs = master.mount();
  let ino;
  for (let d = 0; d < DIRECTORIES; d++) {
    const directory = fs.create(fs.root, `d${d}`, { type: "directory" });
    for (let f = 0; f < 1000; f++) {
      const made = fs.create(directory, `f${f}`, { type: "file" });
      if (d === 37 && f === 570) ino = made;
    }
  }
  const first = follow(slaveOf(master, { device: ours }), master);
  assert.ok(first.blocks > 1000 * DIRECTORIES);
  fs.write(ino, 0, seeded(1).bytes(5000));
  master.commit();

  theirs.bytesRead = ours.bytesRead = 0;
  const slave = openVolume([ours]);
  const { blocks } = follow(slave, openVolume([theirs], { readOnly: true }));
  assert.ok(blocks <= 5, `${blocks} blocks`);
  assert.ok(theirs.bytesRead + ours.bytesRead < first.bytes / 100);
  assert.deepEqual(readAll(slave.mount(), ino), readAll(fs, ino));
});

Deno.test("a power cut leaves the slave at the old state or the new, and it catches up", () => {
  const master = newMaster();
  const workload = new Workload(master.mount(), 5, { maxSize: 20_000 }).run(25);
  const base = new SparseDevice(64 * MiB);
  follow(slaveOf(master, { device: base }), master);
  const states = [workload.expected(), workload.run(12).expected()];
  const count = new FaultDevice(base.clone());
  follow(openVolume([count]), master);
  const calls = count.writes + count.flushes;
  const seen = new Set();
  for (let cut = calls; cut > 0; cut -= SOAK || cut > calls - 6 ? 1 : 5) {
    for (let seed = 0; seed < (cut >= calls - 1 ? 6 : 1); seed++) {
      const disk = base.clone();
      const device = new FaultDevice(disk, { seed, powerCutAt: cut });
      assert.throws(() => follow(openVolume([device]), master), { code: "EIO" });
      const slave = openVolume([disk]);
      const found = treeOf(slave.mount());
      const index = states.findIndex((state) => isDeepStrictEqual(state, found));
      assert.ok(index >= 0, `cut ${cut}`);
      seen.add(index);
      assertClean(slave, `cut ${cut}`);
      follow(slave, master);
      assertSame(slave, master, `cut ${cut}`);
    }
  }
  assert.equal(seen.size, 2);
});

Deno.test("an interrupted sync goes on where it was, unless the slave's volume has changed", () => {
  const master = newMaster();
  fill(master.mount(), 4, 3 * MiB);
  for (const isDisturbed of [false, true]) {
    const [slave, leftovers] = [slaveOf(master), noLeftovers()];
    const steps = syncSteps(slave, "DATA", { from: master }, leftovers);
    for (let i = 0; i < 5; i++) assert.ok(!steps.next().done);
    steps.return();
    assert.deepEqual(treeOf(slave.mount()), {});
    if (isDisturbed) slave.cleanup();
    const { bytes } = finish(syncSteps(slave, "DATA", { from: master }, leftovers));
    assert.equal(bytes > 12 * MiB, isDisturbed, `${bytes}`);
    assertSame(slave, master);
  }
});

Deno.test("edits and cleanups of both volumes during a sync do not disturb it", () => {
  const master = newMaster({ compress: "none", check: "disabled" });
  const slave = slaveOf(master);
  fill(master.mount(), 3, 3 * MiB);
  const expected = treeOf(master.mount());
  let round = 0;
  for (const _ of syncSteps(slave, "DATA", { from: master })) {
    for (const [volume, name] of [[master, "DATA"], [slave, "LOCAL"]]) {
      volume.cleanup();
      fill(volume.mount(name), 3, MiB, ++round + 1);
    }
  }
  assert.ok(round > 4);
  assert.deepEqual(treeOf(slave.mount()), expected);
  assertClean(slave);
});

Deno.test("blocks that another process has reused are noticed, even without check codes", () => {
  for (const check of ["disabled", "xxhash64"]) {
    const disk = new Disk();
    const master = newMaster({ compress: "none", check }, disk);
    put(master.mount(), "file", seeded(1).bytes(200_000));
    const slave = slaveOf(master);
    master.commit();
    const steps = syncSteps(slave, "DATA", { from: openVolume([disk], { readOnly: true }) });
    steps.next();
    put(master.mount(), "file", "");
    master.cleanup();
    put(master.mount(), "file", seeded(2).bytes(200_000));
    master.commit();
    assert.throws(() => finish(steps), { code: "EAGAIN" }, check);
    assert.deepEqual(treeOf(slave.mount()), {});
  }
});

Deno.test("a slave that is too small stays as it was, and one with garbage makes room", () => {
  const master = newMaster();
  const slave = slaveOf(master, { device: new Disk(32 * MiB) });
  const { available } = slave.mount().statfs();
  for (let seed = 1; seed <= 4; seed++) {
    fill(master.mount(), 1, Math.floor(available * 0.4), seed);
    follow(slave, master);
  }
  const before = treeOf(slave.mount());
  put(master.mount(), "more", seeded(9).bytes(available));
  assert.throws(() => follow(slave, master), { code: "ENOSPC" });
  assert.deepEqual(treeOf(slave.mount()), before);
  master.mount().unlink(1, "more");
  fill(master.mount(), 1, Math.floor(available * 0.4), 10);
  follow(slave, master);
  assertSame(slave, master);
});

Deno.test("data that the master shares stays shared", () => {
  const master = newMaster();
  const bytes = seeded(1).bytes(MiB);
  for (let i = 0; i < 10; i++) put(master.mount(), `copy${i}`, bytes);
  const slave = slaveOf(master);
  const { free } = slave.info();
  follow(slave, master);
  assert.ok(free - slave.info().free < 2 * MiB);
  assertSame(slave, master);
});

Deno.test("damage in the master stops a sync, and a full one mends a damaged slave", () => {
  const [theirs, ours] = [new Disk(64 * MiB), new Disk(64 * MiB)];
  const master = newMaster({}, theirs);
  const ino = put(master.mount(), "file", seeded(1).bytes(5000));
  const slave = slaveOf(master, { device: ours });
  follow(slave, master);
  const damage = (disk, volume) => {
    const { tree } = volume.txn;
    const [data] = tree.children(tree.find(volume.findPfs("DATA").chain, 0, ino));
    disk.write(data.offset, new Uint8Array(8));
  };
  damage(ours, slave);
  assert.equal(slave.check().clean, false);
  assert.equal(follow(slave, master, { full: true }).blocks, 2);
  assertSame(slave, master);
  damage(theirs, master);
  assert.throws(() => follow(slave, master, { full: true }), /fails its xxhash64 check/);
  assertClean(slave);
});

Deno.test("a slave on its master's device shares the blocks, and keeps its state", () => {
  const volume = newMaster({ check: "disabled", compress: "none" });
  volume.createPfs("COPY", { clusterId: clusterOf(volume) });
  const workload = new Workload(volume.mount("DATA"), 3, { maxSize: 70_000 });
  for (let round = 0; round < 3; round++) {
    const expected = workload.run(30).expected();
    assert.deepEqual(syncPfs(volume, "COPY"), { changed: true, blocks: 0, bytes: 0 });
    workload.run(30);
    volume.cleanup();
    assert.deepEqual(treeOf(volume.mount("COPY")), expected);
  }
  syncPfs(volume, "COPY");
  syncPfs(volume, "COPY");
  const { mirror_tid } = volume.header;
  syncPfs(volume, "COPY");
  assert.equal(volume.header.mirror_tid, mirror_tid, "it settles");
  assert.throws(() => volume.promotePfs("COPY"), /'DATA' is that cluster's master; demote it/);
  assertClean(volume);
});

Deno.test("a slave is read-only, and a file that is open in it outlives its deletion", () => {
  const master = newMaster();
  const content = seeded(1).bytes(100_000);
  const [open, other] = ["open", "other"].map((name) => put(master.mount(), name, content));
  const slave = slaveOf(master);
  const fs = slave.mount();
  follow(slave, master);
  assert.ok(fs.readOnly && fs.follows);
  assert.throws(() => put(fs, "new", ""), { code: "EROFS", message: /'DATA' is a SLAVE/ });
  fs.retain(open);
  for (const name of ["open", "other"]) master.mount().unlink(1, name);
  follow(slave, master);
  slave.cleanup();
  fill(slave.mount("LOCAL"), 2, MiB);
  assert.deepEqual(readAll(fs, open), content);
  assert.throws(() => fs.stat(other), { code: "ENOENT" });
  assert.equal(fs.statfs().files, 1);
  fs.release(open);
  assert.throws(() => fs.stat(open), { code: "ENOENT" });
  assertClean(slave);
});

Deno.test("after a switch of masters, every member follows by reading only what is new", () => {
  const old = newMaster();
  const [heir, third] = [slaveOf(old), slaveOf(old)];
  fill(old.mount(), 50, 3000);
  for (const slave of [heir, third]) follow(slave, old);
  put(old.mount(), "last", "words");
  old.demotePfs("DATA");
  assert.throws(() => put(old.mount(), "late", ""), { code: "EROFS" });
  follow(heir, old);
  heir.promotePfs("DATA");
  put(heir.mount(), "big7", "rewritten");
  put(heir.mount(), "first", "words");
  for (const slave of [old, third]) {
    const { blocks, snapshot } = follow(slave, heir);
    assert.ok(blocks <= 6 && snapshot === undefined, `${blocks} ${snapshot}`);
    assertSame(slave, heir);
  }
  assertClean(heir);
});

Deno.test("what a failed-over master alone had is kept, and no slave goes back to it", () => {
  const old = newMaster();
  const [heir, third] = [slaveOf(old), slaveOf(old)];
  put(old.mount(), "file", "common");
  follow(heir, old);
  heir.promotePfs("DATA");
  put(heir.mount(), "file", "the heir's");
  put(old.mount(), "file", "never sent");
  follow(third, heir);
  assert.throws(() => follow(third, old), /superseded by a promotion/);
  old.demotePfs("DATA", { type: "SOFT_SLAVE" });
  const { snapshot } = follow(old, heir);
  assert.match(snapshot, /^DATA\.diverged\./);
  assert.equal(get(old.mount(snapshot), "file"), "never sent");
  assertSame(old, heir);
});

Deno.test("a slave is not emptied by an older or another master, unless forced", () => {
  const disk = new SparseDevice(64 * MiB);
  const master = newMaster({}, disk);
  master.commit();
  const restored = openVolume([disk.clone()]);
  put(master.mount(), "file", "precious");
  const slave = slaveOf(master);
  follow(slave, master);
  assert.throws(() => follow(slave, restored), /at an older commit/);
  assert.throws(() => follow(slave, slaveOf(master, { type: "MASTER" })), /is not the master/);
  assert.throws(() => follow(slave, slaveOf(master)), /has no master/);
  assert.throws(() => follow(slave, newMaster(), { source: "DATA" }), /not in the cluster/);
  assert.throws(() => follow(master, slave), /is a MASTER; only a SLAVE/);
  const { snapshot } = follow(slave, restored, { force: true });
  assert.equal(get(slave.mount(snapshot), "file"), "precious");
  assertSame(slave, restored);
});

Deno.test("two masters take no writes, and a cache or a soft master is refused", () => {
  const disk = new Disk();
  let volume = newMaster({}, disk);
  const clusterId = clusterOf(volume);
  for (const type of ["CACHE", "SOFT_MASTER", "DUMMY", "SLAVE"]) {
    volume.createPfs(type, { type, clusterId });
  }
  for (const type of ["CACHE", "SOFT_MASTER"]) {
    assert.throws(() => volume.mount(type), { code: "ENOTSUP" });
    assert.throws(() => syncPfs(volume, type), { code: "ENOTSUP" });
  }
  assert.throws(() => volume.promotePfs("DUMMY", { force: true }), /no whole copy/);
  assert.throws(() => volume.demotePfs("SLAVE"), /no MASTER/);
  // As DragonFly can make it.
  volume.createPfs("RIVAL", { clusterId });
  volume.replacePfs("RIVAL", (root) => root.inode.pfs_type = 6);
  volume = openVolume([disk]);
  for (const name of ["DATA", "RIVAL"]) {
    assert.throws(() => put(volume.mount(name), "file", ""), /one of several masters/);
  }
  assert.throws(() => syncPfs(volume, "SLAVE"), /several masters \(DATA, RIVAL\)/);
  volume.demotePfs("RIVAL");
  put(volume.mount("DATA"), "file", "again");
  assertClean(volume);
});
