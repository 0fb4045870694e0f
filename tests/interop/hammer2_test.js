import assert from "node:assert/strict";
import { FileDevice } from "../../backends/devices/file.ts";
import { createVolume } from "../../core/formats.ts";
import { GiB, MiB } from "../../core/base/size.ts";
import { hammerfs } from "../support/cli.js";
import { peer, peers } from "../support/peers.js";
import { seeded } from "../support/random.js";
import { assertSampleTree, writeSampleTree } from "../support/sample_tree.js";
import { withTemp } from "../support/temp.js";
import { assertClean, readAll, treeOf, Workload } from "../support/workload.js";
import { assertFsckAccepts, digestOf, judge, makefs, shell, withVolume } from "./judges.js";

function test(name, body, { soak = false } = {}) {
  const ignore = !peers || (soak && !Deno.env.get("HAMMERFS_SOAK"));
  Deno.test({ name, ignore, fn: () => withTemp(body) });
}

function run(...args) {
  const { code, stderr } = hammerfs(args);
  assert.equal(code, 0, stderr);
}

function sampleIn(directory) {
  writeSampleTree(`${directory}/tree`);
  return `${directory}/tree`;
}

/** Builds an image of the tree, has it judged, and reads the snapshot that the kernel code adds. */
function buildAndJudge(directory, tree, ...options) {
  const image = `${directory}/ours.img`;
  run("build", image, "--from", tree, "--no-sync", ...options);
  run("check", image);
  run("extract", `${judge(image, tree)}@KERNEL`, `${directory}/snapshot`);
  assert.ok(digestOf(`${directory}/snapshot`) === digestOf(tree), "the snapshot has other files");
}

function judgeAsItIs(image) {
  const tree = Deno.makeTempDirSync({ dir: image.replace(/[^/]*$/, "") });
  run("extract", `${image}@DATA`, tree);
  judge(image, tree);
}

for (const mode of ["lz4 xxhash64", "zlib:9 crc32", "autozero disabled", "none xxhash64"]) {
  test(`DragonFly's code accepts our image with ${mode}`, (directory) => {
    const [compress, check] = mode.split(" ");
    buildAndJudge(directory, sampleIn(directory), "--compress", compress, "--check", check);
  });
}

test("hammer2 show accepts our SHA192 check codes", (directory) => {
  const image = `${directory}/ours.img`;
  run("build", image, "--from", sampleIn(directory), "--check", "sha192");
  const { stdout } = peer("hammer2", ["-v", "show", image]);
  assert.ok(stdout.match(/meth=4\d/g).length > 150);
  assert.doesNotMatch(stdout, /failed/);
});

for (const compress of ["none", "autozero", "lz4", "zlib"]) {
  test(`we extract what makefs builds with ${compress} and each check code`, (directory) => {
    const tree = sampleIn(directory);
    for (const check of ["none", "disabled", "iscsi32", "xxhash64"]) {
      const image = `${directory}/${check}.img`;
      makefs(`c=${compress},C=${check},V=${check === "none" ? 1 : 2}`, image, tree);
      withVolume(image, (volume) => (assertSampleTree(volume.mount()), assertClean(volume)));
    }
    run("extract", `${directory}/xxhash64.img`, `${directory}/out`);
    shell(`diff -r --no-dereference "$1" "$2"`, tree, `${directory}/out`);
  });
}

for (const [version, size] of [[1, 512 * MiB], [2, 9 * GiB]]) {
  test(`DragonFly's code accepts version ${version} after thousands of edits`, (directory) => {
    const image = `${directory}/edited.img`;
    const volume = createVolume([FileDevice.create(image, size)], { version });
    const work = new Workload(volume.mount(), version, { maxSize: 300_000 });
    for (let round = 0; round < 30; round++) {
      work.run(100);
      if (round % 7 === 3) volume.snapshot("DATA", `round${round}`);
      if (round % 10 === 5) volume.cleanup();
      volume.commit();
    }
    volume.close();
    judgeAsItIs(image);
  });
}

test("DragonFly's code accepts an image that we grew, and we one that it grew", (directory) => {
  const [ours, theirs] = ["ours", "theirs"].map((name) => `${directory}/${name}.img`);
  const tree = sampleIn(directory);
  for (const image of [ours, theirs]) {
    run("build", image, "--from", tree, "--size", "64m");
    Deno.truncateSync(image, 5 * GiB);
  }
  run("hammer2", "growfs", ours);
  makefs("G", theirs);
  for (const image of [ours, theirs]) {
    withVolume(image, (volume) => {
      assertClean(volume);
      assert.equal(volume.info().size, 5 * GiB);
      const fs = volume.mount();
      fs.write(fs.create(fs.root, "more", { type: "file" }), 0, seeded(1).bytes(60 * MiB));
      volume.cleanup();
    });
    judgeAsItIs(image);
  }
});

test("DragonFly's code accepts its own image after we edit it", (directory) => {
  const image = `${directory}/theirs.img`;
  makefs("c=lz4", image, sampleIn(directory));
  withVolume(image, (volume) => {
    const fs = volume.mount();
    const many = fs.lookup(fs.root, "many").ino;
    for (let i = 0; i < 150; i += 2) fs.unlink(many, `file-${i}.txt`);
    for (let i = 0; i < 600; i++) fs.create(many, `new-${i}`, { type: "file" });
    const { ino } = fs.lookup(fs.lookup(fs.root, "sizes").ino, "330000");
    fs.write(ino, 20 * MiB, seeded(1).text(MiB));
    new Workload(fs, 1, { directory: fs.create(fs.root, "edits", { type: "directory" }) }).run(
      1000,
    );
    volume.cleanup();
  });
  judgeAsItIs(image);
});

test("the kernel code deletes from our image, and its bulkfree leaves ours clean", (directory) => {
  const image = `${directory}/ours.img`;
  run("build", image, "--from", sampleIn(directory));
  const { ino } = withVolume(image, (volume) => {
    const fs = volume.mount();
    return fs.lookup(fs.lookup(fs.root, "sizes").ino, "330000");
  });
  makefs("P=snapshot:BEFORE", image);
  makefs("D=/sizes/330000", image);
  // makefs reports failure for `-o D=INODE` even on its own images, so that half is ours.
  withVolume(image, (volume) => volume.mount().destroyInode(ino));
  makefs("I=setcomp:/dir:zlib", image);
  makefs("B", image);
  makefs("B", image);
  withVolume(image, (volume) => {
    assertClean(volume);
    assertSampleTree(volume.mount("BEFORE"));
    assert.equal(treeOf(volume.mount())["/sizes/330000"], undefined);
  });
});

test("we fill all volumes of a file system from newfs_hammer2", (directory) => {
  const paths = [GiB, GiB, 64 * MiB].map((size, id) => {
    FileDevice.create(`${directory}/volume${id}`, size).close();
    return `${directory}/volume${id}`;
  });
  assert.equal(peer("newfs_hammer2", ["-b", "256m", "-r", "752m", "-L", "DATA", ...paths]).code, 0);
  const bytes = seeded(1).bytes(20 * MiB);
  const ino = withVolume(paths.toReversed().join(":"), (volume) => {
    const fs = volume.mount();
    const ino = fs.create(fs.root, "across", { type: "file" });
    fs.write(ino, 0, bytes);
    return ino;
  });
  assertFsckAccepts(paths.join(":"));
  assert.match(peer("hammer2", ["-q", "show", paths.join(":")]).stdout, /data\.\d+ .* vol=1 /);
  withVolume(paths.join(":"), (volume) => {
    assertClean(volume);
    assert.deepEqual(readAll(volume.mount(), ino), bytes);
  });
});

for (const tree of ["/usr/include", `/usr/lib/${Deno.build.arch}-linux-gnu`]) {
  test(`DragonFly's code accepts our image of ${tree}, and we its`, (directory) => {
    buildAndJudge(directory, tree);
    makefs("c=lz4", `${directory}/theirs.img`, tree);
    run("check", `${directory}/theirs.img`);
    run("extract", `${directory}/theirs.img`, `${directory}/out`);
    shell(`diff -r --no-dereference "$1" "$2"`, tree, `${directory}/out`);
  }, { soak: true });
}

test("DragonFly's code accepts our image of edge cases", (directory) => {
  const tree = sampleIn(directory);
  const random = seeded(1);
  for (let size = 512; size <= 16 * MiB; size *= 2) {
    for (const near of [size - 1, size, size + 1]) {
      Deno.writeFileSync(`${tree}/sizes/random-${near}`, random.bytes(near));
      Deno.writeFileSync(`${tree}/sizes/text-${near}`, random.text(near));
    }
  }
  for (let i = 0; i < 100_000; i++) Deno.writeTextFileSync(`${tree}/many/${i}`, `${i}`);
  using far = Deno.createSync(`${tree}/far`);
  for (const offset of [0, 4 * GiB - 10, 4 * GiB + 5 * MiB]) {
    far.seekSync(offset, Deno.SeekMode.Start);
    far.writeSync(random.bytes(100_000));
  }
  buildAndJudge(directory, tree);
}, { soak: true });
