/** A fault in our own state stops the commit and leaves the last one; damage is named as damage. */
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { KiB, MiB } from "../../../core/base/size.ts";
import { classOf, Segment } from "../../../core/hammer2/ondisk/freemap_leaf.ts";
import { BlockType, Bmap, OBJECT_TYPE, PfsType } from "../../../core/hammer2/ondisk/layout.ts";
import { CorruptionError, createVolume, openVolume, SparseDevice } from "../../../mod.ts";
import { assertClean, treeOf } from "../../support/workload.js";
import { editBlock } from "./surgery.js";

const BLOCK = 64 * KiB;

/** A committed file system with one file, which is large enough for an indirect block. */
function image(blocks = 8) {
  const device = new SparseDevice(64 * MiB);
  const volume = createVolume([device]);
  const fs = volume.mount();
  const ino = fs.create(fs.root, "file", { type: "file", mode: 0o644 });
  fs.write(ino, 0, randomBytes(blocks * BLOCK));
  volume.commit();
  return { device, volume, fs, ino };
}

/** The draft of an indirect block of file data. */
function indirectDraft(chain) {
  if (!chain.owner || !chain.children) return undefined;
  if (chain.type === BlockType.indirect && chain.children[0].type === BlockType.data) return chain;
  return chain.children.map(indirectDraft).find(Boolean);
}

const FAULTS = {
  "unsorted keys": [/unsorted/, ({ root }) => indirectDraft(root).children.reverse()],
  "a key that is there twice": [/overlap/, ({ root }) => root.children.push(root.children.at(-1))],
  "a key outside its block": [/outside its range/, ({ root }) => indirectDraft(root).keybits = 17],
  "a block in reserved space": [
    /reserved or unallocated/,
    ({ allocator }) => allocator.recycle(BlockType.inode, 0, 10),
  ],
  "a block in free space": [
    /reserved or unallocated/,
    ({ allocator }) => allocator.recycle(BlockType.inode, 50 * MiB, 10),
  ],
  "a block across a 64 KiB boundary": [
    /reserved or unallocated/,
    ({ allocator }) => {
      const [first, second] = [0, 1].map(() => allocator.allocate(BlockType.data, 16));
      assert.equal(second, first + BLOCK);
      allocator.recycle(BlockType.inode, second - 512, 10);
    },
  ],
  "a transaction id that does not rise": [/outrank/, ({ writer }) => writer.mirrorTid--],
  "a tree that is newer than its commit": [
    /newer than the freemap/,
    (txn) => (txn.spill(), txn.root.mirror_tid++),
  ],
  "a lost super-root": [/super-root/, (txn) => txn.root = txn.root.children[0]],
  "overlapping areas": [/areas that overlap/, ({ header }) => header.allocator_beg = 0],
};

for (const [name, [message, inject]] of Object.entries(FAULTS)) {
  Deno.test(`the commit stops at ${name}, and the last one stays whole`, () => {
    const { device, volume, fs, ino } = image();
    const before = treeOf(fs);
    fs.write(ino, 0, randomBytes(BLOCK));
    inject(volume.txn);
    assert.throws(() => volume.commit(), { name: "InvariantError", code: "EIO", message });
    assert.throws(() => volume.commit(), /writing has stopped/);

    const reopened = openVolume([device]);
    assert.deepEqual(treeOf(reopened.mount()), before);
    assertClean(reopened);
  });
}

Deno.test("a bad allocation outside a commit also stops all writing", () => {
  const { volume, fs, ino } = image();
  volume.txn.allocator.allocate = () => 0;
  assert.throws(() => fs.write(ino, 0, randomBytes(BLOCK)), { name: "InvariantError" });
  assert.throws(() => volume.commit(), /writing has stopped/);
});

Deno.test("keys that collide because of damage are reported as damage", () => {
  const { device, ino } = image(2);
  editBlock(device, ({ ref }) => ref.type === BlockType.data && (ref.setRange(0, KiB, 10), true));
  const volume = openVolume([device]);
  volume.mount().write(ino, 0, randomBytes(BLOCK));
  assert.throws(() => volume.commit(), CorruptionError);
});

Deno.test("a transaction id that cannot be raised is reported as damage", () => {
  const { device, ino } = image();
  editBlock(device, ({ ref }) => (ref.mirror_tid = 2 ** 60, true));
  const volume = openVolume([device]);
  volume.mount().write(ino, 0, randomBytes(BLOCK));
  assert.throws(() => volume.commit(), CorruptionError);
});

Deno.test("check reports unchecked file data in the super-root", () => {
  const { device } = image();
  editBlock(device, ({ inode, slots: [first] }) => {
    assert.equal(inode.pfs_type, PfsType.SUPROOT);
    inode.type = OBJECT_TYPE.file;
    first.type = BlockType.data;
    first.methods = 0;
    first.setRange(0, 0, 16);
    return true;
  });
  const { problems } = openVolume([device], { readOnly: true }).check();
  assert.ok(problems.some(({ message }) => /the super-root holds a data blockref/.test(message)));
});

Deno.test("a linear pointer into free space never puts a small block inside a large one", () => {
  const { device, ino } = image(2);
  editBlock(device, ({ ref, page }) => {
    if (ref.type !== BlockType.freemap_leaf) return false;
    const segments = Array.from({ length: 16 }, (_, i) => new Segment(page, i * Bmap.SIZE));
    const segment = segments.find((one) => one.class === classOf(BlockType.data));
    segment.linear = segment.findFree(4) * 16 * KiB + KiB;
    return true;
  });
  const volume = openVolume([device]);
  const fs = volume.mount();
  fs.write(ino, 2 * BLOCK, randomBytes(BLOCK + KiB));
  assertClean(volume);
});
