import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { memfs } from "memfs";
import { seeded } from "../../support/random.js";
import { withTemp } from "../../support/temp.js";
import { FileDevice, open, SparseDevice } from "../../../mod.ts";
import { FORMATS } from "../../support/formats.js";

const MiB = 2 ** 20;

function assertClean(fs) {
  assert.deepEqual(fs.check().problems, []);
}

for (const { test, createMemoryFs, format, fixedMiB, hasBirthtime } of FORMATS) {
  test("what readFile has returned is not changed by the next", () => {
    const files = { "/a": "a".repeat(65536), "/b": "b".repeat(65537), "/c": "c" };
    const fs = createMemoryFs({ files });
    const results = [undefined, "buffer", "utf8", "latin1"].flatMap((encoding) =>
      Object.entries(files).map(([path, text]) => [fs.readFileSync(path, encoding), text])
    );
    for (const [result, text] of results) assert.equal(`${result}`, text);
  });

  test("forks go their own ways, whatever is committed when", () => {
    const random = seeded(1);
    const family = [{ fs: createMemoryFs({ size: "64m" }), files: {} }];
    for (let step = 0; step < 1500; step++) {
      const { fs, files } = random.pick(family);
      const path = `/f${random.int(40)}`;
      const text = Buffer.from(random.text(random.pick([0, 100, 600, 70_000]))).toString();
      if (random.chance(0.01)) family.push({ fs: fs.fork(), files: { ...files } });
      else if (random.chance(0.03)) random.pick([fs.commit, fs.cleanup])();
      else if (random.chance(0.2)) {
        fs.rmSync(path, { force: true });
        delete files[path];
      } else if (random.chance(0.3)) {
        fs.appendFileSync(path, text);
        files[path] = (files[path] ?? "") + text;
      } else fs.writeFileSync(path, files[path] = text);
    }
    assert.ok(family.length > 8);
    for (const { fs, files } of family) {
      assert.deepEqual(fs.toJSON(), files);
      assertClean(fs);
    }
  });

  test("a fork has the user and the snapshots, but no descriptors", () => {
    const fs = createMemoryFs({
      uid: 7,
      umask: 0o077,
      files: { a: "old", gone: "x".repeat(5000) },
    });
    fs.snapshot("before");
    const fd = fs.openSync("/gone", "r");
    fs.unlinkSync("/gone");
    const copy = fs.fork();
    assert.throws(() => copy.fstatSync(fd), { code: "EBADF" });
    assert.equal(fs.readFileSync(fd).length, 5000);
    fs.unmount();
    assert.throws(fs.fork, { code: "ENODEV" });
    copy.writeFileSync("/b", "");
    const { uid, gid, mode } = copy.statSync("/b");
    assert.deepEqual([uid, gid, mode], [7, 7, 0o100600]);
    assert.deepEqual(copy.mount("before").readdirSync("/"), ["a", "gone"]);
    assertClean(copy);
  });

  test("a full file system keeps its data, deletes, and fills again", () => {
    const fs = createMemoryFs({ size: (64 + fixedMiB) * MiB });
    const contents = (n) => seeded(n).bytes(n % 2 ? MiB : 3000);
    const fill = () => {
      let count = 0;
      assert.throws(() => {
        for (;; count++) fs.writeFileSync(`/${count}`, contents(count));
      }, { code: "ENOSPC", errno: -28 });
      return count;
    };
    const count = fill();
    assert.ok(count > 40, `only ${count} files fitted`);
    assert.ok(fs.statfsSync("/").bavail * fs.statfsSync("/").bsize < MiB);
    assert.throws(() => fs.copyFileSync("/1", "/copy"), { code: "ENOSPC" });
    assert.equal(fs.existsSync("/copy"), false);
    for (let n = 0; n < count; n++) assert.ok(fs.readFileSync(`/${n}`).equals(contents(n)));
    assertClean(fs);
    for (const name of fs.readdirSync("/")) fs.unlinkSync(name);
    assert.ok(fill() >= count - 2);
    assertClean(fs);
  });

  test("a write stream reports a full file system", async () => {
    const fs = createMemoryFs({ size: "64m" });
    const chunks = Readable.from(function* () {
      for (let n = 0;; n++) yield seeded(n).bytes(MiB);
    }());
    await assert.rejects(pipeline(chunks, fs.createWriteStream("/big")), { code: "ENOSPC" });
    const [first] = await fs.createReadStream("/big", { end: 99 }).toArray();
    assert.ok(first.equals(seeded(0).bytes(100)));
  });

  test("a file unlinked while open survives a cleanup, and is gone once closed", () => {
    const bytes = seeded(2).bytes(3 * MiB);
    const fs = createMemoryFs({ size: "64m", files: { f: bytes } });
    const fd = fs.openSync("/f", "r");
    fs.unlinkSync("/f");
    fs.cleanup();
    fs.writeFileSync("/other", seeded(3).bytes(8 * MiB));
    assert.equal(fs.fstatSync(fd).nlink, 0);
    assert.ok(fs.readFileSync(fd).equals(bytes));
    fs.closeSync(fd);
    assert.ok(fs.cleanup().freedBytes >= 3 * MiB);
    assertClean(fs);
  });

  test("holes cost nothing, and a copy keeps them", () => {
    const fs = createMemoryFs({ size: "64m" });
    const fd = fs.openSync("/sparse", "w+");
    fs.writeSync(fd, "far", 2 ** 40);
    fs.ftruncateSync(fd, 2 ** 41);
    fs.copyFileSync("/sparse", "/copy");
    const bytes = Buffer.alloc(5, 1);
    fs.readSync(fs.openSync("/copy"), bytes, 0, 5, 2n ** 40n - 1n);
    assert.equal(bytes.toString(), "\0far\0");
    assert.equal(fs.statSync("/copy").size, 2 ** 41);
    assert.throws(() => fs.readFileSync("/copy"), { code: "ERR_FS_FILE_TOO_LARGE" });
  });

  test("what reaches the device, and when", () => {
    const device = new SparseDevice(64 * MiB);
    const fs = format(device);
    const durable = () => open(device.clone()).toJSON();
    fs.writeFileSync("/a", "1");
    assert.deepEqual(durable(), {});
    fs.fsyncSync(fs.openSync("/a"));
    assert.deepEqual(durable(), { "/a": "1" });
    fs.writeFileSync("/a", "2", { flush: true });
    assert.deepEqual(durable(), { "/a": "2" });
    fs.writeSync(fs.openSync("/a", "as"), "3");
    assert.deepEqual(durable(), { "/a": "23" });
  });

  test("unmounting commits, and ends all that was mounted from it", () =>
    withTemp((directory) => {
      const path = `${directory}/disk.img`;
      let other;
      {
        using fs = format(FileDevice.create(path, 64 * MiB), { label: ["DATA", "HOME"] });
        fs.mount("HOME").unmount();
        other = fs.mount("HOME");
        other.writeFileSync("/a", "home");
        assert.throws(() => fs.mount("NONE"), { code: "ENOENT" });
      }
      assert.throws(() => other.readFileSync("/a"), { code: "ENODEV" });
      other.unmount();
      using fs = open([FileDevice.open(path, { readOnly: true })], { pfs: "HOME" });
      assert.deepEqual(fs.toJSON(), { "/a": "home" });
      for (const change of [fs.unlinkSync, fs.truncateSync, (p) => fs.mkdirSync(`${p}b`)]) {
        assert.throws(() => change("/a"), { code: "EROFS" });
      }
      assert.equal(fs.mkdirSync("/", { recursive: true }), undefined);
      fs.fsyncSync(fs.openSync("/a"));
    }));

  test("save writes a sparse image, and replaces one only by force", () =>
    withTemp((directory) => {
      const path = `${directory}/disk.img`;
      const saved = () => {
        using image = open(FileDevice.open(path, { readOnly: true }));
        assertClean(image);
        return image.toJSON();
      };
      const fs = createMemoryFs({ size: "10G", files: { a: "1" } });
      fs.save(path);
      assert.equal(Deno.statSync(path).size, 10 * 2 ** 30);
      assert.ok(Deno.statSync(path).blocks * 512 < (8 + fixedMiB) * MiB);
      fs.writeFileSync("/a", "2");
      assert.throws(() => fs.save(path), { code: "EEXIST", path });
      assert.deepEqual(saved(), { "/a": "1" });
      fs.save(new URL(`file://${path}`), { force: true });
      assert.deepEqual(saved(), { "/a": "2" });
      assert.deepEqual([...Deno.readDirSync(directory)].map(({ name }) => name), ["disk.img"]);
    }));

  test("save to a device leaves no trace of the file system that was there", () => {
    const device = new SparseDevice(8 * 2 ** 30);
    const old = format(device);
    for (let n = 0; n < 9; n++) old.writeFileSync("/old", `${n}`, { flush: true });
    const fs = createMemoryFs({ size: "64m", files: { a: "1" } });
    assert.throws(() => fs.save(device), { code: "EEXIST" });
    assert.throws(
      () => fs.save(new SparseDevice(MiB)),
      /has 1 MiB, and the file system needs 64 MiB/,
    );
    fs.save(device, { force: true });
    assert.deepEqual(open(device).toJSON(), { "/a": "1" });
  });

  test("toJSON and fromJSON agree with memfs", () => {
    const files = { "/a/b": "é", "c/d": Buffer.from("bytes"), "/a/empty": null, "./e": "" };
    const [ours, { vol: theirs }] = [createMemoryFs(), memfs()];
    for (const fs of [ours, theirs]) {
      fs.fromJSON(files, "/top");
      fs.symlinkSync("/a/b", "/a/link");
    }
    for (const args of [[], ["/a"], [["/a", "/top/c", "/none"]], ["/top", undefined, true]]) {
      assert.deepEqual(ours.toJSON(...args), theirs.toJSON(...args));
    }
    assert.deepEqual(ours.toJSON("/top/c", {}, true, true), { d: Buffer.from("bytes") });
    assert.deepEqual(JSON.parse(JSON.stringify(ours)), theirs.toJSON());
  });

  test("every method works apart from its object", async () => {
    const { writeFileSync, promises: { readFile }, snapshot, mount, toJSON } = createMemoryFs();
    writeFileSync("/a", "1");
    const name = snapshot();
    writeFileSync("/a", "2");
    assert.equal(await readFile("/a", "utf8"), "2");
    assert.deepEqual([toJSON(), { ...mount(name) }.toJSON()], [{ "/a": "2" }, { "/a": "1" }]);
  });

  test("a name that is not UTF-8 can be opened as readdir gives it", () => {
    const fs = createMemoryFs();
    fs.writeFileSync(Buffer.from([0x61, 0xff]), "raw");
    fs.writeFileSync("\udcc3\udca9", "escaped");
    assert.deepEqual(fs.readdirSync("/"), ["a\udcff", "é"]);
    assert.equal(fs.readFileSync("a\udcff", "utf8"), "raw");
  });

  test("changes are stamped by the clock, and reading stamps nothing", () => {
    let seconds = 1;
    const fs = createMemoryFs({ clock: () => seconds * 1e6, files: { "d/f": "x" } });
    const times = (path) =>
      ["a", "m", "c", "birth"].map((t) => fs.statSync(path)[`${t}timeMs`] / 1e3);
    seconds = 2;
    fs.appendFileSync("/d/f", "y");
    seconds = 3;
    fs.renameSync("/d/f", "/d/g");
    seconds = 4;
    fs.readFileSync("/d/g");
    const born = hasBirthtime ? 1 : 3;
    assert.deepEqual([times("/d/g").slice(1), times("/d").slice(1)], [[2, 3, born], [3, 3, born]]);
    assert.notEqual(times("/d/g")[0], 4);
  });

  test("bad options are refused, and the device is left alone", () => {
    const device = new SparseDevice(64 * MiB);
    assert.throws(() => createMemoryFs({ size: "big" }), /'big' is not a size/);
    assert.throws(() => createMemoryFs({ type: "ext4" }), /unknown file system type/);
    assert.throws(() => createMemoryFs({ files: { a: 1 } }), { code: "ERR_INVALID_ARG_TYPE" });
    assert.throws(() => createMemoryFs().createReadStream("/", { fs: {} }), /not supported/);
    assert.throws(() => open("disk.img"), { code: "ERR_INVALID_ARG_TYPE" });
    assert.throws(() => open(device), /is not a HAMMER or HAMMER2 file system/);
    format(device).writeFileSync("/kept", "", { flush: true });
    assert.throws(() => format(device, { uid: -1 }), { code: "ERR_OUT_OF_RANGE" });
    assert.throws(() => format(device, { pfs: "NONE" }), /not among the labels/);
    for (const bad of [{ compress: "x" }, { check: "x" }, { uuid: "x" }, { label: "" }]) {
      assert.throws(() => format(device, bad), { code: "EINVAL" });
      assert.deepEqual(open(device).toJSON(), { "/kept": "" }, JSON.stringify(bad));
    }
  });
}
