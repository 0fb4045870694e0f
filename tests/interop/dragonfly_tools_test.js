/** Our tools beside lh1's, which are DragonFly's own built for Linux. */
import assert from "node:assert/strict";
import { GiB, MiB } from "../../core/base/size.ts";
import { DAMAGE, flipBit, makeImage, withVolume } from "../cli/hammer2_images.js";
import { hammerfs } from "../support/cli.js";
import { inline, succeeds } from "../support/inline_cli.js";
import { peer, peers } from "../support/peers.js";
import { writeSampleTree } from "../support/sample_tree.js";
import { withTemp } from "../support/temp.js";

const UUIDS = /[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/g;
const DUMPS = ["show", "-q show", "-v show", "freemap", "-q freemap", "volhdr", "-qqv volhdr"];
const ALL_HEADERS = ["-vvv show", "-vvv freemap", "-vvv volhdr"];
const FSCK_FLAGS = [
  "",
  "-e",
  "-b",
  "-p",
  "-P",
  "-fv",
  "-p -l DATA,X",
  "-d -c 3",
  "-dd -b",
  "-ddp -c9",
];

function test(name, body) {
  Deno.test({ name, ignore: !peers, fn: () => withTemp(body) });
}

const words = (line) => line.split(" ").filter(Boolean);
const withoutSizes = (text) => text.replace(/^checkvolu .*\n/gm, "");

/** Names the first line that differs: the whole of two dumps would be of no help. */
function assertSameText(ours, theirs, what) {
  if (ours === theirs) return;
  const [a, b] = [ours.split("\n"), theirs.split("\n")];
  const at = Math.max(0, b.findIndex((line, i) => line !== a[i]));
  assert.fail(`${what}, line ${at + 1}:\n ours: ${a[at]}\n lh1's: ${b[at]}`);
}

async function compareDumps(image, lines, { env, status = 0 } = {}) {
  for (const line of lines) {
    const args = [...words(line), image];
    const ours = await inline(["hammer2", ...args], { env });
    assertSameText(ours.stdout, peer("hammer2", args, { env }).stdout, line);
    assert.equal(ours.code, status, `${line}: ${ours.stderr}`);
  }
}

async function compareFsck(image, lines, status = 0) {
  for (const line of lines) {
    const args = ["-q", ...words(line), ...[image].flat()];
    const ours = await inline(["fsck_hammer2", ...args]);
    // lh1 adds progress to stdout once -v undoes -q, and notes on bad headers to stderr.
    const theirs = peer("fsck_hammer2", args, { env: { COLUMNS: "500" } });
    assertSameText(ours.stdout, withoutSizes(theirs.stdout).replace(/^[^\n]*\r/gm, ""), line);
    assertSameText(
      ours.stderr,
      theirs.stderr.replace(/\S+ #\d: (bad magic\n|volume header .*?\/[\da-f]{8}\n?)/g, ""),
      line,
    );
    assert.deepEqual([line, ours.code, theirs.code], [line, status, status]);
  }
}

async function compareAll(image) {
  await compareDumps(image, [...DUMPS, ...ALL_HEADERS]);
  await compareFsck(image, FSCK_FLAGS);
}

function emptyFiles(dir, ...sizes) {
  return sizes.map((size, i) => {
    Deno.writeTextFileSync(`${dir}/volume${i}`, "");
    Deno.truncateSync(`${dir}/volume${i}`, size);
    return `${dir}/volume${i}`;
  });
}

test("an image from makefs is dumped and verified alike", async (dir) => {
  writeSampleTree(`${dir}/tree`);
  assert.equal(peer("makefs", ["-Z", "-t", "hammer2", `${dir}/m.img`, `${dir}/tree`]).code, 0);
  await compareAll(`${dir}/m.img`);
});

test("an image of ours, with a snapshot, is dumped and verified alike", async (dir) => {
  const image = makeImage(`${dir}/ours.img`, { size: 5 * GiB });
  await succeeds("hammer2", "snapshot", image, "kept");
  await succeeds("hammer2", "-r", "setcrc32", `${image}/etc`);
  await compareAll(image);
  await compareFsck([image, makeImage(`${dir}/other.img`)], [""]);

  const tid = withVolume(image, (volume) => volume.header.mirror_tid).toString(16);
  const settings = [
    { TAB: "5", DEPTH: "3" },
    { TAB: "9", DEPTH: "0" },
    { TAB: "0x0", ALL_VOLUME_HEADERS: "1" },
    { MIN_MIRROR_TID: tid, DEPTH: "-2" },
    { MIN_MODIFY_TID: `0x${tid}`, TAB: "010" },
  ];
  for (const setting of settings) {
    const env = Object.fromEntries(
      Object.entries(setting).map(([k, v]) => [`HAMMER2_SHOW_${k}`, v]),
    );
    await compareDumps(image, ["show", "-q freemap", "volhdr"], { env });
  }
  const env = { TZ: "America/New_York" };
  const local = hammerfs(["hammer2", "show", image], { env }).stdout;
  assertSameText(local, peer("hammer2", ["show", image], { env }).stdout, "in another time zone");
});

test("newfs_hammer2 prints the same, and each side reads what the other made", async (dir) => {
  const runs = [
    ["-V 1 -L A -L B", [100 * MiB]],
    ["-d -b 16m -r 8m", [3 * GiB + MiB, GiB, 130 * MiB]],
  ];
  for (const [line, sizes] of runs) {
    const files = emptyFiles(dir, ...sizes);
    const image = files.toReversed().join(":");
    const texts = [];
    for (
      const newfs of [
        (args) => peer("newfs_hammer2", args),
        (args) => inline(["newfs_hammer2", "-f", ...args]),
      ]
    ) {
      texts.push(
        withoutSizes((await newfs([...words(line), ...files])).stdout).replace(UUIDS, "UUID"),
      );
      await compareDumps(image, ["show", "freemap", "volhdr", "-vvv volhdr"]);
      await compareFsck(image, ["", "-P"]);
    }
    assertSameText(texts[1], texts[0], line);
  }
});

test("hash, dhash and info print the same", async (dir) => {
  const names = ["", "a", "a.b-c_d~e", "...", "é", "x".repeat(255), "y".repeat(2000)];
  const image = makeImage(`${dir}/ours.img`, { label: ["DATA", "é", "z"] });
  await succeeds("hammer2", "snapshot", image, "kept");
  for (const args of [["hash", ...names], ["dhash", ...names], ["info", image]]) {
    assert.equal(await succeeds("hammer2", ...args), peer("hammer2", args).stdout);
  }
});

for (const [kind, damage] of Object.entries(DAMAGE)) {
  test(`damage (${kind}) is reported alike`, async (dir) => {
    const image = makeImage(`${dir}/ours.img`, { check: kind === "inode" ? "crc32" : "xxhash64" });
    damage(image);
    const dumps = kind === "freemap" ? ["freemap", "-q freemap", "volhdr"] : ["-v show"];
    await compareDumps(image, dumps, { status: 1 });
    // With -v, lh1 sends the end of one line of an inode's fields to the wrong stream.
    const listsInode = kind === "inode" || kind === "PFS root";
    await compareFsck(image, ["", "-f -p -d", ...listsInode ? [] : ["-vv"]], 1);
  });
}

test("a damaged header copy is reported alike", async (dir) => {
  for (const at of [3, 0x100, 0x300, 0x9000]) {
    const image = makeImage(`${dir}/${at}.img`, { size: 3 * GiB });
    flipBit(image, 2 * GiB + at);
    await compareDumps(image, ["-q show", ...at === 0x300 ? [] : ["-vvv volhdr"]], { status: 1 });
    await compareFsck(image, [""], 1);
  }
});
