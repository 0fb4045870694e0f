import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { FileDevice } from "../../../backends/devices/file.ts";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { ObjectRef } from "../../../core/hammer/ondisk/key.ts";
import { buildImage, createVolume, migrateToHammer2, openVolume } from "../../../mod.ts";
import { inline, succeeds } from "../../support/inline_cli.js";
import { kernelImage, kernelManifest, NO_TARGET } from "../../support/kernel_fixture.js";
import { withTemp } from "../../support/temp.js";
import { bytesOf, listing, sh, textAt } from "./support.js";

const MARK = "this block is to be damaged";

function* pieces(device) {
  for (const { offset, length } of [...device.extents()]) {
    const bytes = Buffer.alloc(length);
    device.read(offset, bytes);
    yield [offset, bytes];
  }
}

function save(device, path) {
  const file = FileDevice.create(path, device.size);
  for (const [offset, bytes] of pieces(device)) file.write(offset, bytes);
  file.close();
}

/** `d/big` has a bad block past its first MiB and `d/gone` no inode. The snapshot has both whole. */
function damagedDevice(type) {
  const device = new SparseDevice(256 << 20);
  const volume = createVolume([device], { type, ...type === "hammer2" && { compress: "none" } });
  const fs = volume.mount();
  const directory = fs.create(fs.root, "d", { type: "directory", mode: 0o755 });
  const [, big, gone] = ["a", "big", "gone", "z"].map((name) => {
    const ino = fs.create(directory, name, { type: "file", mode: 0o644 });
    if (name !== "gone") fs.write(ino, 0, bytesOf(name));
    return ino;
  });
  if (type === "hammer") volume.snapshot(fs.name);
  fs.write(big, 0, new Uint8Array(3 << 20).fill(1));
  fs.write(big, 2 << 20, bytesOf(MARK));
  volume.commit();
  if (type === "hammer2") fs.destroyInode(gone);
  else {
    const { store, txn } = volume.inodes;
    const key = ObjectRef.of(0, fs.identify(gone).objectId).inodeKey();
    txn.perform(() => store.delete(store.find(key), true));
  }
  volume.commit();
  for (const [offset, bytes] of pieces(device)) {
    if (bytes.includes(MARK)) device.write(offset + bytes.indexOf(MARK), bytesOf("T"));
  }
  return device;
}

/** Runs a command that must fail, having named just these files below `top`. */
async function names(args, top, paths, status = 1) {
  const { code, stdout, stderr } = await inline(args);
  const named = stderr.split("\n").filter((line) => line && !line.includes("warning:"))
    .map((line) => line.split(": ")[1].replace(/\/@@0x\w+/, "")).sort();
  assert.deepEqual(
    [code, named],
    [status, paths.map((path) => `${top}/${path}`)],
    `${args}: ${stderr}`,
  );
  return stdout;
}

const filesIn = (dir) => sh(dir, "find . -mindepth 1 -printf '%P\\n' | sort").trim().split("\n");

Deno.test("every walk names the symlinks that a kernel's crash left without a target", () =>
  withTemp(async (dir) => {
    const image = `${dir}/crashed.img`;
    save(kernelImage("hammer-crashed-symlink"), image);
    const { ".": _, ...files } = kernelManifest("hammer-crashed-symlink");
    const all = Object.keys(files).sort();
    const bad = all.filter((path) => files[path].content === NO_TARGET);
    const sound = all.filter((path) => !bad.includes(path));
    assert(bad.length >= 2);
    const listed = async (location) =>
      JSON.parse(await succeeds("ls", "-Ra", "--json", location)).map((f) => f.path.slice(1))
        .sort();

    assert((await names(["ls", "-R", image], image, bad)).includes("k89e7f4"));
    await names(["extract", image, `${dir}/x`], image, bad);
    await names(["cp", "-r", `${image}/`, `${dir}/c`], image, bad);
    for (const copy of ["x", "c"]) assert.deepEqual(filesIn(`${dir}/${copy}`), sound);
    await names(["build", "--no-sync", `${dir}/b.img`, "--from", image], image, bad);
    await names(["hammer", "migrate", image, `${dir}/m.img`], image, bad);
    for (const copy of ["b", "m"]) assert.deepEqual(await listed(`${dir}/${copy}.img`), sound);
    assert.equal(await names(["diff", image, `${dir}/b.img`], image, bad), "");
    assert.equal(await names(["diff", `${dir}/m.img`, image], image, bad), "");
    assert.equal((await inline(["rm", ...bad.map((path) => `${image}/${path}`)])).code, 0);
    assert.deepEqual(await listed(image), sound);
  }));

for (const type of ["hammer2", "hammer"]) {
  Deno.test(`${type}: every walk passes over bad data and an entry without an inode`, () =>
    withTemp(async (dir) => {
      const [image, built, bad] = [`${dir}/a.img`, `${dir}/b.img`, ["d/big", "d/gone"]];
      save(damagedDevice(type), image);
      await names(["ls", "-R", image], image, ["d/gone"]);
      await names(["extract", image, `${dir}/x`], image, bad);
      await names(["extract", image, "--tar", `${dir}/x.tar`], image, bad);
      sh(dir, "mkdir -p c/d; echo old > c/d/big");
      await names(["cp", "-r", `${image}/d`, `${dir}/c`], image, bad);
      assert.deepEqual(filesIn(`${dir}/x`), ["d", "d/a", "d/z"]);
      assert.equal(sh(dir, "ls -A c/d; cat c/d/*"), "a\nbig\nz\naold\nz");
      await names(["build", "--no-sync", built, "--from", image], image, bad);
      await names(["cp", "-r", `${image}/d`, `${built}/e`], image, bad);
      assert.equal(await succeeds("ls", "-a", `${built}/e`), "a\nz\n");
      assert.match(await names(["diff", built, image], image, ["d/gone"]), /e\/z/);
      if (type === "hammer") return;
      await names(["rm", "-r", `${image}/d`], image, ["d/gone"]);
      assert.equal(await succeeds("ls", `${image}/d`), "gone\n");
    }));
}

/** `d/sub` is a directory without an inode, between two sound files. */
function saveWithLostDirectory(type, path, isFull = false) {
  const device = new SparseDevice(64 << 20);
  const volume = createVolume([device], { type });
  const fs = volume.mount();
  const directory = fs.create(fs.root, "d", { type: "directory", mode: 0o755 });
  const lost = fs.create(directory, "sub", { type: "directory", mode: 0o755 });
  volume.commit();
  for (const name of ["a", "z"]) {
    fs.write(fs.create(directory, name, { type: "file", mode: 0o644 }), 0, bytesOf(`${name}\n`));
  }
  volume.commit();
  if (type === "hammer2") fs.destroyInode(lost);
  else {
    const { store, txn } = volume.inodes;
    const key = ObjectRef.of(0, fs.identify(lost).objectId).inodeKey();
    txn.perform(() => store.delete(store.find(key), false));
  }
  const fill = () => {
    for (let i = 0; i < 1e6; i++) fs.create(fs.root, `${i}`.padEnd(250, "x"), { type: "file" });
  };
  if (isFull) assert.throws(fill, { code: "ENOSPC" });
  volume.commit();
  save(device, path);
}

Deno.test("hammer: rm removes an entry without an inode, also when there is no room", () =>
  withTemp(async (dir) => {
    save(damagedDevice("hammer"), `${dir}/file.img`);
    await succeeds("rm", `${dir}/file.img/d/gone`);
    assert.equal(await succeeds("ls", `${dir}/file.img/d`), "a\nbig\nz\n");
    for (const isFull of [false, true]) {
      const image = `${dir}/${isFull}.img`;
      saveWithLostDirectory("hammer", image, isFull);
      const kinds = async () =>
        (await inline(["check", image])).stdout.match(/(?<=\[)\w+(?=\]$)/gm);
      // The header still counts the lost inode.
      assert.deepEqual((await kinds()).sort(), ["counter", "entry"]);
      await succeeds("rm", "-r", `${image}/d`);
      assert.deepEqual(await kinds(), ["counter"]);
    }
  }));

Deno.test("hammer2: a recursive directive names a directory without an inode, and goes on", () =>
  withTemp(async (dir) => {
    const image = `${dir}/a.img`;
    saveWithLostDirectory("hammer2", image);
    await names(["hammer2", "-r", "setcomp", "zlib", `${image}/d`], image, ["d/sub"], 3);
    await names(["hammer2", "-r", "setcrc32", `${image}/d`], image, ["d/sub"], 3);
    assert.match(await succeeds("hammer2", "stat", `${image}/d/z`), /zlib.*crc32/);
  }));

Deno.test("hammer: undo -d names the damaged files of a directory, and compares the rest", () =>
  withTemp(async (dir) => {
    const image = `${dir}/a.img`;
    save(damagedDevice("hammer"), image);
    const text = await names(["undo", "-d", "-t", "0x0000000000000001", `${image}/d`], image, [
      "d/big",
      "d/gone",
    ]);
    assert.match(text, /^\+a$[^]*^\+z$/m);
  }));

Deno.test("a program hears of each damaged file, or gets the first as an error with its path", () =>
  withTemp(async (dir) => {
    const source = openVolume([damagedDevice("hammer")], { readOnly: true });
    const heard = [];
    const onDamage = (_, path) => heard.push(path);
    const target = () => [new SparseDevice(256 << 20)];
    assert.throws(() => migrateToHammer2(source, target()), {
      code: "EIO",
      path: /^d\/(big|gone)$/,
    });
    const { volume, pfs: [{ name, snapshots }] } = migrateToHammer2(source, target(), { onDamage });
    assert.deepEqual(heard.splice(0).sort(), ["d/big", "d/gone"]);
    assert.deepEqual(Object.keys(listing(volume.mount(name))), ["", "d", "d/a", "d/z"]);
    assert.equal(textAt(volume.mount(snapshots[0].name), "d/big"), "big");
    assert.deepEqual(volume.check().problems, []);

    const fs = source.mount();
    await assert.rejects(buildImage(`${dir}/a.img`, { from: { fs } }), { path: "d/big" });
    await buildImage(`${dir}/a.img`, { from: { fs, onDamage }, sync: false });
    assert.deepEqual(heard, ["d/big", "d/gone"]);
  }));
