import assert from "node:assert/strict";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { FileFlag } from "../../../core/fs/flags.ts";
import { copyTree } from "../../../core/tree/copy.ts";
import {
  makeDirectory,
  makeHardLink,
  makeSymlink,
  movePath,
  removePath,
} from "../../../core/fs/edit.ts";
import { ImageCopySource, ImageCopyTarget } from "../../../core/tree/image_copy.ts";
import { resolveParent, resolvePath } from "../../../core/fs/paths.ts";
import { seeded } from "../../support/random.js";
import { assertClean, readAll, treeOf } from "../../support/workload.js";
import { FORMATS } from "../../support/formats.js";

const inoOf = (fs, path) => resolvePath(fs, path, { follow: false }).ino;
const statOf = (fs, path) => fs.stat(inoOf(fs, path));
const textOf = (fs, path) => new TextDecoder().decode(readAll(fs, inoOf(fs, path)));
const paths = (fs) => Object.keys(treeOf(fs)).sort().join(" ");
const flag = (fs, path, name) => fs.setAttributes(inoOf(fs, path), { flags: FileFlag[name] });

for (const { test, createVolume, fixedMiB } of FORMATS) {
  /** A path that ends in a slash is a directory; any other is a file that holds its own path. */
  const fsWith = (...files) => {
    const fs = createVolume([new SparseDevice(64 << 20)]).mount();
    for (const path of files) {
      const { directory, name, slash } = resolveParent(fs, path);
      const ino = fs.create(directory, name, { type: slash ? "directory" : "file" });
      if (!slash) fs.write(ino, 0, new TextEncoder().encode(path));
    }
    return fs;
  };

  const copy = async (fs, from, to, options = {}, other = fs) => {
    const source = new ImageCopySource(fs, from, from, !options.recursive);
    await copyTree(source, new ImageCopyTarget(other, to, to, source), options);
  };

  test("a refused edit changes nothing", async () => {
    const fs = fsWith(
      "d/",
      "d/e/",
      "f",
      "fixed",
      "log",
      "pinned",
      "ice/",
      "ice/f",
      "pile/",
      "pile/f",
    );
    makeSymlink(fs, "d", "to-d");
    fs.create(fs.root, "fifo", { type: "fifo" });
    const flags = { fixed: "uchg", log: "sappnd", pinned: "uunlnk", ice: "schg", pile: "uappnd" };
    for (const [path, name] of Object.entries(flags)) flag(fs, path, name);
    const before = treeOf(fs);
    const recursive = { recursive: true };
    const cases = [
      ...["fixed", "log", "pinned", "ice/f", "pile/f"].flatMap((path) => [
        ["EPERM", () => removePath(fs, path)],
        ["EPERM", () => movePath(fs, path, "new")],
        ["EPERM", () => movePath(fs, "f", path)],
        ["EPERM", () => makeSymlink(fs, "x", path, true)],
        ["EPERM", () => makeHardLink(fs, "f", path, true)],
        ["EPERM", () => copy(fs, "f", path, { force: true })],
      ]),
      ...["/", "d/.", "d/e/.."].map((path) => ["EINVAL", () => removePath(fs, path, recursive)]),
      ["EISDIR", () => removePath(fs, "d")],
      ["ENOTEMPTY", () => removePath(fs, "d", { directory: true })],
      ["ENOTDIR", () => removePath(fs, "to-d/", recursive)],
      ["ENOENT", () => removePath(fs, "none")],
      ["EPERM", () => makeDirectory(fs, "ice/new")],
      ["EEXIST", () => makeDirectory(fs, "d")],
      ["EEXIST", () => makeDirectory(fs, "f", { parents: true })],
      ["ENOTDIR", () => makeDirectory(fs, "f/x", { parents: true })],
      ["ENOENT", () => makeDirectory(fs, "a/b")],
      ["EINVAL", () => movePath(fs, "d", "d/e/x")],
      ["EINVAL", () => movePath(fs, "f", "d/../f")],
      ["ENOTDIR", () => movePath(fs, "f", "new/")],
      ["EISDIR", () => movePath(fs, "f", "d")],
      ["EEXIST", () => makeSymlink(fs, "x", "f")],
      ["ENOENT", () => makeSymlink(fs, "", "f", true)],
      ["EISDIR", () => makeSymlink(fs, "x", "d", true)],
      ["EPERM", () => makeHardLink(fs, "d", "new")],
      ["EISDIR", () => copy(fs, "d", "new")],
      ["EINVAL", () => copy(fs, "fifo", "new")],
      ["EINVAL", () => copy(fs, "f", "to-d/../f")],
      ["EINVAL", () => copy(fs, "d", "to-d/e/x", recursive)],
      ["EISDIR", () => copy(fs, "f", "d")],
      ["ENOTDIR", () => copy(fs, "d", "f", recursive)],
      ["ENOTDIR", () => copy(fs, "f", "new/")],
      ["EACCES", () => copy(fs, "f", "fifo")],
      ["EPERM", () => copy(fs, "d", "ice", { recursive: true, preserve: true })],
    ];
    for (const [code, edit] of cases) {
      await assert.rejects(async () => await edit(), { code }, `${edit}`);
      assert.deepEqual(treeOf(fs), before, `${edit}`);
    }
  });

  test("a recursive removal goes round what is protected, and follows no symlink", () => {
    const fs = fsWith("d/", "d/a", "d/e/", "d/e/fixed", "d/z", "other/", "other/f");
    makeSymlink(fs, "/other", "d/link");
    flag(fs, "d/e/fixed", "schg");
    const heard = [];
    removePath(fs, "d", {
      recursive: true,
      onRemoved: (path) => heard.push(path),
      onFailure: ({ code }, path) => heard.push(`${code} ${path}`),
    });
    assert.deepEqual(heard, ["a", "EPERM e/fixed", "link", "z"]);
    assert.equal(paths(fs), "/d /d/e /d/e/fixed /other /other/f");
  });

  test("new directories get their parent's owner, and only the last gets the mode", () => {
    const fs = fsWith();
    fs.setAttributes(fs.root, { uid: 7, gid: 8 });
    for (const _ of [1, 2]) {
      makeDirectory(fs, "/a//b/../c/", { parents: true, mode: 0o1700, umask: 0o027 });
    }
    const described = ["a", "a/b", "a/c"].map((path) => statOf(fs, path)).map((
      s,
    ) => [s.mode, s.uid, s.gid]);
    assert.deepEqual(described, [[0o750, 7, 8], [0o750, 7, 8], [0o1700, 7, 8]]);
  });

  test("a copy keeps attributes only when asked to", async () => {
    const fs = fsWith("d/", "d/f", "old");
    makeHardLink(fs, "d/f", "d/g");
    makeSymlink(fs, "old", "to-old");
    const kept = { mode: 0o4777, uid: 5, gid: 6, mtimeUs: 123, flags: FileFlag.schg };
    for (const path of ["d/f", "d"]) fs.setAttributes(inoOf(fs, path), kept);
    fs.setAttributes(inoOf(fs, "old"), { mode: 0o600, uid: 9 });
    const attributes = (path) => Object.keys(kept).map((field) => statOf(fs, path)[field]);

    await copy(fs, "d", "same", { recursive: true, preserve: true });
    for (const path of ["same", "same/f"]) assert.deepEqual(attributes(path), Object.values(kept));
    assert.equal(inoOf(fs, "same/g"), inoOf(fs, "same/f"));
    await copy(fs, "d", "plain", { recursive: true });
    assert.deepEqual(attributes("plain/f").toSpliced(3, 1), [0o755, 0, 0, 0]);
    assert.notEqual(statOf(fs, "plain/f").mtimeUs, 123);
    await copy(fs, "d/f", "to-old");
    assert.deepEqual([textOf(fs, "old"), ...attributes("old").slice(0, 2)], ["d/f", 0o600, 9]);
  });

  test("a hard link to a file that is left alone still gets the new contents", async () => {
    const [fs, other] = [fsWith("a"), fsWith("x", "z")];
    movePath(other, "x", "a");
    for (const name of ["b", "c"]) makeHardLink(fs, "a", name);
    await copy(fs, "/", "/", { recursive: true, keepExisting: true }, other);
    assert.deepEqual(["a", "b", "c", "z"].map((path) => textOf(other, path)), ["x", "a", "a", "z"]);
    assert.equal(inoOf(other, "b"), inoOf(other, "c"));
  });

  test("what was copied before a refusal stays", async () => {
    const fs = fsWith("d/", "d/a", "d/b", "e/", "e/a", "e/b/");
    await assert.rejects(copy(fs, "d", "e", { recursive: true }), { code: "EISDIR", path: "e/b" });
    assert.equal(textOf(fs, "e/a"), "d/a");
  });

  test("a full image keeps the file that a copy was replacing, and can still remove", async () => {
    const random = seeded(1);
    const big = random.bytes(40 << 20);
    const source = {
      name: "big",
      type: "file",
      read: () => [
        { kind: "entry", path: "", type: "file", attributes: {}, size: big.length, extents: [] },
        { kind: "chunk", offset: 0, bytes: big },
      ],
    };
    const volume = createVolume([new SparseDevice((40 + fixedMiB) << 20)]);
    const fs = volume.mount();
    makeDirectory(fs, "d");
    const directory = inoOf(fs, "d");
    fs.write(fs.create(directory, "f", { type: "file" }), 0, new TextEncoder().encode("precious"));
    await assert.rejects(copyTree(source, new ImageCopyTarget(fs, "d/f", "d/f", source)), {
      code: "ENOSPC",
    });
    assert.deepEqual([paths(fs), textOf(fs, "d/f")], ["/d /d/f", "precious"]);

    assert.throws(() => fs.write(fs.create(directory, "big", { type: "file" }), 0, big), {
      code: "ENOSPC",
    });
    assert.throws(() => {
      for (let i = 0;; i++) fs.create(directory, `${i}`, { type: "file" });
    }, { code: "ENOSPC" });
    volume.commit();
    removePath(fs, "d", { recursive: true });
    volume.commit();
    assert.equal(paths(fs), "");
    assertClean(volume);
  });
}
