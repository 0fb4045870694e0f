import assert from "node:assert/strict";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { createVolume, openVolume } from "../../../core/formats.ts";
import { nameHash } from "../../../core/hammer2/ondisk/names.ts";
import { BlockType, Check, Compression } from "../../../core/hammer2/ondisk/layout.ts";
import { encodeName } from "../../../core/fs/names.ts";
import { GiB, MiB } from "../../../core/base/size.ts";
import { seeded } from "../../support/random.js";
import { assertClean, readAll, treeOf, Workload } from "../../support/workload.js";
import { findBlock } from "./surgery.js";

function setUp(options, size = 256 * MiB) {
  const device = new SparseDevice(size);
  const volume = createVolume([device], options);
  const fs = volume.mount();
  const put = (name, bytes, offset = 0) => {
    const ino = fs.create(fs.root, name, { type: "file" });
    fs.write(ino, offset, bytes);
    return ino;
  };
  return { device, volume, fs, put };
}

const firstData = (device) => findBlock(device, ({ ref }) => ref.type === BlockType.data && ref);

for (const compress of ["none", "autozero", "lz4", "zlib", "zlib:1", "zlib:9"]) {
  for (const check of ["disabled", "crc32", "xxhash64", "sha192"]) {
    Deno.test(`${compress} with ${check} is stored as such and reads back`, () => {
      const { device, volume, fs, put } = setUp({ compress, check });
      const text = seeded(1).text(200_000);
      const [file, zeros] = [put("text", text), put("zeros", new Uint8Array(131_072))];
      assertClean(volume);
      assert.deepEqual(fs.modes(file), { compress, check });
      const mode = compress.split(":")[0];
      const isPacked = mode === "lz4" || mode === "zlib";
      assert.equal(
        firstData(device).methods,
        Check[check] << 4 | (isPacked ? Compression[mode] : 0),
      );
      assert.equal(fs.stat(file).allocated < 100_000, isPacked);
      assert.equal(fs.stat(zeros).allocated, mode === "none" ? 131_072 : 0);
      assert.deepEqual(readAll(openVolume([device]).mount(), file), text);
    });
  }
}

Deno.test("a higher zlib level stores less", () => {
  const text = Deno.readFileSync(
    new URL("../../../core/hammer2/ondisk/layout.ts", import.meta.url),
  );
  const lengths = ["zlib:1", "zlib:9"].map((compress) => {
    const { device, volume, put } = setUp({ compress });
    put("source", text);
    volume.commit();
    const { bytes } = findBlock(device, ({ ref, page }) => ref.type === BlockType.data && page);
    return bytes.findLastIndex((byte) => byte !== 0);
  });
  assert.ok(lengths[1] < lengths[0], `${lengths}`);
});

Deno.test("equal blocks are stored once, unless that is turned off or unsafe", () => {
  const bytes = seeded(1).bytes(MiB);
  const costOfCopy = (options) => {
    const { volume, put } = setUp(options);
    put("first", bytes);
    const before = volume.info().free;
    put("second", bytes);
    assertClean(volume);
    return before - volume.info().free;
  };
  for (const check of ["xxhash64", "crc32", "sha192", "disabled"]) {
    assert.ok(costOfCopy({ check }) < MiB / 8, check);
  }
  assert.ok(costOfCopy({ dedup: false }) > MiB * 0.9);
  assert.ok(costOfCopy({ check: "none" }) > MiB * 0.9);
  assert.ok(costOfCopy({ check: "disabled", compress: "none" }) > MiB * 0.9);
});

Deno.test("a block that was read is a source for deduplication, until a cleanup frees it", () => {
  const { device, volume, put } = setUp();
  const original = put("original", seeded(1).bytes(MiB));
  volume.commit();
  const reopened = openVolume([device]);
  const fs = reopened.mount();
  const before = reopened.info().free;
  const bytes = readAll(fs, original);
  fs.write(fs.create(1, "copy", { type: "file" }), 0, bytes);
  assert.ok(before - reopened.info().free < MiB / 8);
  fs.unlink(1, "original");
  fs.unlink(1, "copy");
  reopened.cleanup();
  fs.write(fs.create(1, "again", { type: "file" }), 0, bytes);
  assertClean(reopened);
});

Deno.test("alwaysCompress tries blocks that follow incompressible ones", () => {
  const random = seeded(1);
  const bytes = new Uint8Array([...random.bytes(9 * 65536), ...random.text(4 * 65536)]);
  const [usual, always] = [false, true].map((alwaysCompress) => {
    const { fs, put } = setUp({ alwaysCompress });
    return fs.stat(put("mixed", bytes)).allocated;
  });
  assert.ok(always <= usual - 2 * 65536, `${always} ${usual}`);
});

Deno.test("files may be sparse far past 4 GiB", () => {
  const { volume, fs, put } = setUp();
  const offsets = [0, 2 ** 32 - 65536, 2 ** 32, 2 ** 40, 2 ** 45 + 65536, 2 ** 52];
  const ino = put("sparse", new Uint8Array());
  for (const [i, offset] of offsets.entries()) fs.write(ino, offset + 7, Uint8Array.of(i + 1));
  assertClean(volume);
  for (const [i, offset] of offsets.entries()) {
    const bytes = new Uint8Array(8);
    fs.read(ino, offset, bytes);
    assert.deepEqual([...bytes], [0, 0, 0, 0, 0, 0, 0, i + 1]);
  }
  assert.deepEqual(
    fs.extents(ino).map(({ offset }) => offset),
    offsets.filter((o) => o !== 2 ** 32),
  );
  fs.truncate(ino, 2 ** 32 + 8);
  assert.deepEqual(fs.extents(ino).at(-1), { offset: 2 ** 32 - 65536, length: 65544 });
  assert.throws(() => fs.write(ino, 2 ** 53 - 1, new Uint8Array(2)), { code: "EFBIG" });
  assertClean(volume);
});

Deno.test("a file of several levels survives writes and cuts in any order", () => {
  const { volume, fs, put } = setUp();
  const random = seeded(4);
  const ino = put("scattered", new Uint8Array());
  let blocks = new Set();
  for (let round = 0; round < 6; round++) {
    for (let i = 0; i < 500; i++) {
      const block = random.int(random.pick([300, 40_000, 3_000_000]));
      fs.write(ino, block * 65536, new Uint8Array(65536).fill(block % 200 + 1));
      blocks.add(block);
    }
    const end = random.pick([...blocks]);
    fs.truncate(ino, end * 65536);
    blocks = new Set([...blocks].filter((block) => block < end));
    assertClean(volume);
    assert.equal(fs.extents(ino).reduce((sum, e) => sum + e.length, 0), blocks.size * 65536);
    for (const block of blocks) {
      const byte = new Uint8Array(1);
      fs.read(ino, block * 65536 + 9, byte);
      assert.equal(byte[0], block % 200 + 1);
    }
  }
});

Deno.test("a large directory grows, lists each name once, and shrinks back into its inode", () => {
  const { volume, fs } = setUp({}, GiB);
  const directory = fs.create(fs.root, "many", { type: "directory" });
  const names = Array.from({ length: 30_000 }, (_, i) => `file${i}`);
  for (const name of names) fs.create(directory, name, { type: "file" });
  assertClean(volume);
  assert.ok(fs.inspect(directory).dataCount < names.length * 128 * 2.5);
  assert.equal(fs.statfs().files, names.length + 2);
  const listed = [];
  for (const { name } of fs.readdir(directory)) {
    listed.push(name);
    fs.unlink(directory, name);
  }
  assert.deepEqual(listed.sort(), names.sort());
  assertClean(volume);
  assert.equal(fs.inspect(directory).dataCount, 0);
  assert.equal(fs.inspect(fs.root).inodeCount, 1);
  assert.equal(fs.statfs().files, 2);
});

Deno.test("names with one hash take neighbouring keys", () => {
  // The parts between separators are summed, so only 16 bits tell these names apart.
  const byHash = Map.groupBy(
    Array.from({ length: 4 ** 9 }, (_, i) => `a${i.toString(4).replace(/\d/g, (d) => ".-_~"[d])}`),
    (name) => `${nameHash(encodeName(name))}`,
  );
  const names = [...byHash.values()].reduce((a, b) => b.length > a.length ? b : a);
  assert.ok(names.length >= 5);
  const { volume, fs } = setUp();
  const inos = names.map((name) => fs.create(fs.root, name, { type: "fifo" }));
  fs.unlink(fs.root, names[1]);
  assert.equal(fs.lookup(fs.root, names[1]), undefined);
  inos[1] = fs.create(fs.root, names[1], { type: "fifo" });
  assertClean(volume);
  assert.deepEqual(names.map((name) => fs.lookup(fs.root, name).ino), inos);
});

for (const [version, sizes] of [[1, [24 * MiB]], [2, [24 * MiB]], [1, [9 * GiB]], [2, [2 ** 50]]]) {
  Deno.test(`version ${version} works at ${sizes[0]} bytes`, () => {
    const { device, volume, fs } = setUp({ version }, sizes[0]);
    const expected = new Workload(fs, 1, { maxSize: 20_000 }).run(150).expected();
    volume.cleanup();
    assertClean(volume);
    assert.equal(openVolume([device]).info().version, version);
    assert.deepEqual(treeOf(openVolume([device]).mount()), expected);
  });
}

Deno.test("64 volumes work in any order, and a missing or foreign one is named", () => {
  const devices = Array.from({ length: 64 }, () => new SparseDevice(GiB));
  const volume = createVolume(devices);
  const expected = new Workload(volume.mount(), 1).run(50).expected();
  assertClean(volume);
  assert.deepEqual(treeOf(openVolume(devices.toReversed()).mount()), expected);
  assert.throws(() => openVolume(devices.toSpliced(7, 1)), /volume 7 is missing/);
  assert.throws(() => openVolume([...devices, devices[3]]), /are both volume 3/);
  const foreign = setUp();
  foreign.volume.commit();
  assert.throws(() => openVolume([...devices, foreign.device]), /different file systems/);
  assert.throws(() => createVolume([...devices, new SparseDevice(GiB)]), /at most 64 volumes/);
  assertClean(openVolume(devices));
});

Deno.test("formatting refuses what cannot work, before it touches the device", () => {
  const { device, volume } = setUp();
  volume.commit();
  const refusals = [
    [{ version: 3 }, /versions 1 and 2/],
    [{ compress: "zstd" }, /unknown compression 'zstd'/],
    [{ compress: "lz4:3" }, /only zlib takes a level/],
    [{ compress: "zlib:12" }, /1 to 9/],
    [{ check: "md5" }, /unknown check code/],
    [{ label: "a/b" }, /not a valid name/],
    [{ label: ["A", "A"] }, /given twice/],
    [{ uuid: "nope" }, /not a UUID/],
    [{ bootSize: "3m" }, /multiple of 8 MiB/],
    [{ bootSize: "256m" }, /leave no room/],
  ];
  for (const [options, message] of refusals) {
    assert.throws(() => createVolume([device], options), message);
  }
  assertClean(openVolume([device]));
  assert.throws(() => createVolume([new SparseDevice(23 * MiB)]), /needs at least 24 MiB/);
  assert.throws(() => createVolume([device, device.clone()]), /needs at least 1 GiB/);
});

Deno.test("formatting leaves no header of an older file system to outvote the new one", () => {
  const { device, volume, put } = setUp({}, 7 * GiB);
  for (let i = 0; i < 8; i++) {
    put(`old${i}`, new Uint8Array(1));
    volume.commit();
  }
  createVolume([device]).commit();
  assert.deepEqual(treeOf(openVolume([device]).mount()), {});
  assertClean(openVolume([device]));
});
