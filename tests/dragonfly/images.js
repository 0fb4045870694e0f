/** Makes, opens and checks the images of the seeded tests. */
import assert from "node:assert/strict";
import { createVolume, openDevice, openVolume, SparseDevice } from "../../mod.ts";
import { assertClean } from "../support/workload.js";
import { writeAt } from "./files.js";
import { DISK_BYTES } from "./seeds.js";

/** Returns an empty file system in memory. */
export function newDevice(format) {
  const device = new SparseDevice(DISK_BYTES);
  createVolume([device], format).commit();
  return device;
}

/** Overwrites an image with a device's contents. It stays the same file, as a guest needs. */
export function saveDevice(device, path) {
  using file = Deno.openSync(path, { create: true, write: true, truncate: true });
  file.truncateSync(device.size);
  const buffer = new Uint8Array(1 << 20);
  for (const { offset, length } of device.extents()) {
    for (let done = 0; done < length; done += buffer.length) {
      const piece = buffer.subarray(0, length - done);
      device.read(offset + done, piece);
      writeAt(file, offset + done, piece);
    }
  }
}

/** Calls `body` with the volume in an image, and commits what it changed. */
export function withVolume(path, body, options = {}) {
  const volume = openVolume([openDevice(path, options)]);
  try {
    return body(volume);
  } finally {
    volume.close();
  }
}

export const readVolume = (path, body) => withVolume(path, body, { readOnly: true });

/** Requires an image without damage, and without even the traces that a crash leaves. */
export function assertCleanImage(path) {
  readVolume(path, assertClean);
}

/** Requires that `check` finds at most notes. */
export function assertUndamaged(volume) {
  const { problems, clean } = volume.check();
  assert.deepEqual(problems.filter(({ severity }) => severity === "error"), []);
  assert.ok(clean);
}
