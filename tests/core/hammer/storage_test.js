/** How records, names and volumes are laid out, at the edges of what the format allows. */
import assert from "node:assert/strict";
import { crc32 } from "node:zlib";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { Page } from "../../../core/codec/struct.ts";
import { createHammer, openHammer } from "../../../core/hammer/format.ts";
import { Key } from "../../../core/hammer/ondisk/key.ts";
import {
  Node,
  NODE_BYTES,
  NodeType,
  RecordType,
  Zone,
  zoneOf,
} from "../../../core/hammer/ondisk/layout.ts";
import { MiB } from "../../../core/base/size.ts";
import { createMemoryFs } from "../../../mod.ts";
import { judgeHammer } from "../../support/hammer_judges.js";
import { peers } from "../../support/peers.js";
import { seeded } from "../../support/random.js";
import { assertClean, readAll, treeOf, Workload } from "../../support/workload.js";
import { put, setUp, soak, textOf } from "./support.js";

/** A file's live data records, as `end:length:zone`. */
function recordsOf(volume, ino) {
  volume.commit();
  const found = [];
  volume.inodes.store.scanAll(Key.FIRST, Key.LAST, (record) => {
    const { rec_type, obj_id, delete_tid, file_end, data_len, data_offset } = record;
    if (rec_type !== RecordType.DATA || obj_id !== BigInt(ino) || delete_tid) return;
    found.push(`${file_end}:${data_len}:${zoneOf(data_offset)}`);
  });
  return found;
}

Deno.test("data records have the sizes and zones that the kernel gives them", () => {
  const { volume, fs } = setUp();
  const records = (size) => recordsOf(volume, put(fs, `${size}`, seeded(size).bytes(size)));
  assert.deepEqual(records(1), ["16:16:11"]);
  assert.deepEqual(records(8192), ["8192:8192:11"]);
  assert.deepEqual(records(8193), ["16384:16384:10"]);
  assert.deepEqual(records(MiB + 1).slice(-2), [`${MiB}:16384:10`, `${MiB + 65536}:65536:10`]);
  const zeros = put(fs, "zeros", "");
  fs.truncate(zeros, 50_000);
  fs.write(zeros, 0, new Uint8Array(50_000));
  assert.deepEqual(recordsOf(volume, zeros), ["65536:16384:10"]);
});

Deno.test("edits around the change of block size match a model", () => {
  const { volume, fs } = setUp({}, 512 * MiB);
  const [random, ino, model] = [seeded(1), put(fs, "f", ""), new Uint8Array(2 * MiB)];
  for (let step = 0, size = 0; step < (soak ? 3000 : 120); step++) {
    const at = MiB - 100_000 + random.pick([random.int(250_000), 100_000, 165_536, 83_616]);
    if (random.chance(0.25)) {
      fs.truncate(ino, size = at);
      model.fill(0, size);
    } else {
      const bytes = random.bytes(random.pick([1, 16_384, 65_536, 1 + random.int(100_000)]));
      fs.write(ino, at, bytes);
      model.set(bytes, at);
      size = Math.max(size, at + bytes.length);
    }
    if (random.chance(0.3)) volume.commit();
    assert.equal(crc32(readAll(fs, ino)), crc32(model.subarray(0, size)), `step ${step}`);
  }
  assertClean(volume);
});

Deno.test("names with the same key take the next ones, and are found when others go", () => {
  // Two names of one length with one CRC can stand for each other in any longer name.
  const names = [];
  const seen = new Map();
  const random = seeded(1);
  while (names.length === 0) {
    const name = random.int(2 ** 32).toString(36).padStart(7, "0") + random.int(36).toString(36);
    const twin = seen.get(crc32(name));
    if (twin && twin !== name) {
      names.push(twin + twin, twin + name, name + twin, name + name);
    }
    seen.set(crc32(name), name);
  }
  assert.equal(new Set(names.map((name) => crc32(name))).size, 1);
  for (const version of [1, 7]) {
    const { volume, fs } = setUp({ version });
    for (const name of names) put(fs, name, name);
    volume.commit();
    fs.unlink(fs.root, names[0]);
    fs.unlink(fs.root, names[2]);
    put(fs, names[2], names[2]);
    assert.deepEqual(names.slice(1).map((name) => textOf(fs, name)), names.slice(1));
    assert.equal(fs.lookup(fs.root, names[0]), undefined);
    assertClean(volume);
  }
});

Deno.test("a tree of several levels grows, shrinks to nothing and grows again", () => {
  const { device, volume, fs } = setUp({ noHistory: true }, 1024 * MiB);
  const count = soak ? 300_000 : 5000;
  const random = seeded(1);
  for (let round = 0; round < 2; round++) {
    const names = Array.from({ length: count }, (_, i) => `${round}-${i}`);
    for (const name of names) put(fs, name, name);
    volume.commit();
    while (names.length > (round ? count / 10 : 0)) {
      const at = random.int(names.length);
      fs.unlink(fs.root, names[at]);
      names[at] = names.at(-1);
      names.pop();
    }
    assertClean(volume);
    assert.deepEqual([...fs.readdir(fs.root)].map(({ name }) => name).sort(), names.sort());
  }
  if (peers) judgeHammer(device);
});

Deno.test("a leaf that is freed keeps no record for a scan of the medium to find", () => {
  const { volume, fs } = setUp({ noHistory: true });
  const ino = put(fs, "f", seeded(1).bytes(12 * MiB));
  volume.commit();
  fs.truncate(ino, 0);
  volume.commit();
  const { media } = volume;
  const end = media.addressOf(media.header.blockmap(Zone.BTREE).next_offset);
  const types = new Set();
  for (let at = end - end % (8 * MiB); at < end; at += NODE_BYTES) {
    const node = new Node(new Page(media.read(at, new Uint8Array(NODE_BYTES))));
    for (let i = 0; node.type === NodeType.LEAF && i < node.count; i++) {
      types.add(node.element(i).rec_type);
    }
  }
  assert.deepEqual([types.has(RecordType.INODE), types.has(RecordType.DATA)], [true, false]);
});

Deno.test("a transaction that outgrows the FIFO commits on the way", () => {
  const { device, volume, fs } = setUp({}, 1024 * MiB);
  const inos = Array.from(
    { length: 45_000 },
    (_, i) => fs.create(fs.root, `${i}`, { type: "fifo" }),
  );
  volume.commit();
  const { commits } = volume.counters;
  for (const ino of inos) fs.setAttributes(ino, { uid: 1 });
  assert.ok(volume.counters.commits > commits);
  assertClean(openHammer([device.clone()]));
});

Deno.test("a 64 MiB file system works in memory, and gives its space back", () => {
  const fs = createMemoryFs({ type: "hammer", size: "64m" });
  const bytes = seeded(1).bytes(3 * MiB);
  for (let round = 0; round < 8; round++) fs.writeFileSync("/f", bytes.fill(round + 1, 0, 1));
  assert.ok(fs.readFileSync("/f").equals(bytes));
  assert.deepEqual(fs.check().problems, []);
});

// Its blockmap alone is 2 GiB, all of which `check` reads.
Deno.test("a petabyte file system takes files and is clean", { ignore: !soak }, () => {
  const device = new SparseDevice(2 ** 50);
  const volume = createHammer([device], { undoSize: 8 * MiB });
  const work = new Workload(volume.mount(), 1).run(300);
  volume.commit();
  const reopened = openHammer([device]);
  assert.deepEqual(treeOf(reopened.mount()), work.expected());
  assert.ok(reopened.mount().statfs().available > 0.999 * 2 ** 50);
  assert.deepEqual(reopened.check().problems, []);
});

Deno.test("volumes open in any order, and a wrong set is named", () => {
  const make = (count) => {
    const devices = Array.from({ length: count }, (_, i) => new SparseDevice((i ? 24 : 64) * MiB));
    const volume = createHammer(devices);
    put(volume.mount(), "f", seeded(1).bytes((count - 1) * 8 * MiB));
    volume.commit();
    return devices;
  };
  const devices = make(soak ? 100 : 3);
  assertClean(openHammer(devices.toReversed()));
  assert.throws(() => openHammer(devices.toSpliced(1, 1)), /volume 1 of 'DATA' is missing/);
  assert.throws(() => openHammer(devices.slice(1)), /volume 0 of 'DATA' is missing/);
  assert.throws(() => openHammer([...devices, devices[1]]), /are both volume 1/);
  assert.throws(() => openHammer(devices.with(1, make(2)[1])), /different file systems/);
});

Deno.test("damage fails the file that it hits, and no other", () => {
  const { device, volume, fs } = setUp();
  for (const name of ["bad", "good"]) put(fs, name, name.repeat(10_000));
  volume.commit();
  const { media } = volume;
  media.write(media.addressOf(media.header.blockmap(10).next_offset) - 5 * 16384, Uint8Array.of(0));
  const writer = openHammer([device]).mount();
  assert.throws(() => textOf(writer, "bad"), { code: "EIO" });
  const bad = writer.lookup(writer.root, "bad").ino;
  assert.throws(() => writer.write(bad, 1, Uint8Array.of(1)), { code: "EIO" });
  assert.equal(textOf(writer, "good").length, 40_000);
  writer.unlink(writer.root, "bad");
  writer.commit();
});

Deno.test("a file that is open in one mount outlives its removal through another", () => {
  const { volume, fs } = setUp({ label: ["ROOT", "HOME"] });
  const home = volume.mount("HOME");
  const ino = put(home, "f", "kept");
  const linked = fs.lookup(fs.root, "@@PFS00001").ino;
  const alias = fs.lookup(linked, "f").ino;
  home.retain(ino);
  fs.retain(alias);
  fs.unlink(linked, "f");
  fs.release(alias);
  assert.equal(readAll(home, ino).length, 4);
  home.release(ino);
  assert.throws(() => home.stat(ino), { code: "ENOENT" });
  assert.deepEqual(volume.check().problems, []);
});

Deno.test("the counters follow the work", () => {
  const { volume, fs } = setUp();
  const before = { ...volume.counters };
  for (let i = 0; i < 100; i++) put(fs, `${i}`, "12345");
  volume.commit();
  textOf(fs, "7");
  const gained = (name) => volume.counters[name] - before[name];
  assert.deepEqual(
    ["fileWrite", "fileRead", "commits", "inodeFlushes", "inserts", "redo"].map(gained),
    [500, 5, 1, 101, 301, 0],
  );
  for (const name of ["lookups", "searches", "elements", "splits", "diskWrite", "undo"]) {
    assert.ok(gained(name) > 0, name);
  }
});
