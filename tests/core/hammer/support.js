import assert from "node:assert/strict";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { Directories } from "../../../core/hammer/engine/directory.ts";
import { createHammer } from "../../../core/hammer/format.ts";
import { fifoBytes } from "../../../core/hammer/ondisk/fifo.ts";
import { ObjectRef } from "../../../core/hammer/ondisk/key.ts";
import { hex64, OBJECT_TYPE, offsetInVolume, Zone } from "../../../core/hammer/ondisk/layout.ts";
import { KiB, MiB } from "../../../core/base/size.ts";
import { resolvePath } from "../../../core/fs/paths.ts";
import { readAll } from "../../support/workload.js";

export const soak = Boolean(Deno.env.get("HAMMERFS_SOAK"));

export const bytesOf = (text) => new TextEncoder().encode(text);
export const inoOf = (fs, path) => resolvePath(fs, path).ino;
export const textOf = (fs, path) => new TextDecoder().decode(readAll(fs, inoOf(fs, path)));
export const asOf = (tid) => `@@${hex64(tid)}`;

/** A committed, empty file system. */
export function setUp(options = {}, size = 128 * MiB) {
  const device = new SparseDevice(size);
  const volume = createHammer([device], { undoSize: 8 * MiB, ...options });
  volume.commit();
  return { device, volume, fs: volume.mount() };
}

/** Writes a file in the root, in place of what it held. */
export function put(fs, name, text) {
  const ino = fs.lookup(fs.root, name)?.ino ?? fs.create(fs.root, name, { type: "file" });
  fs.truncate(ino, 0);
  fs.write(ino, 0, typeof text === "string" ? bytesOf(text) : text);
  return ino;
}

/** Makes a file in PFS 0 under a name that the engine would refuse. */
export function plantEntry(volume, directory, name, type) {
  const [fs, { inodes }] = [volume.mount(), volume];
  const refOf = (ino) => ObjectRef.of(0, fs.identify(ino).objectId);
  const ino = fs.create(directory, "planted", { type });
  const directories = new Directories(inodes.store);
  inodes.txn.force(() => {
    directories.remove(inodes.get(refOf(directory)), "planted");
    directories.add(inodes.get(refOf(directory)), name, refOf(ino), OBJECT_TYPE[type]);
  });
  return ino;
}

/** Where the next record will go in the FIFO, as of the last commit. */
export function fifoPosition({ header }) {
  return offsetInVolume(header.blockmap(Zone.UNDO).next_offset);
}

/** Uses up all but the last `left` bytes of the FIFO. The result asserts that it has wrapped since. */
export function nearFifoEnd(volume, left = 24 * KiB) {
  const fs = volume.mount();
  const ino = fs.create(fs.root, "filler", { type: "file" });
  const zeros = new Uint8Array(512 * KiB);
  fs.fsync(ino);
  for (let room; (room = fifoBytes(volume.header) - fifoPosition(volume) - left) > 0;) {
    fs.write(ino, 0, zeros.subarray(0, Math.max(room / 2, 1)));
    fs.fsync(ino);
    volume.commit();
  }
  fs.unlink(fs.root, "filler");
  volume.commit();
  const reached = fifoPosition(volume);
  return (later) => assert.ok(fifoPosition(later) < reached, "the FIFO has not wrapped");
}
