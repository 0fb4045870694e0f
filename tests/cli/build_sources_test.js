import assert from "node:assert/strict";
import { buildImage } from "../../mod.ts";
import { hammerfs } from "../support/cli.js";
import { fails, inline, succeeds } from "../support/inline_cli.js";
import { seeded } from "../support/random.js";
import { withTemp } from "../support/temp.js";
import { item, sh } from "../core/tree/support.js";

const from = (...sources) => sources.flatMap((source) => ["--from", source]);
const build = (...args) => succeeds("build", "--no-sync", ...args);

const LAYERS = `
  mkdir -p one/{etc,was_dir/deep} two/{etc,was_file} three/etc
  echo one | tee one/etc/{motd,old} one/was_dir/deep/f one/was_file > /dev/null
  ln one/etc/motd one/etc/twin
  echo two | tee two/etc/{motd,new} two/was_dir two/was_file/f > /dev/null
  echo three > three/etc/new
  mkdir all; cp -a one/. all; rm -r all/was_* all/etc/motd; cp -a two/. all; cp -a three/. all
  find . -exec touch -d @1600000000 {} +
  tar -C two -cf two.tar .
`;

for (const type of ["hammer2", "hammer"]) {
  Deno.test(`${type}: sources merge in order, into the same bytes as their merged tree`, () =>
    withTemp(async (dir) => {
      sh(dir, LAYERS);
      await build(`${dir}/three.img`, ...from(`${dir}/three`));
      const sources = { a: ["one", "two.tar", "three.img"], b: ["all"] };
      for (const [name, list] of Object.entries(sources)) {
        const args = [
          `${dir}/${name}.img`,
          "--type",
          type,
          ...from(...list.map((s) => `${dir}/${s}`)),
        ];
        const env = { SOURCE_DATE_EPOCH: "1700000000" };
        assert.equal((await inline(["build", "--no-sync", ...args], { env })).code, 0);
      }
      const files = ["etc/motd", "etc/twin", "etc/old", "etc/new", "was_dir", "was_file/f"];
      const text = await succeeds("cat", ...files.map((path) => `${dir}/a.img/${path}`));
      assert.equal(text, "two\none\none\nthree\ntwo\ntwo\n");
      sh(dir, "cmp a.img b.img");
    }));
}

Deno.test("a file that a later source replaces needs no room and leaves no trace", () =>
  withTemp(async (dir) => {
    const data = new Uint8Array(30 << 20);
    data.set(seeded(1).bytes(65536));
    for (let at = 0; at < data.length; at += 65536) {
      data.set(new TextEncoder().encode(`secret ${at}`), at);
    }
    const layers = [item("f", "file", { data }), item("f", "file", { data: "small" })];
    await buildImage(`${dir}/a.img`, { from: layers, size: "24m", compress: "none", sync: false });
    assert.equal(await succeeds("cat", `${dir}/a.img/f`), "small");
    sh(dir, "if grep -q secret a.img; then exit 1; fi");
  }));

Deno.test("a bad source among several is refused before any is read", () =>
  withTemp(async (dir) => {
    await fails(["build", `${dir}/a.img`, ...from(`${dir}/missing`, dir)], /missing: no such/);
    await fails(["build", `${dir}/a.img`, ...from("-", "-")], /only one of the sources/);
    await fails(["build", `${dir}/a.img`, "--manifest", "-", ...from("-", dir)], /cannot both/);
    assert.equal(sh(dir, "ls -A"), "");
  }));

Deno.test("no image is made under a name that promises something else", () =>
  withTemp(async (dir) => {
    await buildImage(`${dir}/old.img`, { type: "hammer", sync: false });
    const names = [
      ...["qcow2", "VMDK", "vhdx", "vdi", "img.xz", "img.gz", "img.zst", "zip", "tar"]
        .map((suffix) => [`a.${suffix}`, /only raw images/]),
      ...["a.img@HOME", "disk@HOME", "old.img@new.img"].map((name) => [name, /names a PFS/]),
    ];
    for (const [name, reason] of names) {
      const path = `${dir}/${name}`;
      await assert.rejects(buildImage(path, { force: true }), reason);
      await fails(["build", path], reason);
      await fails(["newfs_hammer2", "--size", "64m", path], reason);
      await fails(["newfs_hammer", "-L", "A", "-f", "--size", "1g", path], reason);
      await fails(["hammer", "migrate", `${dir}/old.img`, path], reason);
    }
    await fails(["newfs_hammer2", "--size", "64m", `${dir}/a.img:b.img`], /several volumes/);
    await fails(["build", `nbd://${dir}/a.img`], /cannot be built at a nbd:\/\/ address/);
    assert.equal(sh(dir, "ls -A; truncate -s 64M blank.qcow2"), "old.img\n");
    await fails(["newfs_hammer2", "-f", `${dir}/blank.qcow2`], /only raw images/);
    await build(`${dir}/root@2.img`);

    await fails(["extract", `${dir}/old.img`, "--tar", `${dir}/a.tar.xz`], /plain or gzipped/);
    await succeeds("extract", `${dir}/old.img`, "--tar", `${dir}/a.tar.gz`);
    assert.equal(sh(dir, "gzip -dc a.tar.gz | tar -tf -"), "./\n");
  }));

Deno.test(
  "cp takes /dev/stdin for what it stands for",
  { ignore: Deno.build.os !== "linux" },
  () =>
    withTemp(async (dir) => {
      await build(`${dir}/a.img`);
      for (const source of ["/dev/stdin", "/dev/./fd/0", "/proc/self/fd/0"]) {
        const { code, stderr } = hammerfs(["cp", "-r", source, "a.img/in"], {
          cwd: dir,
          stdin: "x",
        });
        assert.equal(code, 1);
        assert.match(stderr, /^hammerfs: \S+: is a stream, not a file/);
      }
      Deno.writeTextFileSync(`${dir}/text`, "contents");
      using _ = Deno.openSync(`${dir}/text`);
      const { name } = [...Deno.readDirSync("/proc/self/fd")].find(({ name }) =>
        sh(dir, `readlink /proc/${Deno.pid}/fd/${name} || true`).endsWith("/text\n")
      );
      await succeeds("cp", "-r", `/proc/${Deno.pid}/fd/${name}`, `${dir}/a.img/in`);
      assert.equal(await succeeds("cat", `${dir}/a.img/in`), "contents");
      await fails(["cp", `${dir}/a.img/in`, `/proc/${Deno.pid}/fd/${name}`], /use cat/);
    }),
);

Deno.test("what DragonFly cannot read back is kept, with a warning", () =>
  withTemp(async (dir) => {
    const [long, image] = ["x".repeat(1024), `${dir}/a.img`];
    sh(dir, `mkdir src; cd src; ln -s ${long} long; ln -s ${long.slice(1)} fits; touch -d @-5 old`);
    const links = (path) =>
      RegExp(`over 1023 bytes cannot be followed on DragonFly \\(\\S*${path}\\)`);
    const times = (path) =>
      RegExp(`before 1970 show as a far future on DragonFly \\(\\S*${path}\\)`);
    const warns = async (args, ...warnings) => {
      const { code, stderr } = await inline(args);
      assert.deepEqual([code, stderr.split("\n").length - 1], [0, warnings.length], stderr);
      for (const warning of warnings) assert.match(stderr, warning);
    };
    await warns(["build", image, ...from(`${dir}/src`)], links("long"), times("old"));
    await warns(["cp", "-a", `${dir}/src`, `${image}/a`], links("a/long"), times("a/old"));
    await warns(["cp", "-r", `${dir}/src`, `${image}/r`], links("r/long"));
    await warns(["cp", "-a", `${image}/a`, `${dir}/out`]);
    await warns(["ln", "-s", long, `${image}/made`], links("made"));
    Deno.writeTextFileSync(`${dir}/m`, `./l type=link link=${long}\n./d type=dir time=-1`);
    await warns(["build", `${dir}/m.img`, "--manifest", `${dir}/m`], links("l"), times("d"));

    const hammer = ["build", `${dir}/h.img`, "--type", "hammer", ...from(`${dir}/src`)];
    await fails(hammer, /^hammerfs: long: /);
    sh(dir, "rm src/long");
    await warns(hammer, times("old"), /UNDO FIFO/);
    await fails(["cp", "-r", `${image}/a`, `${dir}/h.img/`], /h\.img\/a\/long: /);
    await warns(["hammer", "migrate", `${dir}/h.img`, `${dir}/g.img`], /before 1970.*DATA\/old/);
    await warns(
      ["build", `${dir}/s.img`, "--type", "hammer", "--size", "100m"],
      /UNDO FIFO/,
      /may find it full/,
    );
  }));
