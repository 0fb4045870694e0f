/** Each kind of damage, on both formats: what comes back, under which name, and what is said of it. */
import assert from "node:assert/strict";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { FaultDevice } from "../../../core/device/fault_device.ts";
import { openVolume } from "../../../core/formats.ts";
import { MAX_DEPTH } from "../../../core/rescue/walk.ts";
import { GiB, MiB } from "../../../core/base/size.ts";
import { seeded } from "../../support/random.js";
import { Workload } from "../../support/workload.js";
import {
  assertSame,
  fillTree,
  FORMATS,
  mapOf,
  mkdir,
  newImage,
  put,
  rescued,
  SOAK,
  Source,
  truthOf,
  zeroed,
} from "./support.js";

const isData = ({ ref, record }) => ref?.type === 3 || record?.rec_type === 0x10;
const statuses = ({ files }) => Object.fromEntries(files.map(({ path, status }) => [path, status]));

function filled(type, count = 300, options = {}) {
  const image = newImage(type, options);
  fillTree(image.fs, count);
  image.volume.commit();
  return image;
}

for (const type of FORMATS) {
  const test = (name, body) => Deno.test(`${type}: ${name}`, body);

  test("a sound image comes back whole without a scan, holes, links and special files too", () => {
    const { device, fs, volume } = filled(type);
    const sparse = put(fs, fs.root, "sparse", "start");
    fs.write(sparse, 3 * MiB, new Uint8Array([1]));
    fs.truncate(sparse, 5 * MiB);
    fs.link(sparse, fs.root, "twin");
    fs.create(fs.root, "null", { type: "character", major: 2, minor: 5 });
    put(fs, fs.root, "raw-\udcff", "");
    volume.commit();
    const { sink, report } = rescued(device);
    assertSame(sink, truthOf(fs));
    assert.equal(sink.files.get("twin"), sink.files.get("sparse"));
    assert.deepEqual([sink.files.get("null").major, sink.files.get("null").minor], [2, 5]);
    const { whole, complete, files, scannedBytes, warnings } = report;
    assert.deepEqual(
      { whole, complete, files, scannedBytes, warnings },
      { whole: sink.files.size, complete: true, files: [], scannedBytes: 0, warnings: [] },
    );
  });

  test("a bad sector marks every name of its file, and is tried only a few times", () => {
    const image = newImage(type);
    const { fs, device, volume } = image;
    const content = seeded(1).bytes(3 * MiB);
    const ino = put(fs, fs.root, "big", content);
    fs.link(ino, fs.root, "link");
    put(fs, fs.root, "big.corrupted", "a name of its own");
    volume.commit();
    const block = mapOf(image).own.get(ino).filter(isData).at(-2);
    const bad = { offset: block.offset + 1024, length: 512 };
    const source = new Source(device, [bad]);
    const { sink, report } = rescued(source);
    assert.deepEqual(sink.paths, ["big.1.corrupted", "big.corrupted", "link.corrupted"]);
    assert.equal(sink.text("big.corrupted"), "a name of its own");
    const missing = [{ offset: 3 * MiB - 131072, length: 65536 }];
    assert.deepEqual(report.files.map((file) => file.missing), [missing, missing]);
    const at = missing[0].offset + 1024;
    assert.deepEqual(sink.files.get("link.corrupted").bytes, content.slice().fill(0, at, at + 512));
    assert.deepEqual(report.unreadable, [{ device: "memory", ...bad }]);
    assert.ok(!report.complete && source.failures <= 8, `${source.failures} failed reads`);
  });

  test("damage in the padding behind a file's end is undone", () => {
    const image = newImage(type);
    const ino = put(image.fs, image.fs.root, "file", seeded(1).bytes(9000));
    image.volume.commit();
    const { offset } = mapOf(image).own.get(ino).find(isData);
    const [padding, data] = [9000, 8999].map((at) => {
      const copy = image.device.clone();
      copy.write(offset + at, seeded(2).bytes(100));
      return rescued(copy);
    });
    assertSame(padding.sink, truthOf(image.fs));
    assert.deepEqual(statuses(data.report), { "file.corrupted": "partial" });
  });

  test("a directory without its inode keeps its name and its files", () => {
    const image = newImage(type);
    const { fs } = image;
    const directory = mkdir(fs, fs.root, "dir");
    for (let i = 0; i < 200; i++) put(fs, directory, `f${i}`, `file ${i}`);
    image.volume.commit();
    const { sink, report } = rescued(zeroed(image.device, [mapOf(image).inodes.get(directory)]));
    assert.deepEqual(statuses(report), { dir: "unverified" });
    assertSame(sink, truthOf(fs, directory), "dir");
  });

  test("files whose names are lost go to lost+found, a directory with all below it", () => {
    const image = newImage(type);
    const { fs } = image;
    put(fs, fs.root, "lost+found", "the user's own");
    const directory = mkdir(fs, fs.root, "dir");
    const [file, below] = [put(fs, directory, "f", "text"), mkdir(fs, directory, "sub")];
    put(fs, below, "inner", "inner text");
    image.volume.commit();
    const own = mapOf(image).own.get(directory);
    const names = type === "hammer2" ? own : own.filter(({ record }) => record?.rec_type === 0x11);
    const { sink, report } = rescued(zeroed(image.device, names));
    const [a, b] = [file, below].map((ino) =>
      `lost+found.1/#${type === "hammer2" ? ino : `0x${ino.toString(16).padStart(16, "0")}`}`
    );
    assert.deepEqual(statuses(report), { dir: "partial", [a]: "whole", [b]: "whole" });
    assert.deepEqual([sink.text(a), sink.text(`${b}/inner`)], ["text", "inner text"]);
    assert.match(report.files[0].reason, /it was in dir$/);
    assert.equal(sink.files.get("lost+found.1").attributes.mode, 0o700);
    assert.deepEqual([report.orphans, report.complete], [2, false]);
  });

  test("after many commits the newest state wins, and what was deleted stays out of it", () => {
    for (let seed = 1; seed <= (SOAK ? 60 : 2); seed++) {
      const image = newImage(type, { noHistory: seed % 2 === 0 });
      const { fs, volume, device } = image;
      fillTree(fs, 100, seed);
      const workload = new Workload(fs, seed, {
        maxSize: 70_000,
        directory: mkdir(fs, fs.root, "w"),
      });
      for (let round = 0; round < 12; round++) {
        workload.run(40);
        put(fs, fs.root, `round${round}`, `${round}`);
        if (round > 0) fs.unlink(fs.root, `round${round - 1}`);
        volume.commit();
        if (round === 6 && seed % 3 === 0) volume.cleanup();
      }
      const { headers, roots } = mapOf(image);
      for (const lost of [headers, roots, [...headers, roots[0]], [...headers, ...roots]]) {
        const { sink } = rescued(zeroed(device, lost));
        for (const path of sink.paths) if (path.startsWith("lost+found")) sink.files.delete(path);
        assertSame(sink, truthOf(fs), "", `seed ${seed}, ${lost.length} lost`);
      }
    }
  });

  test("a snapshot is left out unless it is asked for", () => {
    const image = filled(type, 100);
    const { fs, volume, device } = image;
    const before = truthOf(fs);
    volume.snapshot("DATA", "monday");
    fillTree(fs, 50, 2);
    fs.write(put(fs, fs.root, "new", ""), 0, new Uint8Array([7]));
    volume.commit();
    for (const source of [device, zeroed(device, mapOf(image).headers)]) {
      const plain = rescued(source);
      assertSame(plain.sink, truthOf(fs));
      assert.deepEqual(plain.report.pfs.filter((pfs) => pfs.snapshot), [{
        name: "monday",
        snapshot: true,
      }]);
      assertSame(rescued(source, { pfs: "monday" }).sink, before);
      const { sink } = rescued(source, { snapshots: true });
      assertSame(sink, before, "monday");
      assertSame(sink, truthOf(fs), "DATA");
    }
    assert.throws(() => rescued(device, { pfs: "friday" }), /no PFS named 'friday'.*monday/);
  });

  test("several volumes work without headers, and what a missing one held is reported", () => {
    const sizes = type === "hammer2" ? [GiB, 64 * MiB] : [64 * MiB, 64 * MiB];
    const options = type === "hammer2" ? { bootSize: "256m", auxSize: "752m" } : { bootSize: "1m" };
    const { devices, fs, volume } = newImage(type, { sizes, ...options });
    fillTree(fs, 60);
    volume.commit();
    for (let i = 0; i < 10; i++) put(fs, fs.root, `big${i}`, seeded(i).bytes(MiB));
    volume.commit();
    const bare = devices.map((device) => zeroed(device, [{ offset: 0, length: 65536 }]));
    for (const list of [devices.toReversed(), bare, [devices[1], bare[0]], [bare[1], devices[0]]]) {
      assertSame(rescued(list).sink, truthOf(fs));
    }
    const { report } = rescued([devices[0]]);
    assert.match(report.warnings.join(), /missing/);
    assert.ok(!report.complete && report.whole > 0);
    assert.throws(() => rescued([devices[0], devices[0].clone()]), /not two volumes/);
  });

  test("an image that was cut short gives what it still has", () => {
    const image = filled(type);
    put(image.fs, image.fs.root, "last", seeded(1).bytes(9 * MiB));
    image.volume.commit();
    const ends = [...mapOf(image).own.values()].flat().map(({ offset }) => offset);
    const short = image.device.clone();
    short.resize(Math.max(...ends) - 100_000);
    const { report } = rescued(short);
    assert.match(report.warnings[0], /is truncated/);
    assert.deepEqual(statuses(report), { "last.corrupted": "partial" });
    assert.deepEqual(report.unreadable, []);
  });

  test("after a power cut it gives one commit or the next", () => {
    const { device, fs } = filled(type, 60);
    const before = truthOf(fs);
    for (let cut = 1, isDone = false; !isDone; cut += 2) {
      const medium = device.clone();
      const faulty = new FaultDevice(medium);
      const volume = openVolume([faulty]);
      const changed = volume.mount();
      fillTree(changed, 30, 2);
      const after = truthOf(changed);
      faulty.inject({ seed: cut, powerCutAt: cut });
      try {
        volume.commit();
        isDone = true;
      } catch (error) {
        assert.equal(faulty.powered, false, error);
      }
      const { sink } = rescued(medium);
      assertSame(sink, sink.paths.length === before.size ? before : after, "", `cut ${cut}`);
    }
  });

  test("with almost no memory the tables go to scratch space, and the result is the same", () => {
    const image = newImage(type);
    for (let i = 0; i < 3000; i++) image.fs.create(image.fs.root, `f${i}`, { type: "file" });
    image.volume.commit();
    const { headers, roots } = mapOf(image);
    const scratch = new SparseDevice(0);
    const options = { memory: 0, scratch: () => scratch };
    assertSame(
      rescued(zeroed(image.device, [...headers, ...roots]), options).sink,
      truthOf(image.fs),
    );
    assert.ok(scratch.size > 0);
  });

  test("a tree that is too deep for a host goes on in lost+found", () => {
    const { fs, volume, device } = newImage(type);
    let directory = fs.root;
    for (let depth = 0; depth < MAX_DEPTH + 20; depth++) directory = mkdir(fs, directory, "d");
    put(fs, directory, "bottom", "reached");
    volume.commit();
    const { sink } = rescued(device);
    const bottom = sink.paths.find((path) => path.endsWith("/bottom"));
    assert.match(bottom, /^lost\+found\/#[^/]+(\/d){19}\/bottom$/);
    assert.equal(sink.text(bottom), "reached");
  });

  test("an image that is stored as a file is not mistaken for the one around it", () => {
    const inner = filled(type, 200, { sizes: [64 * MiB] });
    const image = filled(type, 80, { compress: type === "hammer2" ? "autozero" : undefined });
    const ino = put(image.fs, image.fs.root, "inner.img", "");
    for (const { offset, length } of inner.device.extents()) {
      const bytes = new Uint8Array(Math.min(length, MiB));
      inner.device.read(offset, bytes);
      image.fs.write(ino, offset, bytes);
    }
    image.fs.rename(image.fs.root, "inner.img", mkdir(image.fs, image.fs.root, "vm"), "inner.img");
    image.volume.commit();
    const { sink } = rescued(zeroed(image.device, mapOf(image).headers));
    assertSame(sink, truthOf(image.fs));
  });
}

Deno.test("what holds no file system is refused, also if it cannot be read at all", () => {
  const noise = new SparseDevice(8 * MiB);
  noise.write(0, seeded(1).bytes(8 * MiB));
  assert.throws(() => rescued(noise), /memory has no trace of a HAMMER or HAMMER2 file system$/);
  assert.throws(() => rescued(new SparseDevice(0)), /no trace/);
  for (const type of FORMATS) assert.throws(() => rescued(noise, { type }), /no trace/);
  const dead = new Source(noise, [{ offset: 0, length: noise.size }]);
  assert.throws(() => rescued(dead), /in the sectors that can be read/);
  assert.ok(dead.failures < 1000, `${dead.failures} reads of a dead device`);
});
