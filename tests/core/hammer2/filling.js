/** Ways to fill a file system to the last byte that it gives. */
import assert from "node:assert/strict";
import { seeded } from "../../support/random.js";

const noise = seeded(1).bytes(1 << 20);

/** Makes files of the sizes in turn until one does not fit. Returns the names of the whole ones. */
export function fillUp(fs, sizes, prefix = "f") {
  const names = [];
  assert.throws(() => {
    for (let i = 0; i < 100_000; i++) {
      const bytes = noise.slice(0, sizes[i % sizes.length]);
      // No two blocks are equal.
      for (let at = 0; at + 8 < bytes.length; at += 65536) {
        bytes.set([i, i >> 8, i >> 16, prefix.charCodeAt(0)], at);
      }
      fs.write(fs.create(fs.root, `${prefix}${i}`, { type: "file" }), 0, bytes);
      names.push(`${prefix}${i}`);
    }
  }, { code: "ENOSPC" });
  return names;
}

export const FILLINGS = {
  "large files": (volume) => fillUp(volume.mount(), [1 << 20]),
  "files of all sizes": (volume) => fillUp(volume.mount(), [100, 3000, 16_000, 70_000, 300_000]),
  "scattered files": (volume) => {
    const fs = volume.mount();
    fillUp(fs, [16_000]).forEach((name, i) => i % 2 && fs.unlink(fs.root, name));
    volume.cleanup();
    fillUp(fs, [16_000], "g");
    fillUp(fs, [3000], "h");
  },
};
