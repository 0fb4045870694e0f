/**
 * Three power cuts under DragonFly's kernel:
 *
 * - hammer-crashed-tail: a file was cut to 944 bytes, and its last block is not yet zeroed.
 * - hammer-crashed-symlink: two symlinks have no target record.
 * - hammer-crashed-redo: the files in `keep/` have REDO records to replay. One manifest is the stock
 *   kernel's, and one that of a kernel which no longer skips records after their TERM records.
 */
import assert from "node:assert/strict";
import { CorruptionError } from "../../../core/fs/errors.ts";
import { openHammer } from "../../../core/hammer/format.ts";
import {
  assertMatchesManifest,
  kernelImage,
  kernelManifest,
} from "../../support/kernel_fixture.js";
import { readAll } from "../../support/workload.js";
import { digestOf } from "./redo_model.js";
import { inoOf } from "./support.js";

const NOTES = {
  "hammer-crashed-tail": ["data"],
  "hammer-crashed-symlink": ["symlink", "symlink"],
  "hammer-crashed-redo": ["link-count"],
};

/** A replayed write takes the time of the recovery. `keep/log2` has a test of its own. */
function replayedFields(path) {
  if (path === "keep/log2") return ["mtimeUs", "size", "content"];
  return path.startsWith("keep/") ? ["mtimeUs"] : [];
}

for (
  const [image, manifest = image, ignores] of [
    ["hammer-crashed-tail"],
    ["hammer-crashed-symlink"],
    ["hammer-crashed-redo", "hammer-crashed-redo.fixed-kernel", replayedFields],
  ]
) {
  Deno.test(`${image} recovers to the tree that the kernel read, in memory and on the device`, () => {
    const device = kernelImage(image);
    for (const readOnly of [true, false, true]) {
      assertMatchesManifest(openHammer([device], { readOnly }).mount(), manifest, ignores);
    }
  });

  Deno.test(`check notes what the crash left in ${image}, and finds no error`, () => {
    const { clean, problems } = openHammer([kernelImage(image)], { readOnly: true }).check();
    const notes = problems.filter(({ message }) => message.includes("a crash of DragonFly"));
    assert.deepEqual([clean, notes.map(({ kind }) => kind)], [true, NOTES[image]]);
  });
}

/**
 * The log has writes up to 145,484, a truncation to 18,931 with its TERM, and writes up to 130,489.
 * Both kernels repeat the first writes and not the truncation, and so bring the old end back.
 */
Deno.test("replay does not bring back what a committed truncation removed", () => {
  const fs = openHammer([kernelImage("hammer-crashed-redo")], { readOnly: true }).mount();
  const sizes = ["stock", "fixed"].map((kernel) =>
    kernelManifest(`hammer-crashed-redo.${kernel}-kernel`)["keep/log2"].size
  );
  assert.deepEqual([...sizes, fs.stat(inoOf(fs, "keep/log2")).size], [145_484, 145_484, 130_489]);
});

Deno.test("the file that the kernel had not finished cutting grows by zeros", () => {
  const fs = openHammer([kernelImage("hammer-crashed-tail")]).mount();
  const ino = inoOf(fs, "ka0ce63/k71359a/k3c5084/kadbf5");
  const expected = new Uint8Array(10_000);
  expected.set(readAll(fs, ino));
  fs.truncate(ino, expected.length);
  assert.equal(digestOf(readAll(fs, ino)), digestOf(expected));
});

Deno.test("a symlink without a target fails alone, and can be removed", () => {
  const volume = openHammer([kernelImage("hammer-crashed-symlink")]);
  const fs = volume.mount();
  assert.throws(() => fs.readlink(fs.lookup(fs.root, "k5948cb").ino), CorruptionError);
  fs.unlink(fs.root, "k5948cb");
  assert.equal(volume.check().problems.filter(({ kind }) => kind === "symlink").length, 1);
});
