import assert from "node:assert/strict";
import { InvariantError } from "../../../core/base/invariant.ts";
import { finish } from "../../../core/base/steps.ts";
import { CorruptionError } from "../../../core/fs/errors.ts";
import { rebalance } from "../../../core/hammer/admin/rebalance.ts";
import { openHammer } from "../../../core/hammer/format.ts";
import { Key, Tid } from "../../../core/hammer/ondisk/key.ts";
import { Zone } from "../../../core/hammer/ondisk/layout.ts";
import { cloned, makeImage } from "./check_image.js";
import { put } from "./support.js";
import { editHeader, editNode } from "./surgery.js";

const image = makeImage();

/** An open transaction with one new file, and a count of the writes from now on. */
function begin() {
  const [device] = cloned(image.devices);
  const volume = openHammer([device]);
  const { txn } = volume.inodes;
  put(volume.mount(), "new", "text");
  txn.settle();
  const seen = { writes: 0 };
  for (const method of ["write", "zero"]) {
    const original = device[method].bind(device);
    device[method] = (...rest) => (seen.writes++, original(...rest));
  }
  const { tree, allocator, media: { header } } = txn;
  const leaf = tree.seek(Key.FIRST).leaf;
  const entry = allocator.entry(allocator.openStart(Zone.META));
  return { device, volume, seen, txn, tree, allocator, header, leaf, entry };
}

const FAULTS = [
  [/without an UNDO record/, ({ tree, leaf }) => tree.editNode(leaf).page.pinned = 0],
  [/wrong type or count/, ({ tree, leaf }) => tree.editNode(leaf).count = 64],
  [/out of order/, ({ tree, leaf }) => tree.editNode(leaf).element(0).obj_id = 1n << 62n],
  [/mirror TID hides/, ({ tree, leaf, txn }) => {
    tree.editNode(leaf).element(0).delete_tid = txn.tid.value;
    leaf.mirror_tid = 1n;
  }],
  [/mirror TID hides/, ({ tree }) => tree.nodes.root().mirror_tid = 1n],
  [
    /next TID is already in use/,
    ({ tree }) => tree.stamp(tree.seek(Key.FIRST), new Tid(1n << 50n)),
  ],
  [/next TID has gone back/, ({ txn }) => txn.lastTid = 1n << 50n],
  [/points at no B-Tree node/, ({ header }) => header.vol0_btree_root = 0n],
  [/signature, UUID or layout/, ({ header }) => header.vol_signature = 0n],
  [/signature, UUID or layout/, ({ header }) => header.vol_fsid = new Uint8Array(16)],
  [/signature, UUID or layout/, ({ header }) => header.vol_buf_beg += 16384],
  [/offers space that is in use/, ({ entry }) => entry.append_off -= 16],
  [/offers space that is in use/, ({ entry }) => entry.zone = Zone.FREE],
  [/entry has an old CRC/, ({ entry }) => entry.bytes_free -= 16],
  [/differ on the free big-blocks/, ({ header }) => header.vol0_stat_freebigblocks++],
];

const isFault = (pattern) => (error) =>
  error instanceof InvariantError && pattern.test(error.message);

Deno.test("a fault of the engine stops the commit before its first write", () => {
  for (const [pattern, spoil] of FAULTS) {
    const state = begin();
    const { device, volume, seen } = state;
    spoil(state);
    assert.throws(() => volume.commit(), isFault(pattern), `${spoil}`);
    assert.throws(() => volume.commit(), /writing has stopped/);
    assert.equal(seen.writes, 0, `${spoil}`);
    const reopened = openHammer([device]);
    assert.deepEqual(reopened.check().problems, []);
    assert.equal(reopened.mount().lookup(1, "new"), undefined);
  }
  const { volume, seen } = begin();
  volume.commit();
  assert.ok(seen.writes > 0);
});

Deno.test("a faulty node is not written ahead of the commit either", () => {
  const { volume, seen, txn, tree, allocator } = begin();
  // The new node must be in a buffer that holds nothing committed.
  allocator.close(Zone.BTREE);
  tree.editNode(tree.nodes.create(allocator.allocate(Zone.BTREE, 4096))).count = 1;
  assert.throws(() => txn.buffers.writeUnpinned(), isFault(/wrong type or count/));
  assert.throws(() => volume.commit(), /writing has stopped/);
  assert.equal(seen.writes, 0);
});

function damageLeaf(nth, change) {
  const devices = cloned(image.devices);
  let count = 0;
  editNode(devices, (found) => found.isLeaf && count++ === nth && (change(found), true));
  return openHammer(devices);
}

Deno.test("disorder on the medium is reported as damage", () => {
  const { txn } = damageLeaf(1, ({ elements }) => elements[1].obj_id = 0n).inodes;
  const neighbour = txn.tree.nodes.child(txn.tree.nodes.root(), 1);
  assert.throws(() => txn.tree.editNode(neighbour), CorruptionError);

  const stray = damageLeaf(1, ({ elements }) => elements[0].obj_id = 0n).inodes;
  // The first leaf is made small, so that it takes in its neighbour's records.
  stray.txn.tree.editNode(stray.txn.tree.seek(Key.FIRST).leaf).count = 1;
  stray.txn.tree.editNode(stray.txn.tree.nodes.child(stray.txn.tree.nodes.root(), 1)).count = 2;
  assert.throws(() => finish(rebalance(stray, "all")), CorruptionError);

  const { tree } = begin();
  assert.throws(() => tree.insert(Key.of(tree.seek(Key.FIRST).record)), CorruptionError);
});

Deno.test("flaws that an image already has do not stop a commit", () => {
  const devices = cloned(image.devices);
  editHeader(devices, (header) => header.vol0_stat_freebigblocks += 2);
  editNode(devices, ({ node, isLeaf }) => isLeaf && (node.mirror_tid = 0n, true));
  const volume = openHammer(devices);
  const { tree } = volume.inodes.txn;
  put(volume.mount("HOME"), "new", new Uint8Array(9 << 20).fill(1));
  tree.editNode(tree.seek(Key.FIRST).leaf);
  volume.commit();
  assert.ok(openHammer(devices).mount("HOME").lookup(1, "new"));
});
