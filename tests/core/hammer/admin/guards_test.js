/** The library refuses and protects what the commands do. */
import assert from "node:assert/strict";
import { createVolume, finish, mirrorCopy, SparseDevice, stripHammer } from "../../../../mod.ts";
import { ObjectRef } from "../../../../core/hammer/ondisk/key.ts";
import { writeTarget } from "../../../../core/hammer/engine/symlink.ts";
import { MiB } from "../../../../core/base/size.ts";
import { asOf, plantEntry, put, textOf } from "../support.js";
import { mountPfs, start } from "./support.js";

Deno.test("prune keeps the snapshots that only a link names", () => {
  const cases = [[7, "/var/hammer/root"], [7, ""], [2, "/snapshots"], [2, "/some/where"]];
  for (const [version, directory] of cases) {
    const { volume, fs, admin } = start({ version });
    directory.split("/").slice(1)
      .reduce((parent, name) => fs.create(parent, name, { type: "directory" }), fs.root);
    put(fs, "file", "first");
    const { tid } = admin.takeSnapshot(0, { link: `${directory}/kept` });
    if (version > 2) admin.removeSnapshot(0, tid);
    put(fs, "file", "second");
    const passing = volume.synctid();
    put(fs, "file", "third");
    admin.takeSnapshot(0, { link: "/later" });
    assert.ok(finish(admin.snapshotSpace(0)).some((one) => one.tid === tid));
    finish(admin.prune(0));
    assert.equal(textOf(fs, `${directory}/kept/file`), "first");
    assert.equal(fs.lookup(fs.root, `file${asOf(passing)}`), undefined);
  }
});

Deno.test("a PFS with an open file keeps its role, and a destroyed one loses its link", () => {
  const { volume, fs, admin } = start();
  const { id } = admin.createPfs({ link: "/home" });
  const home = mountPfs(volume, id);
  const ino = put(home, "file", "open");
  home.retain(ino);
  assert.throws(() => admin.downgradePfs(id), { code: "EBUSY" });
  assert.throws(() => finish(admin.destroyPfs(id)), { code: "EBUSY" });
  home.release(ino);
  finish(admin.destroyPfs(id));
  assert.equal(fs.lookup(fs.root, "home"), undefined);
});

Deno.test("addVolume and stripHammer leave another file system alone", () => {
  const { admin } = start();
  const device = new SparseDevice(64 * MiB);
  const other = createVolume([device], { type: "hammer2" });
  other.commit();
  assert.throws(() => admin.addVolume(device), { code: "EEXIST", message: /HAMMER2/ });
  assert.throws(() => stripHammer([device]), /is not a HAMMER file system/);
  assert.ok(other.check().clean);
  assert.equal(admin.addVolume(device, { force: true }).id, 1);
});

Deno.test("a mirror refuses what would harm DragonFly, until the source is mended", async () => {
  const plantLongLink = ({ inodes }, fs) => {
    const ino = fs.create(fs.root, "link", { type: "symlink", target: "t" });
    const inode = inodes.edit(ObjectRef.of(0, BigInt(ino)));
    inodes.txn.force(() => writeTarget(inodes.store, inode, new Uint8Array(1024).fill(120)));
    assert.equal(fs.readlink(ino), "x".repeat(1024));
  };
  const name = "@@-1:+0000";
  const cases = [
    [name, /means the past or a PFS/, (volume, fs) => plantEntry(volume, fs.root, name, "file")],
    ["link", /target of 1024 bytes/, plantLongLink],
  ];
  for (const [name, reason, plant] of cases) {
    const [from, to] = [start(), start()];
    const { id } = to.admin.createPfs({ ...from.admin.pfsStatus(0), slave: true, syncEndTid: 1n });
    const mirror = () => mirrorCopy({ ...from, pfs: 0 }, { ...to, pfs: id });
    plant(from.volume, from.fs);
    await assert.rejects(mirror, reason);
    from.fs.unlink(from.fs.root, name);
    put(from.fs, "file", "sent");
    await mirror();
    assert.equal(textOf(mountPfs(to.volume, id), "/file"), "sent");
  }
});
