/**
 * Partition tables written from the specifications, without the code under test. Each writer
 * returns its structures as { offset, length, fields, seal }, for the fuzzer.
 */
import { Buffer } from "node:buffer";
import { crc32 } from "node:zlib";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { GPT_TYPES, writeGpt } from "../../../core/disk/gpt.ts";
import { PartitionDevice } from "../../../core/disk/partition_device.ts";
import { MiB } from "../../../core/base/size.ts";
import { format } from "../../../core/node_fs/hammer_fs.ts";

export function edit(device, offset, length, change) {
  const bytes = Buffer.alloc(length);
  device.read(offset, bytes);
  change(bytes);
  device.write(offset, bytes);
}

const words = (width, ...offsets) => offsets.map((at) => [at, width]);

/** `entries` are [type, first sector, sectors]. */
export function putMbr(device, offset, entries) {
  edit(device, offset, 512, (sector) => {
    entries.forEach(([type, first, sectors], i) => {
      sector[450 + 16 * i] = type;
      sector.writeUInt32LE(first, 454 + 16 * i);
      sector.writeUInt32LE(sectors, 458 + 16 * i);
    });
    sector.writeUInt16LE(0xaa55, 510);
  });
  const fields = [446, 462, 478].flatMap((
    at,
  ) => [...words(1, at, at + 4), ...words(4, at + 8, at + 12)]);
  return [{ offset, length: 512, fields }];
}

/** `rows` are [type, offset, size], in bytes from the slice. */
export function putLabel64(device, slice, sliceBytes, rows) {
  const [offset, length] = [slice + 512, 200 + 16 * 64];
  const seal = (disk) =>
    edit(disk, offset, length, (label) => {
      const end = 200 + 64 * Math.min(label.readUInt32LE(12), 16);
      label.writeUInt32LE(crc32(label.fill(0, 4, 8).subarray(0, end)), 4);
    });
  edit(device, offset, length, (label) => {
    label.writeUInt32LE(0xc4464c59, 0);
    label.writeUInt32LE(16, 12);
    label.writeBigUInt64LE(BigInt(sliceBytes), 32);
    rows.forEach(([type, start, size], i) => {
      label.writeBigUInt64LE(BigInt(start), 200 + 64 * i);
      label.writeBigUInt64LE(BigInt(size), 208 + 64 * i);
      label[216 + 64 * i] = type;
    });
  });
  seal(device);
  const fields = [[12, 4], ...words(8, 32, 200, 208, 216, 264, 272, 280, 392, 400, 408)];
  return [{ offset, length, fields, seal }];
}

/** `rows` are [type, first sector on the disk, sectors]. The third is the whole slice. */
export function putLabel32(device, slice, rows) {
  const [offset, length] = [slice + 512, 148 + 16 * 16];
  const seal = (disk) =>
    edit(disk, offset, length, (label) => {
      let sum = label.fill(0, 136, 138) && 0;
      for (let at = 0; at < length; at += 2) sum ^= label.readUInt16LE(at);
      label.writeUInt16LE(sum, 136);
    });
  edit(device, offset, length, (label) => {
    for (const at of [0, 132]) label.writeUInt32LE(0x82564557, at);
    label.writeUInt32LE(512, 40);
    label.writeUInt16LE(16, 138);
    rows.forEach(([type, first, sectors], i) => {
      label.writeUInt32LE(sectors, 148 + 16 * i);
      label.writeUInt32LE(first, 152 + 16 * i);
      label[160 + 16 * i] = type;
    });
  });
  seal(device);
  return [{ offset, length, fields: [[138, 2], ...words(4, 40, 148, 152, 180, 184)], seal }];
}

/** This one is hammerfs's own, which sgdisk judges. It has one partition, from 1 MiB on. */
export function putGpt(device, sectorSize, type) {
  const partition = { offset: MiB, length: device.size - 2 * MiB, type, label: "one" };
  writeGpt(device, {
    sectorSize,
    uuid: GPT_TYPES.EFI,
    partition: { ...partition, uuid: GPT_TYPES.Linux },
  });
  const last = device.size - sectorSize;
  return [[sectorSize, 2 * sectorSize], [last, last - 16384]].flatMap(([offset, entries]) => {
    const seal = (disk) =>
      edit(disk, offset, 512, (header) => {
        const length = Math.min(header.readUInt32LE(80) * header.readUInt32LE(84), 16384);
        edit(disk, entries, length, (array) => header.writeUInt32LE(crc32(array), 88));
        header.writeUInt32LE(
          crc32(header.fill(0, 16, 20).subarray(0, header.readUInt32LE(12))),
          16,
        );
      });
    return [
      { offset: entries, length: 512, fields: words(8, 0, 32, 40, 56, 128, 160, 168) },
      { offset, length: 92, fields: [...words(4, 12, 80, 84), ...words(8, 24, 72)], seal },
    ];
  });
}

/** Makes a file system whose /name says `text`. */
export function putFileSystem(disk, offset, length, text, options) {
  const windows = [offset].flat().map((at) =>
    new PartitionDevice(disk, { offset: at, length }, "part", () => {})
  );
  const fs = format(windows, options);
  fs.writeFileSync("/name", text);
  fs.unmount();
}

/** Disks of every layout. On each, partition `id` holds the only file system. */
export function sampleDisks() {
  const S = MiB / 512;
  const rows = [[7, MiB, MiB], [1, 2 * MiB, MiB], [0, 0, 0], [23, 3 * MiB, 24 * MiB]];
  const inSlice = (device) => putLabel64(device, MiB, 30 * MiB, rows);
  const layouts = [
    ["1", 1, (d) => putMbr(d, 0, [[0x83, S, 24 * S]])],
    ["1d", 4, (d) => [...putMbr(d, 0, [[0x6c, S, 30 * S]]), ...inSlice(d)]],
    ["1d", 4, (d) => [...putMbr(d, 0, [[0xa5, S / 8, 30 * S / 8]]), ...inSlice(d)]],
    ["1d", 4, (d) => [...putGpt(d, 512, "DragonFly"), ...inSlice(d)]],
    ["1", 1, (d) => putGpt(d, 4096, "HAMMER2")],
    ["d", 3, (d) => [
      ...putMbr(d, 0, [[0, 0, 0], [0, 0, 0], [0, 0, 0], [0xa5, 0, 50000]]),
      ...putLabel64(d, 0, 32 * MiB, rows),
    ]],
    ["1a", 2, (d) => [
      ...putMbr(d, 0, [[0xa5, S, 30 * S]]),
      ...putLabel32(d, MiB, [[22, 2 * S, 24 * S], [1, 26 * S, S], [0, S, 30 * S]]),
    ]],
    ["6", 4, (d) => [
      ...putMbr(d, 0, [[0x05, S, 30 * S]]),
      ...putMbr(d, MiB, [[0x83, S, S], [0x05, 2 * S, 25 * S]]),
      ...putMbr(d, 3 * MiB, [[0x83, S, 24 * S]]),
    ]],
  ];
  return layouts.map(([id, start, write]) => {
    const device = new SparseDevice(32 * MiB);
    putFileSystem(device, start * MiB, 24 * MiB, id);
    return { id, device, structures: write(device) };
  });
}
