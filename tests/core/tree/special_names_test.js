import assert from "node:assert/strict";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { Directories } from "../../../core/hammer/engine/directory.ts";
import { ObjectRef } from "../../../core/hammer/ondisk/key.ts";
import { OBJECT_TYPE } from "../../../core/hammer/ondisk/layout.ts";
import { finish } from "../../../core/base/steps.ts";
import { rescue } from "../../../core/rescue/rescue.ts";
import { buildVolume } from "../../../core/tree/build.ts";
import { diffTrees } from "../../../core/tree/diff.ts";
import { removePath } from "../../../core/fs/edit.ts";
import { parseManifest } from "../../../core/tree/mtree/parse.ts";
import { buildImage, createMemoryFs, migrateToHammer2 } from "../../../mod.ts";
import { fails, succeeds } from "../../support/inline_cli.js";
import { withTemp } from "../../support/temp.js";
import { item, listing, sh, textAt } from "./support.js";

const NAMES = ["@@-1:00000", "@@-1:+0000", "@@-1: 0000", "@@PFS00000", "@@-1", "etc@@-1"];
const REFUSAL = /HAMMER would read the name '.*@@.*' as a PFS or a time/;

const build = (type, events, options) =>
  buildVolume([new SparseDevice(256 << 20)], events.flat(), { type, ...options });

Deno.test("a build refuses a special name in a path, a hard link or a manifest, on HAMMER only", async () => {
  const passwd = item("etc/passwd", "file", { data: "real" });
  for (const name of NAMES) {
    const planted = item(`${name}/etc/passwd`, "file", { data: "planted" });
    const link = item("link", "file", { linkTo: `${name}/etc/passwd` });
    const manifest = parseManifest(`./${name.replace(" ", "\\040")}/etc type=dir mode=0777`);
    await assert.rejects(build("hammer", [passwd, planted]), REFUSAL);
    await assert.rejects(build("hammer", [passwd, link]), REFUSAL);
    await assert.rejects(build("hammer", [passwd], { manifest }), REFUSAL);
    const fs = (await build("hammer2", [passwd, planted, link], { manifest })).volume.mount();
    assert.deepEqual([textAt(fs, "etc/passwd"), textAt(fs, "link")], ["real", "planted"]);
  }
  const { volume } = await build("hammer", [item("a@@b/@@-2", "file", { data: "plain" })]);
  assert.equal(textAt(volume.mount(), "a@@b/@@-2"), "plain");
});

Deno.test("cp, mv, ln and rm keep to their target on HAMMER", () =>
  withTemp(async (dir) => {
    sh(dir, "mkdir -p good/{etc,in} evil/@@-1:00000/etc; echo real > good/etc/passwd");
    sh(dir, "echo planted > evil/@@-1:00000/etc/passwd");
    const [image, other] = [`${dir}/a.img`, `${dir}/evil.img`];
    await buildImage(image, { type: "hammer", from: `${dir}/good`, sync: false });
    await succeeds("build", "--no-sync", other, "--from", `${dir}/evil`);
    for (const source of [`${dir}/evil`, `${dir}/evil/@@-1:00000`, other, `${other}/@@-1:00000`]) {
      await fails(["cp", "-r", source, `${image}/in/`], REFUSAL);
    }
    await fails(["ln", "-sf", "@@-1:00000", `${image}/in/`], REFUSAL);
    await fails(["mv", `${image}/etc@@-1`, `${image}/in/`], REFUSAL);
    await fails(["rm", "-r", `${image}/@@-1:00000`], /names a PFS or the past/);
    await fails(["rm", "-r", `${image}/etc@@-1`], /names a PFS or the past/);
    assert.equal(await succeeds("cat", `${image}/in/@@-1:00000/etc/passwd`), "real\n");

    // An ordinary host takes the names, even beside a directory called @@-1.
    sh(dir, "mkdir -p out/@@-1");
    await succeeds("extract", other, `${dir}/out`);
    await succeeds("cp", "-r", `${other}/@@-1:00000`, `${dir}/out`);
    assert.equal(sh(dir, "cat out/@@-1:00000/etc/passwd"), "planted\n");
  }));

Deno.test("fromJSON refuses a special name on HAMMER only", () => {
  const files = { "/etc/passwd": "real" };
  for (const tree of [{ "@@-1:00000/etc/passwd": "x" }, { "@@-1:00000": { "etc/passwd": "x" } }]) {
    const fs = createMemoryFs({ type: "hammer", files });
    assert.throws(() => fs.fromJSON(tree, "/etc"), REFUSAL);
    assert.deepEqual(fs.toJSON(), files);
    const other = createMemoryFs({ files });
    other.fromJSON(tree, "/etc");
    assert.deepEqual(other.toJSON(), { ...files, "/etc/@@-1:00000/etc/passwd": "x" });
  }
});

Deno.test("a stored entry with a special name is read, compared and removed as only a name", () => {
  const fs = createMemoryFs({
    type: "hammer",
    files: { "/etc/f": "real", "/in/planted/etc/f": "x" },
  });
  const { inodes } = fs.volume;
  const inoOf = (path) => fs.statSync(path).ino;
  const [parent, planted] = ["/in", "/in/planted"]
    .map((path) => ObjectRef.of(0, fs.inodes.identify(inoOf(path)).objectId));
  const directories = new Directories(inodes.store);
  inodes.txn.force(() => {
    directories.remove(inodes.get(parent), "planted");
    directories.add(inodes.get(parent), "@@-1:00000", planted, OBJECT_TYPE.directory);
  });
  assert.throws(() => fs.cpSync("/in", "/copy", { recursive: true }), REFUSAL);
  const [before, after] = ["/copy", "/in"].map((path) => ({ fs: fs.inodes, ino: inoOf(path) }));
  const added = [...diffTrees(before, after)].map(({ path }) => path);
  assert.deepEqual(added, ["@@-1:00000", "@@-1:00000/etc", "@@-1:00000/etc/f"]);
  const migrated = migrateToHammer2(fs.volume, [new SparseDevice(256 << 20)]).volume.mount();
  assert.equal(textAt(migrated, "in/@@-1:00000/etc/f"), "x");
  removePath(fs.inodes, "/in/@@-1:00000/etc", { recursive: true });
  fs.rmSync("/in", { recursive: true });
  assert.deepEqual(fs.toJSON(), { "/copy": null, "/etc/f": "real" });
});

Deno.test("rescue numbers a name that its target reserves", async () => {
  const device = new SparseDevice(256 << 20);
  const { volume } = await buildVolume([device], item("d/@@-1/f", "file", { data: "x" }));
  volume.commit();
  assert("d/@@-1/f" in listing(volume.mount()));
  const paths = [];
  const sink = { accept: (e) => e.path && paths.push(e.path), settle() {}, finish() {} };
  finish(rescue([device], sink, { isReserved: (name) => name === "@@-1" }));
  assert.deepEqual(paths, ["d", "d/@@-1.1", "d/@@-1.1/f"]);
});
