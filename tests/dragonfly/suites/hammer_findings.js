/** Faults on HAMMER that only the kernel showed, held against the kernel. */
import assert from "node:assert/strict";
import { buildImage, open, openDevice } from "../../../mod.ts";
import { kernelImage } from "../../support/kernel_fixture.js";
import { seeded } from "../../support/random.js";
import { writeSampleTree } from "../../support/sample_tree.js";
import { guestTest, RECOVERY, withGuest } from "../guest.js";
import { assertCleanImage, saveDevice } from "../images.js";
import { listImage } from "../listing.js";

guestTest(
  "hammer: the kernel can write and delete in an image of the default size",
  async (temp) => {
    const trees = ["one file", "sample", "large"].map((name) => `${temp}/${name}`);
    for (const tree of trees) Deno.mkdirSync(tree);
    Deno.writeTextFileSync(`${trees[0]}/file`, "hello");
    writeSampleTree(trees[1]);
    Deno.writeFileSync(`${trees[2]}/file`, seeded(1).bytes(70 << 20));
    const disks = trees.map((tree) => `${tree}.img`);
    for (const [i, from] of trees.entries()) await buildImage(disks[i], { type: "hammer", from });
    const small = `${temp}/small.img`;
    const { warnings } = await buildImage(small, { type: "hammer", from: trees[0], size: "128M" });
    assert.match(warnings.join("\n"), /kernel may find it full/);

    await withGuest({ disks: [...disks, small] }, async (guest) => {
      for (const [disk, image] of disks.entries()) {
        const edit = () => guest.run("rm -r /mnt/*; echo written > /mnt/new");
        await guest.withMount({ type: "hammer", disk }, edit);
        assert.deepEqual([...listImage(image).keys()], [".", "./new"]);
        assertCleanImage(image);
      }
      // The warning is true: the kernel refuses the same in the smaller image.
      await guest.withMount({ type: "hammer", disk: disks.length }, async () => {
        assert.match((await guest.attempt("rm /mnt/file")).stderr, /No space left/);
      });
    });
  },
);

guestTest("hammer: a file that a crash left cut short grows as the kernel's does", async (temp) => {
  const [theirs, ours] = [`${temp}/theirs`, `${temp}/ours`];
  const path = "/ka0ce63/k71359a/k3c5084/kadbf5";
  for (const image of [theirs, ours]) saveDevice(kernelImage("hammer-crashed-tail"), image);
  const fs = open(openDevice(ours));
  fs.truncateSync(path, 10_000);
  fs.unmount();
  await withGuest({ disks: [theirs, ours], expect: RECOVERY }, async (guest) => {
    const expected = await guest.withMount({ type: "hammer" }, async () => {
      await guest.run(`truncate -s 10000 /mnt${path}`);
      return await guest.get(`/mnt${path}`);
    });
    const seen = await guest.withMount({ type: "hammer", disk: 1 }, () => guest.get(`/mnt${path}`));
    assert.deepEqual(seen, expected);
  });
});

guestTest("a time before 1970 is the far future to the kernel, and `build` warns", async (temp) => {
  const from = `${temp}/tree`;
  Deno.mkdirSync(from);
  Deno.writeTextFileSync(`${from}/old`, "");
  new Deno.Command("touch", { args: ["-d", "1960-01-01", `${from}/old`] }).outputSync();
  const types = ["hammer", "hammer2"];
  const disks = types.map((type) => `${temp}/${type}`);
  for (const [disk, type] of types.entries()) {
    const { losses } = await buildImage(disks[disk], { type, from });
    assert.match(JSON.stringify(losses), /before 1970/);
  }
  await withGuest({ disks }, async (guest) => {
    for (const [disk, type] of types.entries()) {
      const seconds = await guest.withMount({ type, disk }, () => guest.run("stat -f %m /mnt/old"));
      assert.ok(Number(seconds) > 2 ** 40, seconds);
    }
  });
});
