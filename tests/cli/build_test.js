import assert from "node:assert/strict";
import { readHostTree } from "../../backends/host/read_tree.ts";
import { openDevice } from "../../backends/devices/open_device.ts";
import { openVolume } from "../../core/formats.ts";
import { hammerfs, launcher } from "../support/cli.js";
import { seeded } from "../support/random.js";
import { withTemp } from "../support/temp.js";
import { AWKWARD_TREE, listing, only, sh, stored, succeeds } from "../core/tree/support.js";

const FIELDS = ["type", "size", "mode", "uid", "gid", "mtimeUs", "target", "linkTo", "blocks"];
const noGnuTar = !succeeds("tar --version | grep -q GNU");
const names = (dir) => [...Deno.readDirSync(dir)].map(({ name }) => name).sort();

function build(cwd, line, options) {
  const result = hammerfs(["build", "--no-sync", ...line.split(" ")], { cwd, ...options });
  assert.equal(result.code, 0, result.stderr);
  return result;
}

function refused(cwd, line, message, options) {
  const { code, stdout, stderr } = hammerfs(["build", ...line.split(" ")], { cwd, ...options });
  assert.deepEqual([code, stdout, stderr.split("\n").length], [1, "", 2], stderr);
  assert.match(stderr, message);
  return stderr;
}

function treeOf(...paths) {
  const volume = openVolume(paths.map((path) => openDevice(path, { readOnly: true })));
  try {
    assert.deepEqual(volume.check().problems, []);
    return listing(volume.mount());
  } finally {
    volume.close();
  }
}

Deno.test("build keeps a tree from a directory and from another image, in a sparse file", () =>
  withTemp(async (dir) => {
    sh(dir, AWKWARD_TREE);
    const expected = only(listing(await stored(readHostTree(`${dir}/src`))), ...FIELDS);
    assert.equal(build(dir, "a.img --from src").stderr, "");
    assert.deepEqual(only(treeOf(`${dir}/a.img`), ...FIELDS), expected);
    assert(Deno.statSync(`${dir}/a.img`).blocks * 512 < 8 << 20);

    const uuid = "123e4567-e89b-42d3-a456-426614174000";
    const options =
      `--label ROOT --uuid ${uuid} --format-version 1 --compress zlib:1 --check crc32`;
    const { info } = JSON.parse(
      build(dir, `b.img --from a.img --size 40m ${options} --json`).stdout,
    );
    assert.deepEqual([info.uuid, info.version, info.size], [uuid, 1, 40 << 20]);
    assert(info.pfs.some(({ name }) => name === "ROOT"));
    assert.deepEqual(treeOf(`${dir}/b.img`), treeOf(`${dir}/a.img`));
  }));

Deno.test("equal input gives equal bytes, from a directory or a tar in any order", {
  ignore: noGnuTar,
}, () =>
  withTemp((dir) => {
    sh(dir, `${AWKWARD_TREE} touch numbers; tar -S --format=pax -czf ../t.tgz .`);
    sh(dir, "cd src; touch numbers; find . -print0 | sort -rz > ../list");
    sh(dir, "tar -C src -S --format=pax --no-recursion --null -T list -cf reversed.tar");
    const env = { SOURCE_DATE_EPOCH: "1700000000" };
    build(dir, "1.img --from src", { env });
    build(dir, "2.img --from t.tgz", { env: { ...env, TZ: "Asia/Tokyo" } });
    build(dir, "3.img --from -", { env, stdin: Deno.readFileSync(`${dir}/reversed.tar`) });
    sh(dir, "cmp 1.img 2.img; cmp 1.img 3.img");
    const { numbers, a } = treeOf(`${dir}/1.img`);
    assert.deepEqual([numbers.mtimeUs, a.ctimeUs], [1700000000e6, 1600000000123456]);
  }));

Deno.test("--owner and --manifest set owners and add devices, and losses are told once", {
  ignore: noGnuTar,
}, () =>
  withTemp((dir) => {
    sh(dir, "mkdir -p src/bin; touch src/bin/su src/bin/sh");
    sh(dir, "tar -C src -cf t.tar --format=pax --pax-option SCHILY.xattr.user.a:=1 bin/su bin/sh");
    const manifest = "./bin/su uid=0 mode=4555\n./dev/null type=char device=native,2,2 mode=0666\n";
    Deno.writeTextFileSync(`${dir}/m`, manifest);
    assert.equal(
      build(dir, "a.img --from t.tar --owner 3:7 --manifest m").stderr,
      "hammerfs: warning: extended attributes were not kept (bin/su and 1 more)\n",
    );
    const tree = treeOf(`${dir}/a.img`);
    assert.deepEqual(only(tree, "type", "uid", "gid", "major"), {
      "": ["directory", 3, 7, undefined],
      "bin": ["directory", 3, 7, undefined],
      "bin/sh": ["file", 3, 7, undefined],
      "bin/su": ["file", 0, 7, undefined],
      "dev": ["directory", 3, 7, undefined],
      "dev/null": ["character", 3, 7, 2],
    });
    assert.equal(tree["bin/su"].mode, 0o4555);
  }));

Deno.test("an image inside its source is skipped, and replaced only with --force", () =>
  withTemp((dir) => {
    sh(dir, "echo x > f");
    build(dir, "a.img --from .");
    refused(dir, "a.img --from .", /a\.img holds a HAMMER2 file system; use --force/);
    for (const HAMMERFS_HOST of ["", "portable"]) {
      build(dir, "a.img --from . --force", { env: { HAMMERFS_HOST } });
      assert.deepEqual(Object.keys(treeOf(`${dir}/a.img`)), ["", "f"]);
    }
    assert.deepEqual(names(dir), ["a.img", "f"]);
  }));

Deno.test("a tree that does not fit is told a size that works", () =>
  withTemp((dir) => {
    Deno.mkdirSync(`${dir}/src`);
    Deno.writeFileSync(`${dir}/src/f`, seeded(1).bytes(12 << 20));
    const message = /needs at most (\d+) MiB, and there is 24 MiB/;
    const [, needed] = message.exec(refused(dir, "a.img --from src --size 24m", message));
    assert.deepEqual(names(dir), ["src"]);
    build(dir, `a.img --from src --size ${needed}m`);
  }));

Deno.test("build makes several volumes, and a sparse directory", () =>
  withTemp((dir) => {
    sh(dir, "mkdir src at:noon; echo x > src/f");
    build(dir, "a.img:at:noon/b.img --from src --size 1G,64m");
    assert.equal(Deno.statSync(`${dir}/at:noon/b.img`).size, 64 << 20);
    assert.equal(treeOf(`${dir}/a.img`, `${dir}/at:noon/b.img`).f.size, 2);
    build(dir, "chunked --from src --sparse-directory");
    assert(Deno.statSync(`${dir}/chunked`).isDirectory);
    assert.equal(treeOf(`${dir}/chunked`).f.size, 2);
  }));

Deno.test("a killed build leaves the old image and nothing else", {
  ignore: noGnuTar || Deno.build.os !== "linux",
}, () =>
  withTemp(async (dir) => {
    build(dir, "a.img");
    const before = sh(dir, "head -c 8M /dev/urandom > f; tar -cf t.tar f; cksum a.img");
    const child = new Deno.Command(launcher[0], {
      args: [...launcher.slice(1), "build", "a.img", "--from", "-", "--force"],
      cwd: dir,
      stdin: "piped",
    }).spawn();
    const writer = child.stdin.getWriter();
    // A pipe holds far less than this, so the build is under way when the write returns.
    await writer.write(Deno.readFileSync(`${dir}/t.tar`).subarray(0, 6 << 20));
    child.kill("SIGKILL");
    assert.equal((await child.status).signal, "SIGKILL");
    await writer.close();
    assert.deepEqual([sh(dir, "cksum a.img"), names(dir)], [before, ["a.img", "f", "t.tar"]]);
  }));

Deno.test("bad input gets one line and leaves nothing", () =>
  withTemp((dir) => {
    sh(dir, "echo './x mode=99' > m");
    refused(dir, "a.img --from missing", /missing: no such file/);
    refused(dir, "a.img --from m", /m is not a tar archive/);
    refused(dir, "a.img --manifest m", /m:1: 'mode=99'/);
    refused(dir, "a.img --owner root", /'root' is not an owner/);
    refused(dir, "a.img --size 1m", /at least 24 MiB/);
    refused(dir, "a.img:b.img", /several volumes need a size/);
    refused(dir, "a.img:./a.img --size 1G", /named twice/);
    refused(dir, "a.img", /SOURCE_DATE_EPOCH is '1.5'/, { env: { SOURCE_DATE_EPOCH: "1.5" } });
    assert.deepEqual(names(dir), ["m"]);
  }));

Deno.test(
  "progress shows on a terminal",
  { ignore: noGnuTar || !succeeds("script -V") },
  () =>
    withTemp((dir) => {
      // The FIFO holds the build back until progress is due.
      const command = `${launcher.join(" ")} build a.img --no-sync --from pipe`;
      const output = sh(
        dir,
        `mkfifo pipe; echo x > f; (sleep 0.2; tar -cf - f) > pipe &
       TERM=xterm script -qec '${command}' /dev/null`,
      );
      assert.match(output, /Building: .*a\.img: 64 MiB/s);
    }),
);
