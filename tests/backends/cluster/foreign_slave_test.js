/** Slaves that DragonFly has synchronized, which copies the files and none of our lineage. */
import assert from "node:assert/strict";
import { Inode } from "../../../core/hammer2/ondisk/layout.ts";
import { committedState } from "../../../core/hammer2/mirror/source.ts";
import { mayStandIn } from "../../../core/hammer2/mirror/sync.ts";
import { createVolume, openVolume, SparseDevice, syncPfs } from "../../../mod.ts";
import { kernelImage } from "../../support/kernel_fixture.js";
import { assertClean } from "../../support/workload.js";
import { clusterOf, get, MiB, put } from "./support.js";

const LINEAGE = [Inode.OFFSET.reservedD8, 40];

function member(clusterId, options) {
  const volume = createVolume([new SparseDevice(64 * MiB)], { label: [], ...options });
  volume.createPfs("DATA", { clusterId });
  return volume;
}

/** Leaves the slave as DragonFly would: with the master's files, and its own root otherwise. */
function syncAsDragonFly(slave, from) {
  const { inode } = committedState(slave.txn, "DATA");
  syncPfs(slave, "DATA", { from });
  slave.replacePfs("DATA", (root) => {
    root.inode.slice(...LINEAGE).set(inode.slice(...LINEAGE));
    root.inode.pfs_inum = inode.pfs_inum;
  });
}

/** The master has been promoted twice since the slave was last ours, if it ever was. */
function cluster(wasOurs) {
  const master = member();
  const slave = member(clusterOf(master));
  put(master.mount(), "first", "1");
  if (wasOurs) syncPfs(slave, "DATA", { from: master });
  master.promotePfs("DATA", { force: true });
  master.promotePfs("DATA", { force: true });
  put(master.mount(), "second", "2");
  syncAsDragonFly(slave, master);
  assertClean(slave);
  return { master, slave };
}

for (const wasOurs of [false, true]) {
  const which = wasOurs ? "a slave that DragonFly has moved on" : "DragonFly's slave";

  Deno.test(`${which} is promoted, and its old master follows it and loses nothing`, () => {
    const { master, slave } = cluster(wasOurs);
    put(master.mount(), "late", "3");
    master.demotePfs("DATA");
    slave.promotePfs("DATA");
    put(slave.mount("DATA"), "new", "4");
    const { snapshot } = syncPfs(master, "DATA", { from: slave });
    assert.equal(get(master.mount("DATA"), "new"), "4");
    assert.equal(get(master.mount(snapshot), "late"), "3");
    [master, slave].forEach((volume) => assertClean(volume));
  });

  Deno.test(`${which} is a source, and its copy can go on with the master`, () => {
    const { master, slave } = cluster(wasOurs);
    const copy = member(clusterOf(master));
    assert.ok(syncPfs(copy, "DATA", { from: slave }).changed);
    assert.equal(get(copy.mount("DATA"), "second"), "2");
    put(master.mount(), "third", "3");
    syncAsDragonFly(slave, master);
    assert.equal(syncPfs(copy, "DATA", { from: slave }).snapshot, undefined);
    put(master.mount(), "fourth", "4");
    syncPfs(copy, "DATA", { from: master });
    assert.equal(get(copy.mount("DATA"), "fourth"), "4");
    const [foreign, ours] = [slave, copy].map(({ txn }) => committedState(txn, "DATA"));
    assert.equal(mayStandIn(foreign, ours), false);
  });

  Deno.test(`a snapshot of ${which} can be written to`, () => {
    const { slave } = cluster(wasOurs);
    put(slave.mount(slave.snapshot("DATA")), "new", "3");
    assertClean(slave);
  });
}

Deno.test("a slave that the kernel left half copied is promoted only by force", () => {
  const slave = openVolume([kernelImage("hammer2-partial-slave")]);
  assert.ok(slave.check().clean);
  assert.throws(() => slave.promotePfs("DATA"), /has not finished synchronizing/);
  slave.promotePfs("DATA", { force: true });
  assert.equal(slave.mount("DATA").readOnly, false);
});

Deno.test("cluster state of a later version is read, and neither written nor followed", () => {
  const master = member();
  const slave = member(clusterOf(master));
  put(master.mount(), "file", "1");
  master.replacePfs("DATA", (root) => root.inode.slice(...LINEAGE)[4] = 2);
  const later = master.fork([new SparseDevice(64 * MiB)]);
  assert.throws(() => put(later.mount(), "new", "2"), /needs a newer hammerfs/);
  assert.throws(() => syncPfs(slave, "DATA", { from: master }), { code: "ENOTSUP" });
  assert.equal(get(master.mount(), "file"), "1");
});

Deno.test("a slave in its master's image gets a warning, however it comes about", () => {
  const warnings = [];
  const volume = member(undefined, { onWarning: (warning) => warnings.push(warning) });
  member(clusterOf(volume), { onWarning: assert.fail });
  volume.createPfs("COPY", { clusterId: clusterOf(volume) });
  volume.demotePfs("DATA");
  volume.promotePfs("COPY", { force: true });
  assert.deepEqual(warnings.map((text) => text.match(/'\w+'|-o local/g)), [
    ["'COPY'", "'DATA'", "-o local"],
    ["'DATA'", "'COPY'", "-o local"],
  ]);
});
