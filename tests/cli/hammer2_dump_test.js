import assert from "node:assert/strict";
import { countText, fixed, sizeText, timeText } from "../../cli/framework/columns.ts";
import { Page } from "../../core/codec/struct.ts";
import { blockrefSlots, BlockType } from "../../core/hammer2/ondisk/layout.ts";
import { MiB } from "../../core/base/size.ts";
import { editBlock } from "../core/hammer2/surgery.js";
import { fails, inline, succeeds } from "../support/inline_cli.js";
import { seeded } from "../support/random.js";
import { DAMAGE, imageTest, plantLoop, withDevice, withVolume } from "./hammer2_images.js";

Deno.test("numbers are written as C writes them", () => {
  assert.deepEqual([0.125, 0.375, 1.005].map((x) => fixed(x, 2)), ["  0.12", "  0.38", "  1.00"]);
  assert.deepEqual([511, 512, 2 ** 50].map(sizeText), ["511.00B", "  0.50KB", "1024.00TB"]);
  assert.deepEqual([524_287, 524_288].map(countText), ["524287", "  0.50M"]);
  assert.match(timeText(2n ** 64n - 1n), /^\d\d-Jan-586524 /);
});

imageTest(
  "the dumps and fsck_hammer2 agree with the engine, as text and as JSON",
  async (image) => {
    const { inodes, bytes, name } = withVolume(image, (volume) => volume.listPfs()[0]);
    const json = async (...args) => JSON.parse(await succeeds(...args, "--json", image));
    const { blocks } = await json("hammer2", "show");
    const text = await succeeds("hammer2", "-q", "show", image);
    assert.equal(text.match(/leafcnt=/g).length, blocks.length);
    assert.equal(blocks.filter(({ type }) => type === "inode").length, inodes + 2);
    const { inum } = blocks.find(({ name }) => name === "big");
    assert.equal(blocks.find(({ inode }) => inode?.inum === inum).inode.size, "400000");

    const { totals } = await json("hammer2", "freemap");
    assert.equal(totals.free.bytes, withVolume(image, (volume) => volume.info().free));
    assert.equal((await json("hammer2", "volhdr"))[0].volu_size, `${64 * MiB}`);

    const [{ clean, scans }] = await json("fsck_hammer2", "-l", name);
    assert.deepEqual([clean, scans[1].inode, scans[1].bytes], [true, inodes, bytes + 1024]);
    assert.match((await inline(["fsck_hammer2", "-l", "X", image])).stderr, /PFS not found/);
    await fails(["fsck_hammer2", "-c", "x", image], /-c needs a count/);
  },
);

for (const [kind, damage] of Object.entries(DAMAGE)) {
  imageTest(`damage (${kind}) makes the dump and fsck_hammer2 fail`, async (image) => {
    damage(image);
    const directive = kind === "freemap" ? "freemap" : "show";
    await fails(["hammer2", "-v", directive, image], /disk.img: 1 block is damaged/);
    const { code, stdout } = await inline(["fsck_hammer2", "--json", image]);
    const [{ clean, problems }] = JSON.parse(stdout);
    assert.deepEqual([code, clean, problems.length], [1, false, 1]);
  });
}

imageTest("fsck_hammer2 verifies SHA192", async (image) => {
  assert.equal((await inline(["fsck_hammer2", image])).code, 0);
  DAMAGE.data(image);
  const { code, stderr } = await inline(["fsck_hammer2", image]);
  assert.match(stderr, / data .* Bad HAMMER2_CHECK_SHA192\n/);
  assert.equal(code, 1);
}, { check: "sha192" });

imageTest("a block that holds itself ends the walk", async (image) => {
  plantLoop(image);
  assert.match((await fails(["hammer2", "show", image], /damaged/)).stdout, /\(block loop\)/);
  const { code, stderr } = await inline(["fsck_hammer2", "-f", image]);
  assert.match(stderr, /Block loop/);
  assert.equal(code, 1);
});

imageTest(
  "blocks that multiply the paths through them do not multiply the output",
  async (image) => {
    withDevice(image, (device) =>
      editBlock(device, ({ ref, slots }) => {
        if (ref.type !== BlockType.indirect) return false;
        // Twenty levels, whose 32 slots each lead to the next: 2^100 paths.
        const pointAt = (slot, level) => {
          slot.slice(0, 128).set(ref.slice(0, 128));
          slot.methods = 0;
          slot.data_off = 60 * MiB + level * 4096 + 12;
        };
        for (let level = 0; level < 20; level++) {
          const page = new Page(new Uint8Array(4096));
          for (const slot of blockrefSlots(page, 0, 32)) pointAt(slot, level + 1);
          device.write(60 * MiB + level * 4096, page.bytes);
        }
        pointAt(slots[0], 0);
        return true;
      }));
    const { stdout } = await fails(["hammer2", "-q", "show", image], /damaged/);
    assert.ok(stdout.split("\n").length < 20 * 20 * 32);
    assert.equal((await inline(["fsck_hammer2", "-f", image])).code, 1);
  },
);

imageTest("random bytes in blockrefs and inodes crash nothing", async (image) => {
  const random = seeded(11);
  const sound = new Uint8Array(48 * MiB);
  withDevice(image, (device) => device.read(0, sound));
  let failures = 0;
  for (let round = 0; round < (Deno.env.get("HAMMERFS_BUNDLE") ? 4 : 40); round++) {
    let skip = random.int(5);
    const touched = [];
    withDevice(image, (device) => {
      const write = device.write.bind(device);
      device.write = (
        offset,
        bytes,
      ) => (touched.push([offset, bytes.length]), write(offset, bytes));
      editBlock(device, ({ slots, inode }) => {
        const used = slots.filter(({ type }) => type !== BlockType.empty);
        if (used.length === 0 || skip-- > 0) return false;
        const target = inode && random.chance(0.3)
          ? inode.slice(0, 256)
          : random.pick(used).slice(0, 64);
        for (let i = 0; i < 12; i++) target[random.int(target.length)] = random.int(256);
        return true;
      });
    });
    for (const args of [["hammer2", "-v", "show"], ["fsck_hammer2", "-fvep"]]) {
      const { code, stderr } = await inline([...args, image]);
      assert.ok(code <= 1 && !stderr.includes("    at "), stderr);
      failures += code;
    }
    withDevice(image, (device) => {
      for (const [at, length] of touched) device.write(at, sound.subarray(at, at + length));
    });
  }
  assert.ok(failures > 0);
});

imageTest("a file that is no whole image gets one line", async (image, dir) => {
  Deno.writeTextFileSync(`${dir}/empty`, "");
  Deno.truncateSync(image, 30 * MiB);
  for (const tool of [["fsck_hammer2"], ["hammer2", "show"], ["hammer2", "volhdr"]]) {
    await fails([...tool, image], /is truncated/);
    await fails([...tool, `${dir}/empty`], /is empty, not a file system/);
    await fails([...tool, `${dir}/missing`], /missing: no such file/);
  }
});
