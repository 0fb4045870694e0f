/** HAMMER images between us and DragonFly's tools, and the disk that its kernel wrote. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { existsSync, readFileSync } from "node:fs";
import { buildImage } from "../../backends/images/build_image.ts";
import { MiB } from "../../core/base/size.ts";
import { put, soak, textOf } from "../core/hammer/support.js";
import { assertShowAccepts, judgeHammer } from "../support/hammer_judges.js";
import { peer, peers } from "../support/peers.js";
import { writeSampleTree } from "../support/sample_tree.js";
import { withTemp } from "../support/temp.js";
import { assertClean, treeOf, Workload } from "../support/workload.js";
import { shell, withVolume } from "./judges.js";

const samples = Deno.env.get("HAMMERFS_SAMPLES");
const VERSIONS = [1, 2, 3, 4, 5, 6, 7];

function test(name, body, ignore = !peers) {
  Deno.test({ name, ignore, fn: () => withTemp(body) });
}

const imagesIn = (directory, count) =>
  Array.from({ length: count }, (_, i) => `${directory}/${i}.img`);

/**
 * `recover` skips every record of more than 16 KiB, and so all of a file after its first MiB. It
 * gives a file with several names one of them, in one of its directories.
 */
function assertRecovered(tree, recovered) {
  const listing = shell(`cd "$1" && find . -type f -printf '%i %p\\n'`, tree).trim().split("\n");
  const files = Map.groupBy(
    listing.map((line) => /^(\d+) (.*\/)(.*)/.exec(line)),
    ([, ino]) => ino,
  );
  for (const links of files.values()) {
    const paths = links.flatMap(([, , parent]) => links.map(([, , , name]) => parent + name));
    const found = paths.find((path) => existsSync(`${recovered}/${path}`));
    assert.ok(found, `recover does not get ${paths[0]}`);
    const original = readFileSync(`${tree}/${paths[0]}`);
    const firstMiB = (bytes) => original.length > MiB ? Buffer.concat([bytes], MiB) : bytes;
    const copy = readFileSync(`${recovered}/${found}`);
    assert.ok(firstMiB(copy).equals(firstMiB(original)), `recover gets other bytes for ${found}`);
  }
}

/** Edits at random, old files too, over several commits, and has the result judged. */
function editAndJudge(images, seed, rounds) {
  const { directory, expected } = withVolume(images, (volume) => {
    const fs = volume.mount();
    const old = [{ ino: fs.root, type: "directory" }];
    for (const { ino, type } of old) {
      if (type === "directory") {
        for (const entry of fs.readdir(ino)) old.push({ ...entry, parent: ino });
      }
    }
    const files = old.filter(({ type }) => type === "file");
    const directory = fs.create(fs.root, "edits", { type: "directory" });
    const work = new Workload(fs, seed, { directory, maxSize: soak ? 1_400_000 : 100_000 });
    const { random } = work;
    for (let round = 0; round < rounds; round++) {
      work.run(50);
      for (let left = 15; left > 0 && files.length > 0; left--) {
        const [{ ino, parent, name }] = files.splice(random.int(files.length), 1);
        const at = random.int(fs.stat(ino).size + 1);
        if (left % 3 === 0) fs.unlink(parent, name);
        else if (left % 3 === 1) fs.truncate(ino, at);
        else fs.write(ino, at, random.bytes(1 + random.int(70_000)));
      }
      if (round === rounds >> 1) volume.cleanup();
      volume.commit();
    }
    return { directory, expected: work.expected() };
  });
  judgeHammer(images);
  withVolume(images, (volume) => {
    assert.deepEqual(volume.check().problems, []);
    assert.deepEqual(treeOf(volume.mount(), directory), expected);
  }, { readOnly: true });
}

async function buildEditAndJudge(directory, from, version, count, size) {
  const paths = imagesIn(directory, count);
  const images = paths.join(":");
  await buildImage(paths, { type: "hammer", version, from, size, sync: false });
  judgeHammer(images);
  const { code, stderr } = peer("hammer", ["-f", images, "recover", `${directory}/recovered`], {
    seconds: 600,
  });
  assert.equal(code, 0, stderr);
  assertRecovered(from, `${directory}/recovered/PFS00000`);
  editAndJudge(images, version, soak ? 20 : 3);
}

for (const version of VERSIONS) {
  for (const count of [1, 3]) {
    const where = `version ${version} on ${count} volume(s)`;
    const isQuick = count === 1 ? version === 7 : version === 1;
    test(`DragonFly's tools accept our ${where}`, (directory) => {
      writeSampleTree(`${directory}/tree`);
      const size = count === 1 ? "1G" : ["64m", "24m", "1G"];
      return buildEditAndJudge(directory, `${directory}/tree`, version, count, size);
    }, !peers || !(soak || isQuick));

    for (const tree of ["/usr/include", `/usr/lib/${Deno.build.arch}-linux-gnu`]) {
      test(`DragonFly's tools accept ${tree} in ${where}`, (directory) => {
        const size = count === 1 ? "4G" : ["96m", "64m", "4G"];
        return buildEditAndJudge(directory, tree, version, count, size);
      }, !peers || !soak);
    }

    test(`we write into what newfs_hammer makes in ${where}`, (directory) => {
      const paths = imagesIn(directory, count);
      paths.forEach((path, i) => shell(`truncate -s ${i < count - 1 ? 64 : 1024}M "$1"`, path));
      const made = peer("newfs_hammer", [
        "-f",
        "-L",
        "T",
        "-u",
        "8m",
        "-V",
        `${version}`,
        ...paths,
      ]);
      assert.equal(made.code, 0, made.stderr);
      editAndJudge(paths.join(":"), version, soak ? 20 : 2);
    }, !peers || !(soak || isQuick));
  }
}

test(
  "the disk that DragonFly wrote gives its present and its past, before and after we write",
  (directory) => {
    const image = `${directory}/disk.img`;
    shell(
      `bzcat "$1/dragonfly-hammer-v1.raw.bz2" | cp --sparse=always /dev/stdin "$2"`,
      samples,
      image,
    );
    const assertOriginal = (fs, suffix = "") => {
      assert.equal(textOf(fs, `/test${suffix}`), "Hello\nWorld\n");
      assert.equal(textOf(fs, "/test@@0x00000001007a1520"), "Hello\n");
      assert.equal(textOf(fs, `/a${suffix}/b/c/bar`), "foo\n");
    };
    const tid = withVolume(image, (volume) => {
      assertClean(volume);
      assertOriginal(volume.mount());
      return volume.synctid();
    }, { readOnly: true });

    withVolume(image, (volume) => {
      const fs = volume.mount();
      put(fs, "test", "ours");
      fs.rename(fs.root, "a", fs.root, "moved");
      const edits = fs.create(fs.root, "edits", { type: "directory" });
      new Workload(fs, 1, { directory: edits, maxSize: 50_000 }).run(300);
      // Its header counts two more free big-blocks than there are.
      const [big, block] = [put(fs, "big", ""), new Uint8Array(MiB).fill(1)];
      assert.throws(() => {
        for (let at = 0;; at += MiB) fs.write(big, at, block);
      }, { code: "ENOSPC" });
    });
    withVolume(image, (volume) => {
      assertClean(volume);
      assertOriginal(volume.mount(), `@@0x${tid.toString(16).padStart(16, "0")}`);
      assert.equal(textOf(volume.mount(), "/test"), "ours");
    }, { readOnly: true });
    if (peers) assertShowAccepts(image);
  },
  !samples,
);
