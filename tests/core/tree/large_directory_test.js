import assert from "node:assert/strict";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { ClusteredDevice } from "../../../core/device/clustered_device.ts";
import { ForwardingDevice } from "../../../core/device/device.ts";
import { buildVolume } from "../../../core/tree/build.ts";
import { resolvePath } from "../../../core/fs/paths.ts";

const MiB = 1 << 20;
const entry = (path, more) => ({
  kind: "entry",
  path,
  type: "file",
  attributes: {},
  size: 0,
  extents: [],
  ...more,
});
const nameOf = (i) => i % 100 ? `f${i}` : `${"long".repeat(20)}${i}`;

function* crowd(count) {
  for (let i = 0; i < count; i++) yield entry(`big/${nameOf(i)}`);
}

class Counting extends ForwardingDevice {
  reads = 0;
  written = 0;
  read(offset, into) {
    this.reads++;
    super.read(offset, into);
  }
  write(offset, bytes) {
    this.written += bytes.length;
    super.write(offset, bytes);
  }
}

Deno.test("entries that a build has put off are found, linked to, replaced and removed", async () => {
  function* tree() {
    yield* crowd(6000);
    yield entry("big/sub/file");
    yield entry("link", { linkTo: "big/f5999" });
    yield entry(`big/${nameOf(5900)}`, { type: "symlink", target: "new" });
    yield entry("big/f5901", { type: "fifo" });
    yield entry("big/sub", { type: "socket" });
    yield entry("big/last");
  }
  const { volume } = await buildVolume([new SparseDevice(64 * MiB)], tree());
  assert.deepEqual(volume.check().problems, []);
  const fs = volume.mount();
  const stat = (path) => fs.stat(resolvePath(fs, path, { follow: false }).ino);
  assert.equal([...fs.readdir(stat("/big").ino)].length, 6002);
  assert.deepEqual(
    [nameOf(5900), "f5901", "sub", "last"].map((name) => stat(`/big/${name}`).type),
    ["symlink", "fifo", "socket", "file"],
  );
  assert.equal(stat("/link").nlink, 2);

  // Once built, it puts off nothing.
  fs.create(stat("/big").ino, "later", { type: "file" });
  assert.deepEqual(volume.check().problems, []);
});

Deno.test("a large directory's blocks are written about once", async () => {
  const device = new Counting(new SparseDevice(64 * MiB));
  const { volume } = await buildVolume([device], crowd(60_000), { grow: true });
  volume.commit();
  const { capacity, free } = volume.info();
  assert.ok(device.written < 1.1 * (capacity - free), `${device.written} for ${capacity - free}`);
});

Deno.test("a tree that fits but for the entries put off is told a size that is enough", async () => {
  const build = (size) => buildVolume([new SparseDevice(size)], crowd(17_000));
  const { message } = await build(32 * MiB).then(assert.fail, (error) => error);
  const { volume } = await build(Number(/needs at most (\d+) MiB/.exec(message)[1]) * MiB);
  assert.deepEqual(volume.check().problems, []);
});

Deno.test("small reads in one place become one, and still see writes and bad sectors", () => {
  const inner = new Counting(new SparseDevice(MiB));
  const device = new ClusteredDevice(inner);
  const byteAt = (offset) => {
    const into = new Uint8Array(1024);
    device.read(offset, into);
    return into[0];
  };
  for (let i = 0; i < 64; i++) inner.write(i * 1024, Uint8Array.of(i));
  for (let i = 0; i < 64; i++) assert.equal(byteAt(i * 1024), i);
  assert.equal(inner.reads, 3);
  device.write(1024, Uint8Array.of(99));
  assert.equal(byteAt(1024), 99);
  for (let i = 0; i < 4; i++) byteAt(0);
  device.zero(2048, 1024);
  for (let i = 0; i < 4; i++) assert.equal(byteAt(2048), 0);

  inner.read = function (offset, into) {
    if (offset <= 70_000 && offset + into.length > 70_000) throw new Error("bad sector");
    Counting.prototype.read.call(this, offset, into);
  };
  for (let i = 8; i < 16; i++) assert.equal(byteAt(65536 + i * 1024), 0);
  assert.throws(() => byteAt(69_632), /bad sector/);
});
