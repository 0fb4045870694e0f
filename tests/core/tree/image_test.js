import assert from "node:assert/strict";
import { CorruptionError } from "../../../core/fs/errors.ts";
import { ImageSink } from "../../../core/tree/image_sink.ts";
import { readImageTree } from "../../../core/tree/image_source.ts";
import { transferTree } from "../../../core/tree/transfer.ts";
import { seeded } from "../../support/random.js";
import * as support from "./support.js";
import { FORMATS } from "../../support/formats.js";

const { item, listing, only, textAt } = support;
const times = (us) => ({ atimeUs: us, mtimeUs: us + 1, ctimeUs: us + 2, birthtimeUs: us + 3 });

/** A view of a file system with some methods replaced, to stand for a damaged one. */
const altered = (fs, methods) =>
  new Proxy(fs, { get: (_, key) => methods[key] ?? fs[key]?.bind?.(fs) ?? fs[key] });

for (const { test, type, hasBirthtime } of FORMATS) {
  const newFs = () => support.newFs(type);
  const stored = (source, options) => support.stored(source, options, type);

  test("a tree comes back sorted, with its attributes, links and holes", async () => {
    const owner = { mode: 0o4750, uid: 7, gid: 4_000_000_000, flags: 2 };
    const [big, chunk] = item("d/big", "file", { data: seeded(1).bytes(65536), ...times(30) });
    const fs = await stored([
      item("", "directory", times(10)),
      item("z", "file", { data: "z", ...owner, ...times(-5_000_000) }),
      item("d", "directory", times(20)),
      [{ ...big, size: 2 ** 33 }, { ...chunk, offset: 2 ** 32 }],
      item("b", "character", { major: 4, minor: 64 }),
      item("d/link", "file", { linkTo: "z", ...times(-5_000_000) }),
      item("s\udce9", "symlink", { target: "\udcff" }),
    ].flat());
    const tree = listing(fs);
    assert.deepEqual(Object.keys(tree), ["", "b", "d", "d/big", "d/link", "s\udce9", "z"]);
    for (const [path, us] of [["", 10], ["d", 20], ["d/big", 30], ["d/link", -5_000_000]]) {
      const birthtimeUs = us + (hasBirthtime ? 3 : 2);
      assert.deepEqual({ ...tree[path], ...times(us), birthtimeUs }, tree[path], path);
    }
    assert.deepEqual({ ...tree.z, ...owner, linkTo: "d/link" }, tree.z);
    assert.deepEqual([tree.b.major, tree.b.minor, tree["s\udce9"].target], [4, 64, "\udcff"]);
    const { extents } = [...readImageTree(fs, fs.root)].find(({ path }) => path === "d/big");
    assert.deepEqual(extents, [{ offset: 2 ** 32, length: 65536 }]);
  });

  test("parents may be missing or late, and a later entry wins", async () => {
    const fs = await stored(
      [
        item("a/b/c", "file", { data: "first" }),
        item("keep", "file", { linkTo: "a/b/c" }),
        item("a/b/c", "file", { data: "second" }),
        item("a/b/c", "file", { linkTo: "a/b/c" }),
        item("a", "directory", { mode: 0o700, mtimeUs: 5 }),
        item("x/y/z", "fifo"),
        item("x", "file", { data: "was a directory" }),
        item("a/late", "fifo"),
      ].flat(),
      { implied: { uid: 9 }, replaceTrees: true },
    );
    const tree = listing(fs);
    assert.deepEqual(["a/b/c", "keep", "x"].map((path) => textAt(fs, path)), [
      "second",
      "first",
      "was a directory",
    ]);
    assert.deepEqual([tree.a.mode, tree.a.mtimeUs], [0o700, 5]);
    assert.deepEqual([tree["a/b"].mode, tree["a/b"].uid], [0o755, 9]);
  });

  test("the sink follows no symlink and by default removes no tree", async () => {
    const start = [item("d/f", "file"), item("s", "symlink", { target: "d" })].flat();
    const refuses = (events, error) => assert.rejects(stored([...start, ...events]), error);
    await refuses(item("s/g", "file"), /'s' is a symlink, not a directory/);
    await refuses(item("h", "file", { linkTo: "s/f" }), /hard link to 's\/f'/);
    await refuses(item("h", "file", { linkTo: "d" }), /not an earlier file/);
    await refuses(item("d", "file"), { code: "ENOTEMPTY" });
  });

  test("the top can be made under a name, as a directory or a file", async () => {
    const fs = newFs();
    const tree = [item("f", "file", { data: "1" }), item("g", "file", { linkTo: "f" })].flat();
    await transferTree(tree, new ImageSink(fs, fs.root, "top"));
    await transferTree(item("", "file", { data: "2" }), new ImageSink(fs, fs.root, "one"));
    assert.deepEqual([textAt(fs, "top/g"), textAt(fs, "one")], ["1", "2"]);
  });

  test("a tree is walked to 4096 levels, and refused beyond", () => {
    const fs = newFs();
    let ino = fs.root;
    for (let i = 0; i < 4096; i++) ino = fs.create(ino, "d", { type: "directory" });
    let deepest;
    for (deepest of readImageTree(fs, fs.root));
    assert.equal(deepest.path.length, 2 * 4096 - 1);
    fs.create(ino, "d", { type: "directory" });
    assert.throws(() => [...readImageTree(fs, fs.root)], /more than 4096 levels/);
  });

  test("cycles and names that leave the tree are refused, or reported and skipped", async () => {
    const fs = await stored([item("d/f", "file"), item("ok", "file")].flat());
    const d = fs.lookup(fs.root, "d").ino;
    const file = fs.lookup(d, "f");
    const cases = [
      [{ name: "up", ino: fs.root, type: "directory" }, /has two names/],
      [{ ...file, name: ".." }, /an entry named '\.\.'/],
      [{ ...file, name: "../../x" }, /an entry named/],
      [file, /two entries named 'f'/],
    ];
    for (const [extra, message] of cases) {
      const bad = altered(fs, {
        readdir: (ino) => [...fs.readdir(ino), ...ino === d ? [extra] : []],
      });
      assert.throws(() => [...readImageTree(bad, fs.root)], message);
      const errors = [];
      const events = [...readImageTree(bad, fs.root, { onDamage: (error) => errors.push(error) })];
      assert.deepEqual(events.map(({ path }) => path), ["", "d", "d/f", "ok"]);
      assert.match(errors.join(), message);
    }
  });

  test("a file that is damaged far from its start yields nothing, under any name", async () => {
    const data = seeded(2).bytes(3 << 20);
    const fs = await stored(
      [item("a", "file", { data }), item("b", "file", { linkTo: "a" }), item("c", "fifo")].flat(),
    );
    const read = (ino, offset, into) => {
      if (offset > 0) throw new CorruptionError("bad check code");
      return fs.read(ino, offset, into);
    };
    const damaged = [];
    const onDamage = (_, path) => damaged.push(path);
    const copy = await stored(readImageTree(altered(fs, { read }), fs.root, { onDamage }));
    assert.deepEqual(damaged, ["a", "b"]);
    assert.deepEqual(only(listing(copy), "type"), { "": ["directory"], c: ["fifo"] });
  });
}
