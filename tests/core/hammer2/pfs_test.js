/** PFS keys, promotions, the cost of many snapshots, and what version 0.1 stored in PFS roots. */
import assert from "node:assert/strict";
import { hashName } from "../../../core/hammer2/ondisk/names.ts";
import { Blockref, BlockType } from "../../../core/hammer2/ondisk/layout.ts";
import { MiB } from "../../../core/base/size.ts";
import { createVolume, openVolume, planRepair, SparseDevice, syncPfs } from "../../../mod.ts";
import { get, put } from "../../backends/cluster/support.js";
import { loadFixture } from "../../support/fixture.js";
import { assertMatchesManifest, kernelImage } from "../../support/kernel_fixture.js";
import { Recorder } from "../../support/power_cuts.js";
import { assertClean, treeOf } from "../../support/workload.js";

const BOOT_KEY = 0xd9b36ce135528000n;
const keyOf = (volume, name) => volume.findPfs(name).chain.exact(Blockref.OFFSET.key);
const aboveHash = (volume, name) => volume.findPfs(name).chain.keyLow - hashName(name).low;
const notesOf = (report) => report.problems.map(({ kind, pfs, path }) => [kind, pfs, path]);
const released = () => loadFixture("hammerfs-0.1-boot-contested");

Deno.test("PFSs take the keys of DragonFly's formatter, and later those of its kernel", () => {
  const volume = createVolume([new SparseDevice(64 * MiB)], { label: ["BOOT", "DATA"] });
  volume.commit();
  volume.createPfs("LATER");
  volume.snapshot("DATA", "SNAP");
  const names = ["LOCAL", "DATA", "LATER", "SNAP"];
  assert.deepEqual(names.map((name) => aboveHash(volume, name)), [0, 0, 1, 1]);
  for (const make of [() => volume.createPfs("BOOT"), () => volume.snapshot("DATA", "BOOT")]) {
    assert.equal(keyOf(volume, "BOOT"), BOOT_KEY);
    volume.deletePfs("BOOT");
    make();
  }
  assert.equal(keyOf(volume, "BOOT"), BOOT_KEY);
  assert.deepEqual(volume.check().problems, []);
});

Deno.test("check names what stops DragonFly in an image of version 0.1", () => {
  const report = openVolume([released()], { readOnly: true }).check();
  assert.ok(report.clean);
  assert.deepEqual(notesOf(report).sort(), [
    ["boot-key", "BOOT", undefined],
    ["quorum", "DATA", undefined],
    ["symlink", "DATA", "/long"],
  ]);
});

Deno.test("repair moves BOOT and the contested mark, wherever the power is cut", () => {
  const stateOf = (volume) =>
    volume.listPfs().map((pfs) => {
      const fs = volume.mount(pfs.name);
      return [pfs, treeOf(fs), fs.readOnly];
    });
  const before = stateOf(openVolume([released()]));
  const recorder = new Recorder([released()]);
  assert.deepEqual(planRepair(recorder.devices).actions.map(({ kind }) => kind), ["pfs", "pfs"]);
  planRepair(recorder.devices).apply();
  for (const { survivors, context } of recorder.cuts(1)) {
    assert.deepEqual(notesOf(planRepair(survivors).apply()), [["symlink", "DATA", "/long"]]);
    const volume = openVolume(survivors);
    assert.equal(keyOf(volume, "BOOT"), BOOT_KEY, context);
    assert.ok(volume.findPfs("DATA").inode.pfs_nmasters <= 1, context);
    assert.deepEqual(stateOf(volume), before, context);
  }
});

Deno.test("the old mark and the new one both stop writes until a promotion", () => {
  const marked = released();
  const volume = openVolume([marked]);
  volume.contestPfs("MAIN");
  assert.equal(volume.findPfs("MAIN").inode.pfs_nmasters, 0);
  for (const name of ["DATA", "MAIN"]) {
    const again = openVolume([marked.clone()]);
    assert.throws(() => put(again.mount(name), "new", "x"), /one of several masters/);
    put(again.mount(again.snapshot(name)), "new", "x");
    again.promotePfs(name, { force: true });
    put(again.mount(name), "new", "x");
  }
});

Deno.test("a slave of version 0.1 goes on from where it was", () => {
  const [from, slave] = [released(), loadFixture("hammerfs-0.1-slave")].map((d) => openVolume([d]));
  assert.deepEqual(syncPfs(slave, "COPY", { from }), { changed: false, blocks: 0, bytes: 0 });
  put(from.mount("MAIN"), "new", "news");
  assert.equal(syncPfs(slave, "COPY", { from }).snapshot, undefined);
  assert.equal(get(slave.mount("COPY"), "new"), "news");
});

Deno.test("a forced promotion makes a snapshot a master", () => {
  const volume = createVolume([new SparseDevice(64 * MiB)]);
  put(volume.mount(), "file", "old");
  volume.snapshot("DATA", "SNAP");
  assert.throws(() => volume.promotePfs("SNAP"), /is a SNAPSHOT; --force/);
  volume.promotePfs("SNAP", { force: true });
  assert.equal(volume.listPfs().find(({ name }) => name === "SNAP").type, "MASTER");
  assert.equal(get(volume.mount("SNAP"), "file"), "old");
  assert.deepEqual(volume.check().problems, []);
});

for (const isNamed of [true, false]) {
  Deno.test(`${isNamed ? "a named" : "an unnamed"} snapshot does not look at the others`, () => {
    const volume = createVolume([new SparseDevice(256 * MiB)], { clock: () => 1e15 });
    const { tree } = volume.txn;
    const inode = tree.inode.bind(tree);
    let looks = 0;
    tree.inode = (chain) => (looks += +(chain.type === BlockType.inode), inode(chain));
    const costs = Array.from({ length: 200 }, (_, i) => {
      looks = 0;
      volume.snapshot("DATA", isNamed ? `s${i}` : undefined);
      return looks;
    });
    assert.ok(costs.at(-1) <= costs[5], `${costs[5]} inodes at first, ${costs.at(-1)} at last`);
    assert.equal(volume.listPfs().length, 202);
    assertClean(volume);
  });
}

Deno.test("a file system that DragonFly has filled past its first GiB is sound", () => {
  const device = kernelImage("hammer2-bigmask");
  assert.deepEqual(planRepair([device]).actions, []);
  const volume = openVolume([device]);
  const { clean, problems } = volume.check();
  assert.ok(clean);
  assert.match(problems.map(({ message }) => message).join(), /^in 1 GiB, bigmask hides[^,]*$/);
  assertMatchesManifest(volume.mount(), "hammer2-bigmask");
});
