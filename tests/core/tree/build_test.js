import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { buildImage } from "../../../backends/images/build_image.ts";
import { openDevice } from "../../../backends/devices/open_device.ts";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { openVolume } from "../../../core/formats.ts";
import { MiB, parseSize } from "../../../core/base/size.ts";
import { buildVolume } from "../../../core/tree/build.ts";
import { parseManifest } from "../../../core/tree/mtree/parse.ts";
import { seeded } from "../../support/random.js";
import { withTemp } from "../../support/temp.js";
import { item, listing, sh, succeeds, textAt } from "./support.js";

const noise = seeded(1).bytes(MiB);

/** A file of `count` mebibytes that neither compress nor repeat. */
function* bulk(path, count) {
  yield { ...item(path, "file")[0], size: count * MiB };
  for (let i = 0; i < count; i++) {
    for (let at = 0; at < MiB; at += 65536) noise[at] = i;
    yield { kind: "chunk", offset: i * MiB, bytes: noise };
  }
}

/** Runs `use` on the checked file system at the paths. */
function inspect(paths, use) {
  const volume = openVolume([paths].flat().map((path) => openDevice(path, { readOnly: true })));
  try {
    assert.deepEqual(volume.check().problems, []);
    return use(volume.mount(), volume.info());
  } finally {
    volume.close();
  }
}

const names = (dir) => [...Deno.readDirSync(dir)].map(({ name }) => name).sort();
const greeting = (data) => item("f", "file", { data });

Deno.test("a growing volume ends with room to spare", async () => {
  const { volume } = await buildVolume([new SparseDevice(64 * MiB)], bulk("f", 100), {
    grow: true,
  });
  volume.commit();
  assert(volume.check().clean);
  const { available } = volume.mount().statfs();
  assert(available > 40 * MiB && available < 80 * MiB, `${available}`);
});

Deno.test("the size that a failed build asks for is enough, and not far too much", async () => {
  const small = function* (pathOf, size) {
    for (let i = 0; i < 6000; i++) {
      yield* item(pathOf(i), "file", { data: noise.subarray(i, i + size) });
    }
  };
  const pipes = Array.from({ length: 6000 }, (_, i) => `./d${i % 7}/p${i} type=fifo`).join("\n");
  for (
    const [tree, options] of [
      [() => bulk("f", 40)],
      [() => small((i) => `d${i % 50}/${"n".repeat(80)}${i}`, 1025)],
      [() => small((i) => `a${i}/b/f`, 1)],
      [() => [], { manifest: parseManifest(pipes) }],
    ]
  ) {
    const build = (size) => buildVolume([new SparseDevice(size)], tree(), options);
    const error = await build(24 * MiB).catch((error) => error);
    const [, needed] = /needs at most (\d+ MiB), and there is 24 MiB/.exec(error.message);
    const { volume } = await build(parseSize(needed));
    volume.commit();
    const { total, free } = volume.mount().statfs();
    assert(total < 4 * (total - free), `${needed} for ${total - free}`);
  }
});

Deno.test("a reproducible image depends on all of its input, and on nothing else", async () => {
  const build = async (file, options) => {
    const device = new SparseDevice(32 * MiB);
    const { volume } = await buildVolume([device], file, { sourceDateEpoch: 1000, ...options });
    volume.commit();
    const bytes = new Uint8Array(device.size);
    device.read(0, bytes);
    const { uuid, pfs } = volume.info();
    const digest = createHash("sha1").update(bytes).digest("hex");
    return { digest, ids: [uuid, ...pfs.map((p) => p.clusterId)], tree: listing(volume.mount()) };
  };
  const data = new Uint8Array(3 * 65536).fill(7, 65536, 70_000);
  const file = (changes, path = "f") => item(path, "file", { data, mtimeUs: 5e9, ...changes });
  const base = await build(file(), { compress: "none" });
  const { atimeUs, mtimeUs, ctimeUs, birthtimeUs } = base.tree.f;
  assert.deepEqual([atimeUs, mtimeUs, ctimeUs, birthtimeUs], [1e9, 1e9, 1e9, 1e9]);

  const withHoles = file({ mtimeUs: 6e9, atimeUs: 1, ctimeUs: 2 })
    .with(1, { kind: "chunk", offset: 65536, bytes: data.subarray(65536, 2 * 65536) });
  assert.equal((await build(withHoles, { compress: "none", dedup: true })).digest, base.digest);

  const ids = [...base.ids];
  for (
    const [tree, options] of [
      [file({ data: data.with(70_001, 1) })],
      [file({ data: new Uint8Array(data.length).fill(7, 0, 70_000 - 65536) })],
      [file({ mode: 0o600 })],
      [file({ mtimeUs: 1 })],
      [file({}, "g")],
      [file(), { compress: "zlib" }],
      [file(), { label: "ROOT" }],
      [file(), { owner: { uid: 1, gid: 1 } }],
      [file(), { manifest: parseManifest("./f uid=2") }],
    ]
  ) ids.push(...(await build(tree, { compress: "none", ...options })).ids);
  assert.equal(new Set(ids).size, ids.length);
});

for (const sparseDirectory of [false, true]) {
  Deno.test(`the old ${sparseDirectory ? "directory" : "file"} is locked, and replaced last`, () =>
    withTemp(async (dir) => {
      const path = `${dir}/img`;
      await buildImage(path, { from: greeting("old"), sparseDirectory, sync: false });
      assert.equal(Deno.statSync(path).isDirectory, sparseDirectory);
      await assert.rejects(buildImage(path), /holds a HAMMER2 file system; use --force/);
      const failing = function* () {
        yield* bulk("big", 3);
        assert.throws(() => openDevice(path), { code: "EBUSY" });
        throw new Error("the source failed");
      };
      await assert.rejects(buildImage(path, { from: failing(), force: true }), /source failed/);
      assert.equal(inspect(path, (fs) => textAt(fs, "f")), "old");
      assert.deepEqual(names(dir), ["img"]);
      await buildImage(path, { from: [...greeting("new"), ...bulk("g", 1)], force: true });
      assert.equal(inspect(path, (fs) => textAt(fs, "f")), "new");
      assert.deepEqual(names(dir), ["img"]);
    }));
}

Deno.test("only what is empty is replaced unasked, and a user's directory never", () =>
  withTemp(async (dir) => {
    sh(dir, "truncate -s 1G zeros late; echo x >> late; mkdir full; echo x > full/mine");
    await buildImage(`${dir}/zeros`, { sync: false });
    await assert.rejects(buildImage(`${dir}/late`), /holds data; use --force/);
    await assert.rejects(buildImage(`${dir}/full`, { force: true }), /is a directory/);
    const options = { force: true, sparseDirectory: true };
    await assert.rejects(buildImage(`${dir}/full`, options), /holds 'mine'/);
    const racing = function* () {
      Deno.writeTextFileSync(`${dir}/raced`, "theirs");
      yield* greeting("ours");
    };
    await assert.rejects(buildImage(`${dir}/raced`, { from: racing() }), { code: "EEXIST" });
    assert.equal(Deno.readTextFileSync(`${dir}/raced`), "theirs");
  }));

Deno.test("a disk is written only after the whole build has worked", {
  ignore: Deno.uid() !== 0 || !succeeds("losetup -f"),
}, () =>
  withTemp(async (dir) => {
    const disk = sh(dir, "yes | head -c 40M > disk; losetup -f --show -b 4096 disk").trim();
    try {
      await assert.rejects(buildImage(disk), /holds data/);
      await assert.rejects(buildImage(disk, { force: true, size: "32m" }), /give no size/);
      await assert.rejects(buildImage(disk, { force: true, from: bulk("f", 30) }), /does not fit/);
      sh(dir, `yes | head -c 40M | cmp - ${disk}`);
      await buildImage(disk, { force: true, from: [...greeting("on disk"), ...bulk("g", 1)] });
      const found = inspect(disk, (fs, { size }) => [textAt(fs, "f"), size]);
      assert.deepEqual(found, ["on disk", 40 * MiB]);
    } finally {
      sh(dir, `losetup -d ${disk}`);
    }
  }));
