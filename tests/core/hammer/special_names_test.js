import assert from "node:assert/strict";
import { isSpecialName, lookupStored, parseSuffix } from "../../../core/fs/suffix.ts";
import { asOf, plantEntry, put, setUp, textOf } from "./support.js";

const TID = "0x00000001000080a0";

Deno.test("a suffix is read as DragonFly's kernel reads it", () => {
  const pfsOf = {
    "@@-1:00001": 1,
    "@@-1:+0001": 1,
    "@@-1:    1": 1,
    "@@-1:\t\n +2": 2,
    "@@-1:-0000": 0,
    "@@-1:-0001": 65535,
    "@@-1:65536": 0,
    "@@-1:00010": 10,
    "@@PFS00003": 3,
    [`@@${TID.toUpperCase()}:+0004`]: 4,
    "@@-1": undefined,
    "a@@-1:00001": undefined,
    ".@@-1:00001": undefined,
  };
  for (const [name, pfs] of Object.entries(pfsOf)) assert.equal(parseSuffix(name).pfs, pfs, name);
  assert.deepEqual(parseSuffix(`a@@${TID}`), { stem: "a", tid: BigInt(TID), pfs: undefined });
  const plain = ["@@", "@@-10", "@@ -1", "@@+1", "@@@-1", "a@@b@@-1", "@@-1\n", "a@@PFS00001"];
  for (const pfs of ["", "1", "000001", "+ 001", "0001 ", "0x001", "     ", "+-001"]) {
    plain.push(`@@-1:${pfs}`);
  }
  for (const name of [...plain, `@@${TID}0`, `@@${TID.slice(0, -1)}`]) {
    assert.equal(parseSuffix(name), undefined, name);
  }
});

Deno.test("no change resolves or stores a name that means a PFS or a time", () => {
  const { volume, fs } = setUp();
  const file = put(fs, "file", "kept");
  const sub = fs.create(fs.root, "sub", { type: "directory" });
  const past = asOf(volume.synctid());
  for (const name of ["@@-1:00000", "@@-1:+0000", "file@@-1", "sub@@-1:    0", `file${past}`]) {
    assert.ok(isSpecialName(fs, name) && fs.lookup(fs.root, name), name);
    assert.equal(lookupStored(fs, fs.root, name), undefined);
    for (
      const change of [
        () => fs.create(sub, name, { type: "directory" }),
        () => fs.link(file, sub, name),
        () => fs.rename(fs.root, "file", sub, name),
        () => fs.rename(fs.root, name, sub, "moved"),
        () => fs.unlink(fs.root, name),
        () => fs.rmdir(fs.root, name),
      ]
    ) assert.throws(change, { code: "EROFS", message: /names the past or a PFS/ });
  }
  assert.equal(textOf(fs, "/file"), "kept");
  assert.deepEqual([...fs.readdir(sub)], []);
});

Deno.test("a stored entry with a special name leads to its own file, and can be removed", () => {
  const { volume, fs } = setUp();
  put(fs, "outside", "kept");
  const sub = fs.create(fs.root, "sub", { type: "directory" });
  const plant = (name, type) => {
    const ino = plantEntry(volume, sub, name, type);
    assert.equal(fs.lookup(sub, name).ino, ino);
    return ino;
  };
  plant("@@-1:00000", "directory");
  fs.rmdir(sub, "@@-1:00000");
  plant("@@-1:+0000", "file");
  fs.unlink(sub, "@@-1:+0000");
  const ino = plant("x@@-1", "file");
  fs.rename(sub, "x@@-1", sub, "x");
  assert.deepEqual([...fs.readdir(sub)], [{ name: "x", ino, type: "file" }]);
  assert.equal(textOf(fs, "/outside"), "kept");
  assert.deepEqual(volume.check().problems, []);
});

Deno.test("a new symlink's target has at most 1,023 bytes", () => {
  const { fs } = setUp();
  const link = (name, target) => fs.create(fs.root, name, { type: "symlink", target });
  assert.equal(fs.readlink(link("fits", "x".repeat(1023))).length, 1023);
  for (const target of ["x".repeat(1024), "é".repeat(512)]) {
    assert.throws(() => link("long", target), { code: "ENAMETOOLONG", message: /1023 bytes/ });
  }
  assert.equal(fs.lookup(fs.root, "long"), undefined);
});
