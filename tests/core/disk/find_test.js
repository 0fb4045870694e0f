import assert from "node:assert/strict";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { ForwardingDevice } from "../../../core/device/device.ts";
import { readDisk } from "../../../core/disk/disk.ts";
import { occupantOf } from "../../../core/disk/erase.ts";
import { findVolumes } from "../../../core/disk/find.ts";
import { DeviceError } from "../../../core/fs/errors.ts";
import { GiB, MiB } from "../../../core/base/size.ts";
import { format, open } from "../../../core/node_fs/hammer_fs.ts";
import { edit, putFileSystem, putGpt, putLabel64, putMbr, sampleDisks } from "./tables.js";

const S = MiB / 512;
const nameIn = (devices, options) => open(devices, options).readFileSync("/name", "utf8");
const idsOf = (device) => readDisk(device).partitions.map(({ id }) => id);
const put = (device, offset, text) =>
  device.write(offset, Uint8Array.from(text, (c) => c.charCodeAt(0)));

function bytesOf(device, offset, length) {
  const bytes = new Uint8Array(length);
  device.read(offset, bytes);
  return bytes;
}

/** A DragonFly slice with HAMMER2 in d and HAMMER in e. */
function twoFileSystems() {
  const disk = new SparseDevice(130 * MiB);
  putMbr(disk, 0, [[0x6c, S, 129 * S]]);
  putLabel64(disk, MiB, 129 * MiB, [[7, MiB, MiB], [0, 0, 0], [0, 0, 0], [23, 2 * MiB, 24 * MiB], [
    22,
    26 * MiB,
    96 * MiB,
  ]]);
  putFileSystem(disk, 3 * MiB, 24 * MiB, "d");
  putFileSystem(disk, 27 * MiB, 96 * MiB, "e", { type: "hammer" });
  return disk;
}

Deno.test("open finds the file system in every layout, and writes only inside it", () => {
  for (const { id, device } of sampleDisks()) {
    const { offset, size } = readDisk(device).partitions.find((partition) => partition.id === id);
    const outside = (disk) =>
      [[0, offset], [offset + size, disk.size - offset - size]].map((range) =>
        bytesOf(disk, ...range)
      );
    const changed = device.clone();
    const fs = open(changed);
    assert.equal(fs.readFileSync("/name", "utf8"), id);
    fs.writeFileSync("/name", "new");
    fs.unmount();
    assert.throws(() => changed.read(0, new Uint8Array(1)), /is closed/);
    assert.equal(nameIn(changed.clone(), { partition: id }), "new");
    assert.deepEqual(outside(changed.clone()), outside(device));
  }
});

Deno.test("several file systems are listed, and one can be chosen", () => {
  const disk = twoFileSystems();
  const listed = /2 file systems: 1d \(HAMMER2, 24 MiB\), 1e \(HAMMER, 96 MiB\); choose/;
  assert.throws(() => open(disk), listed);
  assert.throws(() => open(disk, { partition: "1" }), listed);
  assert.equal(nameIn(disk, { partition: "1d" }), "d");
  assert.equal(nameIn(disk, { partition: "S1E" }), "e");
  assert.throws(() => open(disk, { partition: "1a" }), /partition 1a is not a HAMMER/);
  assert.throws(() => open(disk, { partition: "2" }), /no partition '2'; it has 1a \(/);
  const bare = new SparseDevice(24 * MiB);
  format(bare);
  assert.throws(() => open(bare, { partition: "1" }), /has no partition table/);
});

Deno.test("DragonFly's names count the slices of a GPT from 0", () => {
  const { device } = sampleDisks().find(({ device, id }) =>
    id === "1d" && readDisk(device).table === "gpt"
  );
  assert.equal(nameIn(device, { partition: "s0d" }), "1d");
  assert.throws(() => open(device, { partition: "s1d" }), /no partition 's1d'/);
});

Deno.test("the volumes of one file system go together, and a copy of one does not", () => {
  const disk = new SparseDevice(200 * MiB);
  putMbr(disk, 0, [[0x83, S, 96 * S], [0x83, 97 * S, 96 * S]]);
  putFileSystem(disk, [MiB, 97 * MiB], 96 * MiB, "both", { type: "hammer" });
  assert.equal(nameIn(disk), "both");
  assert.equal(nameIn(disk, { partition: "2,1" }), "both");
  assert.throws(() => open(disk, { partition: "2" }), /volume 0 of 'DATA' is missing/);
  disk.write(97 * MiB, bytesOf(disk, MiB, 4096));
  assert.throws(() => open(disk), /2 file systems/);
});

Deno.test("of two disks, the file system that is on both is meant", () => {
  const [first, second] = [twoFileSystems(), new SparseDevice(64 * MiB)];
  putGpt(second, 512, "HAMMER");
  const volumes = findVolumes([first, second], { partition: ["1e", "1"], damaged: true });
  const fs = format(volumes, { type: "hammer" });
  fs.writeFileSync("/name", "spread");
  fs.commit();
  assert.equal(nameIn([second.clone(), first.clone()]), "spread");
});

Deno.test("a damaged table is read from what is left, and trusted no further than that", () => {
  const { device } = sampleDisks().find(({ device, id }) =>
    id === "1d" && readDisk(device).table === "gpt"
  );
  const after = (damage) => {
    const copy = device.clone();
    damage(copy);
    return copy;
  };
  const backup = open(after((disk) => put(disk, 1024, "x")));
  assert.deepEqual(backup.volume.warnings, ["memory: the GPT is damaged; using its backup"]);
  for (
    const [damage, problem] of [
      [(disk) => disk.zero(0, 32768), /is in a GPT that the first sector does not announce/],
      [(disk) => [0, 31 * MiB].forEach((at) => disk.zero(at, MiB)), /is in no table/],
      [(disk) => put(disk, MiB + 512 + 80, "x"), /disklabel that fails its checksum/],
      [(disk) => putLabel64(disk, MiB, 30 * MiB, [[7, MiB, 3 * MiB]]), /overlaps another/],
    ]
  ) {
    const disk = after(damage);
    assert.throws(() => open(disk), { code: "EROFS", message: problem });
    const fs = open(disk, { readOnly: true });
    assert.equal(fs.readFileSync("/name", "utf8"), "1d");
    assert.match(fs.volume.warnings.at(-1), problem);
  }
  assert.throws(
    () => open(after((disk) => disk.resize(16 * MiB)), { readOnly: true }),
    /truncated/,
  );
});

Deno.test("an unreadable first sector stops a writer and not a reader", () => {
  class Failing extends ForwardingDevice {
    read(offset, into) {
      if (offset < 512) throw new DeviceError("cannot read memory: i/o error");
      super.read(offset, into);
    }
  }
  const disk = new Failing(sampleDisks()[1].device);
  assert.throws(() => open(disk), DeviceError);
  assert.throws(() => occupantOf(disk), DeviceError);
  const fs = open(disk, { readOnly: true });
  assert.equal(fs.readFileSync("/name", "utf8"), "1d");
  assert.match(fs.volume.warnings[0], /i\/o error/);
});

Deno.test("a chain of logical partitions cannot loop or go on for ever", () => {
  const disk = new SparseDevice(4 * MiB);
  putMbr(disk, 0, [[0x05, 8, 4000]]);
  for (let i = 0; i < 400; i++) {
    putMbr(disk, (8 + 2 * i) * 512, [[0x83, 1, 1], [0x05, 2 * i + 2, 2]]);
  }
  assert.equal(idsOf(disk).length, 256);
  assert.match(readDisk(disk).warnings[0], /too long/);
  putMbr(disk, 12 * 512, [[0x83, 1, 1], [0x05, 2, 2]]);
  assert.deepEqual(idsOf(disk), ["5", "6", "7"]);
  assert.match(readDisk(disk).warnings[0], /loops/);
});

Deno.test("without its headers, a file system is found by its partition's type", () => {
  const disk = sampleDisks()[1].device;
  disk.zero(4 * MiB, MiB);
  assert.throws(() => open(disk), /if 1d has lost its headers, try 'hammerfs rescue'/);
  assert.deepEqual(findVolumes([disk], { damaged: true }).map(({ offset }) => offset), [4 * MiB]);
});

Deno.test("marks that an earlier use of the disk left behind do not mislead", () => {
  // Partitioned over a file system, of which the tool kept all but the table's own bytes.
  const disk = new SparseDevice(64 * MiB);
  putFileSystem(disk, 0, 64 * MiB, "old");
  putFileSystem(disk, MiB, 32 * MiB, "new");
  putMbr(disk, 0, [[0x83, S, 32 * S]]);
  assert.equal(nameIn(disk), "new");

  // A volume copied over the start of a GPT disk.
  const copied = new SparseDevice(64 * MiB);
  putGpt(copied, 512, "HAMMER2");
  putFileSystem(copied, 0, 24 * MiB, "copy");
  assert.equal(nameIn(copied), "copy");

  // A partition just where a whole-disk HAMMER2 would have its second header.
  const large = new SparseDevice(3 * GiB);
  putMbr(large, 0, [[0x83, 2048 * S, 24 * S]]);
  putFileSystem(large, 2 * GiB, 24 * MiB, "far");
  assert.equal(nameIn(large), "far");
  large.zero(0, 512);
  put(large, 0, "XFSB");
  assert.throws(() => open(large), /is an XFS file system/);
});

Deno.test("a header that happens to end like a boot record is no partition table", () => {
  const device = new SparseDevice(96 * MiB);
  putFileSystem(device, 0, device.size, "bare", { type: "hammer" });
  edit(device, 0, 512, (sector) => sector.writeUInt16LE(0xaa55, 510));
  assert.equal(readDisk(device).content.type, "hammer");
});

Deno.test("a format leaves no mark of the old content, and a refused one leaves all of it", () => {
  for (const type of ["hammer", "hammer2"]) {
    const disk = new SparseDevice(5 * GiB + 3 * MiB);
    const old = format(disk);
    for (let i = 0; i < 4; i++) old.snapshot(`s${i}`);
    putGpt(disk, 512, "Linux");
    putMbr(disk, 0, [[0x83, 3072 * S, 1024 * S]]);
    put(disk, 3 * GiB, "XFSB");
    const before = occupantOf(disk);
    assert.throws(() => format(disk, { type, version: 99 }), /version/);
    assert.equal(occupantOf(disk), before);
    const { uuid } = format(disk, { type, undoSize: "8m" }).volume.info();
    disk.zero(0, 65536);
    const { table, content = { uuid } } = readDisk(disk);
    assert.deepEqual([table, content.uuid], [undefined, uuid]);
    assert.deepEqual(bytesOf(disk, 3 * GiB, 4), new Uint8Array(4));
  }
});

Deno.test("other content is named, with what to do about it", () => {
  for (
    const [offset, mark, message] of [
      [0, "QFI\xfb", /a qcow2 image.*qemu-img convert -O raw/],
      [0, "KDMV", /a VMDK image.*qemu-img/],
      [0, "# Disk DescriptorFile", /a VMDK image/],
      [0, "LUKS\xba\xbe", /encrypted with LUKS.*cryptsetup open/],
      [0, "BZh91AY&SY", /compressed with bzip2.*bunzip2/],
      [9564, "\x54\x19\x01\0", /a UFS file system.*ufstype=44bsd/],
      [66908, "\x19\x01\x54\x19", /a UFS2 file system.*ufstype=ufs2/],
      [0, "hello", /is not a HAMMER or HAMMER2 file system$/],
    ]
  ) {
    const device = new SparseDevice(MiB);
    put(device, offset, mark);
    assert.throws(() => open(device), { name: "InputError", message });
  }
  const disk = sampleDisks()[1].device;
  put(disk, 4 * MiB, "LUKS\xba\xbe");
  assert.throws(() => open(disk), /1d is encrypted with LUKS: unlock it/);
});
