/** The kernel sees a tree that we wrote, with all its metadata, on every version of each format. */
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { buildImage, decodeName, FileFlag } from "../../../mod.ts";
import { FORMATS } from "../../support/formats.js";
import { seeded } from "../../support/random.js";
import { sampleFiles, writeSampleTree } from "../../support/sample_tree.js";
import { copyImage } from "../files.js";
import { assertCleanImage, withVolume } from "../images.js";
import { assertSameListing, listImage, listInGuest, subtree } from "../listing.js";
import { DISK_BYTES, seededTest } from "../seeds.js";
import { assertMatchesModel, TreeModel } from "../tree_model.js";

/** What a directory on the host cannot hold without privileges, or at all. */
const ODDITIES = {
  "set-id": { type: "file", mode: 0o6751, uid: 1001, gid: 4_000_000_000 },
  "sticky": { type: "directory", mode: 0o1777, uid: 65534, gid: 5 },
  "no access": { type: "file", mode: 0 },
  "flagged": { type: "file", flags: FileFlag.uchg | FileFlag.nodump | FileFlag.sappnd },
  "dated": { type: "file", mtimeUs: 4_200_000_000_123_456, ctimeUs: 1_000_001 },
  "hole": { type: "file", size: 3_000_001 },
  "fifo": { type: "fifo", mode: 0o620 },
  "socket": { type: "socket" },
  "character": { type: "character", major: 3, minor: 7 },
  "block": { type: "block", major: 4, minor: 8 },
  "longest link": { type: "symlink", target: "x".repeat(1023) },
  "line\nbreak é": { type: "symlink", target: "two\nlines" },
  [decodeName(Uint8Array.of(0xff, 0xfe))]: { type: "file", size: 1 },
};

/** Files whose every attribute is random, over the whole range that the kernel can show. */
function randomInodes(random) {
  const time = () => random.int(2 ** 32) * 1e6 + random.int(1e6);
  const flags = () =>
    Object.values(FileFlag).reduce((sum, flag) => sum | (random.chance(0.2) ? flag : 0), 0);
  return Object.fromEntries(Array.from({ length: 20 }, (_, i) => [`random ${i}`, {
    type: random.pick(["file", "directory", "fifo", "socket"]),
    ...{ mode: random.int(0o10000), uid: random.int(2 ** 32), gid: random.int(2 ** 32) },
    ...{ flags: flags() >>> 0, mtimeUs: time(), ctimeUs: time() },
  }]));
}

for (const { type } of FORMATS) {
  seededTest(type, "the kernel sees our tree with all its metadata", {}, async (context) => {
    const { guest, seed, format, disks: [image], temp } = context;
    const [from, built] = [`${temp}/tree${seed}`, `${temp}/built`];
    writeSampleTree(from);
    await buildImage(built, { ...format, from, size: DISK_BYTES, force: true });
    copyImage(built, image);
    const inodes = { ...ODDITIES, ...randomInodes(seeded(seed)) };
    const model = new TreeModel(seed);
    withVolume(image, (volume) => {
      const fs = volume.mount();
      for (const [name, inode] of Object.entries(inodes)) fs.create(fs.root, name, inode);
      model.edit(fs, 200);
    });
    assertCleanImage(image);

    const ours = listImage(image);
    const seen = await guest.withMount({ type }, () => listInGuest(guest, "/mnt"));
    assertSameListing(seen, ours);
    // The library could misread what it miswrote, so the kernel must also see what was asked.
    assertMatchesModel(subtree(seen, "./work"), model.listing());
    for (const [name, { major: _, minor: __, ...asked }] of Object.entries(inodes)) {
      const entry = seen.get(`./${name}`);
      assert.deepEqual(entry, { ...entry, ...asked }, name);
    }
    for (const [path, bytes] of Object.entries(sampleFiles())) {
      assert.equal(seen.get(`./${path}`).sha256, createHash("sha256").update(bytes).digest("hex"));
    }
  });
}
