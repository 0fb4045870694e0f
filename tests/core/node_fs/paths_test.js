/** The edges of the root, which a directory on the host cannot stand in for. */
import assert from "node:assert/strict";
import { resolveParent, resolvePath } from "../../../core/fs/paths.ts";
import { FORMATS } from "../../support/formats.js";

for (const { test, createMemoryFs } of FORMATS) {
  test("no path leaves the root", () => {
    const fs = createMemoryFs({ files: { "/a/b/f": "x" } });
    fs.symlinkSync("../../../../a", "/a/b/up");
    for (const path of ["/../a/b/f", "../../a/b/f", "a/b/up/../../a/b/f", "//a//b/up/b/./f"]) {
      assert.equal(fs.realpathSync.native(path), "/a/b/f");
    }
    assert.deepEqual([fs.realpathSync("."), fs.realpathSync.native("/..")], ["/", "/"]);
  });

  test("the root cannot be made, moved or removed", () => {
    const fs = createMemoryFs({ files: { f: "x" } });
    assert.throws(() => fs.mkdirSync("/"), { code: "EEXIST" });
    assert.throws(() => fs.writeFileSync("/", ""), { code: "EISDIR" });
    assert.throws(() => fs.unlinkSync("/"), { code: "EISDIR" });
    assert.throws(() => fs.renameSync("/", "/x"), { code: "EBUSY" });
    assert.throws(() => fs.rmSync("/", { recursive: true }), { code: "EBUSY" });
    assert.deepEqual(fs.toJSON(), { "/f": "x" });
  });

  test("a relative path starts at cwd, and the last symlink is followed on request", () => {
    const fs = createMemoryFs({ files: { "/a/f": "x" } });
    fs.symlinkSync("/a/f", "/a/link");
    const cwd = resolvePath(fs.inodes, "a").ino;
    assert.equal(resolvePath(fs.inodes, "link", { cwd }).type, "file");
    assert.equal(resolvePath(fs.inodes, "link", { cwd, follow: false }).type, "symlink");
    assert.deepEqual(resolveParent(fs.inodes, "/a/new/"), {
      directory: cwd,
      name: "new",
      slash: true,
    });
  });
}
