import assert from "node:assert/strict";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { isWithin } from "../../../core/fs/ancestry.ts";
import { Access } from "../../../core/fs/access.ts";
import { FORMATS } from "../../support/formats.js";
import { seeded } from "../../support/random.js";

const DIRECTORY = { type: "directory", mode: 0o755 };

function chain(fs, top, depth) {
  for (let i = 0; i < depth; i++) top = fs.create(top, "d", DIRECTORY);
  return top;
}

for (const { test, createVolume } of FORMATS) {
  const newFs = () => createVolume([new SparseDevice(256 << 20)]).mount();

  test("the inodes that a rename reads do not grow with the depth", () => {
    const reads = (depth) => {
      const fs = newFs();
      const bottom = chain(fs, fs.root, depth);
      const [left, right] = ["left", "right"].map((name) => fs.create(bottom, name, DIRECTORY));
      chain(fs, fs.create(left, "large", DIRECTORY), depth);
      fs.create(fs.root, "small", DIRECTORY);
      const [access, stat] = [new Access(fs), fs.stat.bind(fs)];
      let count = 0;
      fs.stat = (ino) => (count++, stat(ino));
      access.rename(left, "large", left, "renamed");
      access.rename(left, "renamed", right, "large");
      access.rename(fs.root, "small", right, "small");
      access.rename(right, "large", fs.root, "large");
      return count;
    };
    assert.equal(reads(1000), reads(100));
  });

  test("isWithin agrees with a plain climb in deep random trees", () => {
    const [fs, random] = [newFs(), seeded(7)];
    const all = [fs.root];
    const parents = new Map();
    for (let i = 0; i < 400; i++) {
      const parent = all[Math.max(all.length - 1 - random.int(i % 40 ? 3 : 400), 0)];
      all.push(fs.create(parent, `${i}`, DIRECTORY));
      parents.set(all.at(-1), parent);
    }
    const answers = new Set();
    for (let i = 0; i < 2000; i++) {
      const [directory, ancestor] = [0, 0].map(() => all[random.int(all.length)]);
      let at = directory;
      while (at !== undefined && at !== ancestor) at = parents.get(at);
      assert.equal(isWithin(fs, directory, ancestor), at === ancestor);
      answers.add(at === ancestor);
    }
    assert.equal(answers.size, 2);
  });
}
