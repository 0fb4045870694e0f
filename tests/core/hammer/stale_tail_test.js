/**
 * DragonFly commits a file's new size before it has zeroed the last block and, in a long
 * truncation, before it has deleted the later ones. No way of growing the file may show them.
 */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { openHammer } from "../../../core/hammer/format.ts";
import { ObjectRef } from "../../../core/hammer/ondisk/key.ts";
import { KiB, MiB } from "../../../core/base/size.ts";
import { assertClean, readAll } from "../../support/workload.js";
import { put, setUp } from "./support.js";

const OLD = 0x55;
const GROWN = MiB + 300 * KiB;
const ONE = Uint8Array.of(1);

const WAYS = {
  "a truncation": (fs, ino) => fs.truncate(ino, GROWN),
  "a write far past the end": (fs, ino) => fs.write(ino, GROWN - 1, new Uint8Array(1)),
  "an append and a truncation": (fs, ino, size) => {
    fs.write(ino, size, new Uint8Array(1));
    fs.truncate(ino, GROWN);
  },
  "an overwrite and a truncation": (fs, ino, size) => {
    if (size > 0) fs.write(ino, size - 1, Uint8Array.of(OLD));
    fs.truncate(ino, GROWN);
  },
};

/** A committed file of `size` bytes whose records still hold `oldSize`. */
function halfTruncated(oldSize, size) {
  const { device, volume, fs } = setUp();
  const ino = put(fs, "f", new Uint8Array(oldSize).fill(OLD));
  volume.commit();
  volume.inodes.edit(ObjectRef.of(0, BigInt(ino))).data.size = size;
  volume.commit();
  return { device, ino };
}

for (
  const [oldSize, size] of [
    [5000, 944],
    [16 * KiB, 9000],
    [100 * KiB, 0],
    [100 * KiB, 32 * KiB],
    [MiB + 200 * KiB, MiB + 7],
  ]
) {
  Deno.test(`a file cut from ${oldSize} bytes to ${size} by a crashed kernel grows by zeros`, () => {
    const { device, ino } = halfTruncated(oldSize, size);
    const expected = new Uint8Array(GROWN).fill(OLD, 0, size);
    for (const [way, grow] of Object.entries(WAYS)) {
      const copy = device.clone();
      const volume = openHammer([copy]);
      const fs = volume.mount();
      fs.fsync(ino);
      grow(fs, ino, size);
      fs.fsync(ino);
      const replayed = openHammer([copy.clone()], { readOnly: true });
      assert.match(replayed.warnings.join(), /not closed cleanly/);
      assert.equal(Buffer.compare(readAll(fs, ino), expected), 0, way);
      assert.equal(Buffer.compare(readAll(replayed.mount(), ino), expected), 0, `${way}, replayed`);
      if (way === "a truncation") assertClean(volume);
    }
  });
}

Deno.test("growing a sound file replaces none of its blocks", () => {
  const { device, ino } = halfTruncated(20_000, 20_000);
  const volume = openHammer([device]);
  const fs = volume.mount();
  fs.write(ino, GROWN, ONE);
  volume.commit();
  assert.equal(fs.history(ino, 19_999).moments.length, 1);
});
