import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { buildImage } from "../../backends/images/build_image.ts";
import { readHostTree } from "../../backends/host/read_tree.ts";
import { readTar } from "../../core/tree/tar/read.ts";
import { hammerfs } from "../support/cli.js";
import { seeded } from "../support/random.js";
import { withTemp } from "../support/temp.js";
import { AWKWARD_TREE, item, listing, only, sh, stored } from "../core/tree/support.js";

const FIELDS = ["type", "size", "mode", "uid", "gid", "mtimeUs", "target", "linkTo", "blocks"];
const treeOf = async (source) => only(listing(await stored(source)), ...FIELDS);
const run = (cwd, line) => hammerfs(line.split(" "), { cwd });

function output(cwd, line) {
  const { code, stdout, stderr } = run(cwd, line);
  assert.deepEqual([code, stderr], [0, ""]);
  return stdout;
}

/** Runs `body` in a directory where `a.img` holds the items. */
const withImage = (items, body) =>
  withTemp(async (dir) => {
    await buildImage(`${dir}/a.img`, { from: items.flat(), size: "32m", sync: false });
    await body(dir);
  });

Deno.test("extract restores a tree, to a directory and to a tar", () =>
  withTemp(async (dir) => {
    sh(dir, AWKWARD_TREE);
    await buildImage(`${dir}/a.img`, { from: `${dir}/src`, sync: false });
    const expected = await treeOf(readHostTree(`${dir}/src`));
    output(dir, "extract a.img out");
    assert.deepEqual(await treeOf(readHostTree(`${dir}/out`)), expected);
    assert(Deno.statSync(`${dir}/out/sparse`).blocks * 512 < 1 << 20);
    const { bytes } = run(dir, "extract a.img --tar -");
    assert.deepEqual(await treeOf(readTar([bytes])), expected);

    output(dir, "extract a.img/a new/one");
    assert.equal(Deno.readTextFileSync(`${dir}/new/one/a`), "hello\n");
    output(dir, "extract a.img/a --tar a.tar");
    const { a } = await treeOf(readTar([Deno.readFileSync(`${dir}/a.tar`)]));
    assert.deepEqual(a, expected.a);
  }));

Deno.test("extract follows no symlink in its target, and spares the image", () =>
  withImage([item("a.img", "file"), item("d/f", "file", { data: "new" })], (dir) => {
    const before = sh(dir, "mkdir out outside; ln -s ../outside out/d; cksum a.img");
    run(dir, "extract a.img out");
    assert.equal(sh(dir, "ls outside"), "");
    for (const line of ["extract a.img .", "extract a.img --tar a.img"]) {
      const { code, stderr } = run(dir, line);
      assert.equal(code, 1);
      assert.match(stderr, /a\.img is the image being read/);
    }
    assert.equal(sh(dir, "cksum a.img"), before);
    assert.match(run(dir, "extract a.img").stderr, /either a directory or --tar/);
  }));

Deno.test("a damaged file is named, and never passed off as whole", () => {
  const data = seeded(1).bytes(3 << 20);
  const items = [
    item("a", "fifo"),
    item("d/bad", "file", { data }),
    item("z", "file", { data: "z" }),
  ];
  return withImage(items, async (dir) => {
    assert.match(output(dir, "check a.img"), /^a\.img: clean/);
    const image = Buffer.from(Deno.readFileSync(`${dir}/a.img`));
    image[image.indexOf(data.subarray(5 << 19, (5 << 19) + 64))] ^= 1;
    Deno.writeFileSync(`${dir}/a.img`, image);

    const check = run(dir, "check a.img");
    assert.equal(check.code, 1);
    assert.match(check.stdout, /^a\.img@DATA\/d\/bad: error: .*\na\.img: damaged: 1 error/);
    const { clean, problems: [problem] } = JSON.parse(run(dir, "check --json a.img").stdout);
    assert.deepEqual([clean, problem.pfs, problem.path], [false, "DATA", "/d/bad"]);

    const results = ["extract a.img out", "extract a.img --tar -", "cat a.img/d/bad"]
      .map((line) => run(dir, line));
    for (const { code, stderr } of results) {
      assert.equal(code, 1);
      assert.match(stderr, /^hammerfs: a\.img\/d\/bad: [^\n]+\n$/);
    }
    for (const source of [readHostTree(`${dir}/out`), readTar([results[1].bytes])]) {
      assert.deepEqual(Object.keys(await treeOf(source)), ["", "a", "d", "z"]);
    }
  });
});

Deno.test("ls, cat and info", () => {
  const at = { mtimeUs: 86_400e6 };
  return withImage([
    item(".hidden", "fifo", at),
    item("d", "directory", { mode: 0o1777, ...at }),
    item("d/esc\x1b\udcff", "file", { data: "x".repeat(1536), mode: 0o4644, uid: 1000, ...at }),
    item("d/link", "symlink", { target: "/motd", mode: 0o755, ...at }),
    item("d/tty", "character", { major: 4, minor: 64, mode: 0o600, ...at }),
    item("motd", "file", { data: "hi\n" }),
  ], (dir) => {
    assert.equal(output(dir, "ls a.img"), "d\nmotd\n");
    assert.equal(
      output(dir, "ls -aR a.img"),
      "a.img:\n.hidden\nd\nmotd\n\na.img/d:\nesc\\033\\377\nlink\ntty\n",
    );
    assert.deepEqual(output(dir, "ls -lh a.img/d").split("\n"), [
      "-rwSr--r-- 1 1000 0 1.5 KiB 1970-01-02T00:00:00Z esc\\033\\377",
      "lrwxr-xr-x 1    0 0     5 B 1970-01-02T00:00:00Z link -> /motd",
      "crw------- 1    0 0   4, 64 1970-01-02T00:00:00Z tty",
      "",
    ]);
    const [d, ...rest] = JSON.parse(output(dir, "ls -R --json a.img"));
    assert.deepEqual(rest.map(({ path }) => path), [
      "/motd",
      "/d/esc\x1b\udcff",
      "/d/link",
      "/d/tty",
    ]);
    assert.match(output(dir, "ls -dil a.img/d"), RegExp(`^${d.ino} drwxrwxrwt .* a.img/d\n$`));

    const cat = run(dir, "cat a.img/d/link a.img/d a.img/none a.img@DATA/motd");
    assert.deepEqual([cat.code, cat.stdout], [1, "hi\nhi\n"]);
    assert.match(cat.stderr, /a\.img\/d: is a directory\n.*a\.img\/none: no such file/);

    const info = JSON.parse(output(dir, "info --json a.img"));
    assert.deepEqual([info.type, info.size], ["hammer2", 32 << 20]);
    assert.match(output(dir, "info a.img"), RegExp(`${info.uuid}.*32 MiB.*DATA +MASTER +7 `, "s"));
  });
});
