/** The protocol: what is on the wire, what is refused, and what an interruption leaves. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { FaultDevice } from "../../../core/device/fault_device.ts";
import { createVolume, openVolume } from "../../../core/formats.ts";
import { timers } from "../../../core/hammer/mirror/link.ts";
import { SharedReader } from "../../../core/hammer/mirror/shared.ts";
import {
  mirrorCopy,
  mirrorDump,
  mirrorRead,
  mirrorWrite,
} from "../../../core/hammer/mirror/streams.ts";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { MiB } from "../../../core/base/size.ts";
import { finish } from "../../../core/base/steps.ts";
import { seeded } from "../../support/random.js";
import { treeOf, Workload } from "../../support/workload.js";
import {
  assertMirrors,
  At,
  encode,
  feed,
  framesOf,
  isRecord,
  rename,
  Site,
  SOAK,
  streamOf,
  Type,
} from "./support.js";

/** A master with some commits, and what it showed after each. */
function history(commits, steps = 12) {
  const master = Site.create();
  const work = new Workload(master.fs, 1, { maxSize: 70_000 });
  const states = new Map([[1n, undefined], [master.volume.synctid(), {}]]);
  for (let i = 0; i < commits; i++) {
    work.run(steps);
    states.set(master.volume.synctid(), master.tree());
  }
  return { master, work, states };
}

async function pair() {
  const master = Site.create();
  const slave = master.newSlave();
  master.write("a", "one");
  await mirrorCopy(master, slave);
  return { master, slave, beginTid: slave.status.syncEndTid + 1n };
}

Deno.test("frames have DragonFly's order, sizes and CRCs", async () => {
  const { master } = await pair();
  master.write("big", seeded(1).bytes(MiB + 70_000));
  const frames = framesOf(await streamOf(master));
  assert.match(frames.map(({ type }) => type).join(""), /^221+47$/);
  const sizes = [...frames.slice(0, 2), ...frames.slice(-2)].map(({ body }) => body.length + 16);
  assert.deepEqual(sizes, [316, 316, 24, 24]);
  assert.equal(frames[1].body.readBigUInt64LE(At.endTid), master.status.syncEndTid);
  assert.equal(Math.max(...frames.map(({ body }) => body.length)), 64 + 65536);
  const idle = framesOf(await streamOf(master, { beginTid: master.status.syncEndTid + 1n }));
  assert.deepEqual(idle.map(({ type }) => type), [Type.PFSD, Type.PFSD, Type.IDLE, Type.TERM]);
});

Deno.test("an increment skips what has not changed", async () => {
  const master = Site.create();
  const { fs } = master;
  for (let i = 0; i < 3000; i++) fs.create(fs.root, `${i}`, { type: "file" });
  const beginTid = master.volume.synctid() + 1n;
  master.write("1500", "changed");
  const counts = {};
  for await (const { type } of mirrorDump(mirrorRead(master, { beginTid }))) {
    counts[type] = (counts[type] ?? 0) + 1;
  }
  assert.equal(counts.record, 2);
  assert.ok(counts.skip >= 2 && counts.pass < 200, JSON.stringify(counts));
});

Deno.test("a master, another uuid, a gap and HAMMER2 are refused, and nothing changes", async () => {
  const { master, slave, beginTid } = await pair();
  const twin = Site.create({ sharedUuid: master.status.sharedUuid });
  await assert.rejects(mirrorCopy(master, twin), /is a master/);
  await assert.rejects(feed(twin, await streamOf(master)), /is a master/);
  assert.deepEqual(twin.tree(), {});
  await assert.rejects(mirrorCopy(twin, Site.create({ slave: true })), /different shared-uuids/);
  const volume = createVolume([new SparseDevice(64 * MiB)]);
  await assert.rejects(mirrorCopy({ volume, pfs: 0 }, slave), /only HAMMER/);

  const before = slave.tree();
  master.write("lost", "x");
  const late = master.volume.synctid() + 1n;
  master.write("b", "y");
  const frames = framesOf(await streamOf(master, { beginTid: late }));
  await assert.rejects(feed(slave, encode(frames)), /begins too late/);
  // DragonFly does not say where it begins, but its PASS frames give it away.
  frames[1].body.writeBigUInt64LE(1n, At.beginTid);
  await assert.rejects(feed(slave, encode(frames)), /begins too late/);
  assert.deepEqual([slave.tree(), slave.status.syncEndTid], [before, beginTid - 1n]);
  slave.assertSound();
});

Deno.test("a stream that is played again, or an older one, does no harm", async () => {
  const { master, slave } = await pair();
  const old = await streamOf(master);
  master.write("a", "two");
  const full = await streamOf(master);
  await feed(slave, Buffer.concat([old, full, full, old]));
  assertMirrors(slave, master);
  slave.assertSound();
});

Deno.test("a cut or damaged stream leaves a whole state, and the next run goes on", async () => {
  const { master, states } = history(8);
  const stream = await streamOf(master, { splitBytes: 60_000 });
  const [random, reached] = [seeded(2), new Set()];
  const cuts = SOAK ? 400 : 14;
  for (let i = 0; i < cuts; i++) {
    const slave = master.newSlave({ before: 0 });
    const at = i === 0 ? stream.length - 24 : Math.floor(stream.length * i / cuts) & ~7;
    const damaged = Buffer.from(stream);
    damaged[at] ^= 1 << random.int(8);
    await assert.rejects(feed(slave, i % 2 ? damaged : stream.subarray(0, at)), {
      name: "MirrorStreamError",
    });
    const tid = slave.status.syncEndTid;
    reached.add(tid);
    assert.ok(states.has(tid));
    assert.deepEqual(slave.tree(), states.get(tid));
    slave.assertSound();
    const { previousTid, bytes } = await mirrorCopy(master, slave);
    assert.equal(previousTid, tid);
    if (i > cuts * 0.75) assert.ok(bytes < stream.length * 0.7);
    assertMirrors(slave, master);
  }
  assert.ok(reached.size >= 4);
});

Deno.test("pieces end only at states that pruning has left whole", async () => {
  const { master, work } = history(4);
  const kept = [master.snapshot()];
  for (let i = 0; i < 4; i++) work.run(20), master.volume.commit();
  kept.push(master.snapshot());
  finish(master.admin.prune(master.pfs));
  const slave = master.newSlave();
  const reached = [];
  await feed(slave, await streamOf(master, { splitBytes: 1 }), {
    onBatch(tid) {
      reached.push(tid);
      slave.assertSound();
    },
  });
  assert.deepEqual(reached.filter((tid) => tid <= kept[1]), kept);
});

Deno.test("a power cut on the slave leaves a whole state", async () => {
  const { master, states } = history(3);
  const fresh = master.newSlave({ before: 0 });
  const stream = await streamOf(master, { splitBytes: 1 });
  const reached = new Set();
  for (let powerCutAt = 1, isDone = false; !isDone; powerCutAt += SOAK ? 1 : 5) {
    const disk = fresh.device.clone();
    const faulty = new FaultDevice(disk, { seed: powerCutAt, powerCutAt });
    await feed({ volume: openVolume([faulty]), pfs: 1 }, stream).then(
      () => isDone = true,
      (error) => assert.equal(error.name, "DeviceError"),
    );
    const slave = new Site(openVolume([disk]), 1);
    reached.add(slave.status.syncEndTid);
    assert.deepEqual(slave.tree(), states.get(slave.status.syncEndTid));
    await mirrorCopy(master, slave);
    assertMirrors(slave, master);
    slave.assertSound();
  }
  assert.ok(reached.size >= 3);
});

Deno.test("what a crash left of a batch is invisible, and goes with the next or an upgrade", async () => {
  const { master, work } = history(2);
  const slave = master.newSlave();
  await mirrorCopy(master, slave);
  const [before, beginTid] = [slave.tree(), slave.status.syncEndTid + 1n];
  work.run(60);
  master.snapshot();
  const writer = mirrorWrite(slave).getWriter();
  const stream = await streamOf(master, { beginTid });
  await writer.write(stream.subarray(0, -56));
  await writer.write(stream.subarray(-56, -48));
  await assert.rejects(mirrorCopy(master, slave), /another command/);
  slave.volume.commit();
  const [resumed, upgraded] = [0, 1].map(() => new Site(openVolume([slave.device.clone()]), 2));
  assert.notEqual(resumed.fs.statfs().files, Object.keys(before).length + 3);
  assert.deepEqual([resumed.tree(), resumed.snapshots], [before, []]);
  await writer.abort();

  finish(upgraded.admin.upgradePfs(2));
  assert.deepEqual(upgraded.tree(), before);
  upgraded.assertSound();
  work.run(30);
  await mirrorCopy(master, resumed);
  assertMirrors(resumed, master);
  resumed.assertSound();
});

Deno.test("a slave that fills up stays at its last state, and gets its space back", async () => {
  const { master } = await pair();
  const slave = master.newSlave({ size: 64 * MiB });
  await mirrorCopy(master, slave);
  const before = slave.tree();
  master.write("huge", Buffer.alloc(40 * MiB, 1));
  await assert.rejects(mirrorCopy(master, slave), { code: "ENOSPC" });
  assert.deepEqual(slave.tree(), before);
  slave.assertSound();
  master.write("huge", "small");
  master.snapshot();
  finish(master.admin.prune(master.pfs));
  await mirrorCopy(master, slave);
  assertMirrors(slave, master);
});

Deno.test("damaged data and impossible names do not reach a slave", async () => {
  const { master, slave, beginTid } = await pair();
  const before = slave.tree();
  master.write("b", "a needle in the image");
  const stream = await streamOf(master, { beginTid });
  const refuses = async (recordType, change, reason) => {
    const frames = framesOf(stream);
    change(frames.find((frame) => isRecord(frame, recordType)), frames);
    await assert.rejects(feed(slave, encode(frames)), reason);
    assert.deepEqual(slave.tree(), before);
    slave.assertSound();
  };
  for (const name of ["..", ".", "../x", "/etc/passwd", "a\0b"]) {
    await refuses(0x11, (frame) => rename(frame, name), /which no file can have/);
  }
  await refuses(0x11, (frame) => rename(frame, "x".repeat(256)), /cannot have 272 bytes/);
  await refuses(0x10, (frame) => frame.body[At.data]++, /fails its CRC/);
  await refuses(0x10, (frame) => frame.type = 0xc000_0001, /damaged on the source/);
  await refuses(0x10, (frame, all) => all.splice(2, 0, frame), /out of order/);
  await refuses(1, (_, all) => all.splice(2, all.length - 4), /without a root/);
  await refuses(1, (_, all) => all[1].body.writeBigUInt64LE(1n << 63n, At.endTid), /impossible/);

  const disk = master.device.clone();
  for (const { offset, length } of [...disk.extents()]) {
    const bytes = Buffer.alloc(length);
    disk.read(offset, bytes);
    const at = bytes.indexOf("a needle");
    if (at >= 0) disk.write(offset + at, Buffer.from("A"));
  }
  const broken = { volume: openVolume([disk]), pfs: master.pfs };
  await assert.rejects(mirrorCopy(broken, slave), /inode \d+ cannot be mirrored.*CRC/);
  assert.deepEqual(slave.tree(), before);
});

Deno.test("a stream with the habits of DragonFly's is taken", async () => {
  const { master, slave, beginTid } = await pair();
  master.write("b", "two");
  const frames = framesOf(await streamOf(master, { beginTid }));
  const end = frames[1].body.readBigUInt64LE(At.endTid);
  frames[1].body.writeBigUInt64LE(1n, At.beginTid);
  // A PASS with a deletion of the future, a record twice, and a configuration.
  const pass = frames.findLast(({ type }) => type === Type.PASS);
  pass.body.writeBigUInt64LE(end + 5n, At.deleted);
  frames.splice(frames.indexOf(pass), 0, pass);
  const config = { type: Type.REC, body: Buffer.from(frames.find((one) => isRecord(one, 1)).body) };
  config.body.writeUInt16LE(0x17, At.recordType);
  frames.splice(3, 0, config);
  // A batch with no work, whose TID is whatever lay in memory.
  const junk = { type: Type.PFSD, body: Buffer.from(frames[1].body) };
  junk.body.writeBigUInt64LE(0xdead_beef_dead_beefn, At.endTid);
  frames.splice(-1, 0, frames[0], junk, { type: Type.IDLE, body: Buffer.alloc(8) });
  await feed(slave, [...encode(frames)].map((byte) => Uint8Array.of(byte)));
  assertMirrors(slave, master);
  assert.deepEqual([slave.status.syncEndTid, slave.admin.config(slave.pfs)], [end, undefined]);
});

Deno.test("a slave keeps its own snapshots and configuration, and follows the master's", async () => {
  const { master, slave } = await pair();
  const [own, kept] = [slave.snapshot("own"), slave.tree()];
  slave.admin.setConfig(slave.pfs, "prune 1d 5m\n");
  master.admin.setConfig(master.pfs, "prune 2d 5m\n");
  master.write("a", "two");
  const [first, second] = [master.snapshot("first"), master.snapshot("second")];
  await mirrorCopy(master, slave);
  assert.deepEqual(slave.snapshots.map(({ tid }) => tid), [own, first, second]);
  master.admin.removeSnapshot(master.pfs, first);
  slave.admin.removeSnapshot(slave.pfs, second);
  master.write("a", "three");
  const third = master.snapshot();
  finish(master.admin.prune(master.pfs));
  await mirrorCopy(master, slave);
  finish(slave.admin.prune(slave.pfs));
  assert.deepEqual(slave.snapshots.map(({ tid }) => tid), [own, third]);
  assert.deepEqual(slave.tree(own), kept);
  assert.equal(slave.admin.config(slave.pfs), "prune 1d 5m\n");
});

Deno.test("failover: upgrade, write, downgrade the old master and mirror back", async () => {
  const { master: old, slave: heir } = await pair();
  const bystander = old.newSlave();
  // The old master's volume runs ahead, and the heir comes to use the same TIDs.
  const root = old.volume.mount();
  for (let i = 0; i < 50; i++) root.create(root.root, `${i}`, { type: "file" });
  root.commit();
  root.unlink(root.root, "0");
  await mirrorCopy(old, bystander);
  finish(heir.admin.upgradePfs(heir.pfs));
  heir.write("new", "after the failover");
  heir.snapshot();
  old.admin.downgradePfs(old.pfs);
  for (const site of [old, bystander]) {
    await mirrorCopy(heir, site);
    assertMirrors(site, heir);
    site.assertSound();
  }
  finish(old.admin.upgradePfs(old.pfs));
  heir.admin.downgradePfs(heir.pfs);
  old.write("new", "and back again");
  await mirrorCopy(old, heir);
  assertMirrors(heir, old);
  for (const site of [old, heir]) site.assertSound();
});

Deno.test("changes that the old master never mirrored are not dropped unasked", async () => {
  const { master: old, slave: heir, beginTid } = await pair();
  old.write("unsent", "precious");
  finish(heir.admin.upgradePfs(heir.pfs));
  for (let i = 0; i < 9; i++) heir.write(`new${i}`, "x");
  old.admin.downgradePfs(old.pfs);
  const advice = RegExp(`sync-end-tid=0x0*${(beginTid - 1n).toString(16)}`);
  await assert.rejects(mirrorCopy(heir, old), advice);
  assert.ok("/unsent" in old.tree());
  old.admin.updatePfs(old.pfs, { syncEndTid: beginTid - 1n });
  await mirrorCopy(heir, old);
  assertMirrors(old, heir);
  old.assertSound();
});

Deno.test("a master that is behind its slave is refused", async () => {
  const { master, slave } = await pair();
  const restored = { volume: openVolume([master.device.clone()]), pfs: master.pfs };
  for (const text of ["two", "three"]) master.write("a", text);
  await mirrorCopy(master, slave);
  await assert.rejects(mirrorCopy(restored, slave), /past its master/);
});

Deno.test("a two-way stream follows a master that is edited and pruned as it is read", async () => {
  const { master, work } = history(6, 60);
  const slave = master.newSlave();
  const [replies, stop] = [new TransformStream(), new AbortController()];
  let edits = 12;
  const meddle = new TransformStream({
    transform(bytes, controller) {
      if (edits-- > 0) work.run(15);
      if (edits === 9) master.snapshot(), finish(master.admin.prune(master.pfs));
      controller.enqueue(bytes);
    },
  });
  const onBatch = (tid) => {
    if (slave.tree()) slave.assertSound();
    if (edits < 0 && tid === master.volume.synctid()) stop.abort(new Error("enough"));
  };
  const options = { follow: true, intervalSeconds: 0, signal: stop.signal };
  await assert.rejects(
    mirrorRead(master, { ...options, replies: replies.readable }).pipeThrough(meddle)
      .pipeTo(mirrorWrite(slave, { replies: replies.writable, onBatch })),
    /enough/,
  );
  assertMirrors(slave, master);
});

Deno.test("a master and its slave can share a volume, and PFS 0 can be a source", async () => {
  const site = Site.create();
  const master = new Site(site.volume, 0);
  const { id } = site.admin.createPfs({ slave: true, sharedUuid: master.status.sharedUuid });
  const slave = new Site(site.volume, id);
  const work = new Workload(master.fs, 5, { maxSize: 70_000 });
  for (let i = 0; i < 3; i++) {
    work.run(80);
    await mirrorCopy(master, slave, { splitBytes: 100_000 });
    assert.deepEqual(slave.tree(), work.expected());
  }
  slave.assertSound();
});

Deno.test("a reader without a lock sees whole commits, wherever the writer is", async () => {
  const { master } = history(2);
  const disk = master.device.clone();
  const view = (device) =>
    new Proxy(device, {
      get: (target, name) =>
        name === "close" ? () => {} : target[name]?.bind?.(target) ?? target[name],
    });
  // Each of a commit's writes is held back, and one is let through with every few reads.
  const writes = [];
  const write = master.device.write.bind(master.device);
  master.device.write = (at, bytes) => (writes.push([at, bytes.slice()]), write(at, bytes));
  const states = [JSON.stringify(master.tree())];
  for (let i = 0; i < 6; i++) {
    for (const { name } of [...master.fs.readdir(1)].slice(0, 2)) {
      master.fs.rename(1, name, 1, `moved${i}${name}`.slice(0, 200));
    }
    master.volume.commit();
    states.push(JSON.stringify(master.tree()));
  }
  const [random, seen, read] = [seeded(3), new Set(), disk.read.bind(disk)];
  disk.read = (at, into) => {
    if (writes.length > 0 && random.chance(0.03)) disk.write(...writes.shift());
    read(at, into);
  };
  const reader = new SharedReader(() => [view(disk)], timers());
  while (writes.length > 0) {
    const tree = JSON.stringify(await reader.read((volume) => treeOf(volume.mount("PFS00001"))));
    assert.ok(states.includes(tree));
    seen.add(tree);
    reader.close();
  }
  assert.ok(seen.size >= 3);
});
