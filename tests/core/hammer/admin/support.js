import assert from "node:assert/strict";
import { SparseDevice } from "../../../../backends/devices/sparse.ts";
import { administer } from "../../../../core/hammer/admin/admin.ts";
import { createHammer } from "../../../../core/hammer/format.ts";
import { Key } from "../../../../core/hammer/ondisk/key.ts";
import { numberedName } from "../../../../core/hammer/engine/pfs.ts";
import { MiB, roundUp } from "../../../../core/base/size.ts";
import { asOf, soak } from "../support.js";
import { treeOf } from "../../../support/workload.js";

export const DAY = 86_400;

/** A file system whose clock moves only by `pass(seconds)`. It starts at 03:00 local time. */
export function start({ size = 160 * MiB, volumes = 1, ...options } = {}) {
  let now = new Date(2025, 1, 1, 3).getTime() * 1000;
  const clock = () => now;
  const devices = Array.from({ length: volumes }, () => new SparseDevice(size));
  const volume = createHammer(devices, { undoSize: 8 * MiB, clock, ...options });
  volume.commit();
  const pass = (seconds) => now += seconds * 1e6;
  return { devices, volume, fs: volume.mount(), admin: administer(volume), clock, pass };
}

export const mountPfs = (volume, id) => volume.mount(numberedName(id));
export const freeBlocks = (volume) => volume.header.vol0_stat_freebigblocks;

export function treeAt(fs, tid, directory = fs.root) {
  return treeOf(fs, fs.lookup(directory, asOf(tid)).ino);
}

/** The bytes that the records' data take on the medium, a shared block counted once. */
export function storedBytes(volume) {
  const blocks = new Map();
  volume.commit();
  volume.inodes.store.scanAll(Key.FIRST, Key.LAST, (record) => {
    blocks.set(record.data_offset, roundUp(record.data_len, 16));
  });
  return [...blocks.values()].reduce((sum, bytes) => sum + bytes, 0);
}

/** Adds files until there is no room for even a small one. Returns their names. */
export function fill(fs, random, sizes) {
  const names = [];
  const bytes = random.bytes(Math.max(...sizes) + 4096);
  for (const choices of [sizes, [16_384], [soak ? 100 : 8000]]) {
    assert.throws(() => {
      for (;;) {
        const name = `f${names.length}`;
        const ino = fs.create(fs.root, name, { type: "file" });
        names.push(name);
        const data = bytes.subarray(random.int(4096)).subarray(0, random.pick(choices));
        // No two files may be alike, or dedup would make room.
        new DataView(data.buffer, data.byteOffset).setUint32(0, names.length);
        fs.write(ino, 0, data);
      }
    }, { code: "ENOSPC" });
  }
  fs.commit();
  return names;
}

/** Runs an operation that stops after every few steps, until it ends. Returns the reports. */
export function inPieces(run, steps = 3) {
  const reports = [];
  do {
    let left = steps;
    const pace = { resume: reports.at(-1)?.resume, stop: () => --left <= 0 };
    const generator = run(pace);
    let step;
    while (!(step = generator.next()).done);
    reports.push(step.value);
    assert.ok(reports.length < 10_000, "it never ends");
  } while (reports.at(-1).resume);
  return reports;
}
