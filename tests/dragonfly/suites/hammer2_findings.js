/** What DragonFly needs of HAMMER2 beyond its files, and what it leaves for `check` to accept. */
import assert from "node:assert/strict";
import { createVolume, FileDevice, openVolume, planRepair, syncPfs } from "../../../mod.ts";
import {
  clusterOf,
  get,
  MiB,
  newImage,
  put,
  reading,
  using,
} from "../../backends/cluster/support.js";
import { FILLINGS } from "../../core/hammer2/filling.js";
import { loadFixture } from "../../support/fixture.js";
import { seeded } from "../../support/random.js";
import { assertClean, treeOf } from "../../support/workload.js";
import { copyImage } from "../files.js";
import { guestTest, withGuest } from "../guest.js";
import { readWriteLog, replayWrites } from "../write_log.js";

const type = "hammer2";
const errorsIn = (image) =>
  reading(image, (volume) => volume.check().problems.filter((one) => one.severity === "error"));

guestTest("the kernel can delete from a HAMMER2 that we have filled", async (temp) => {
  const disks = [32, 64].flatMap((size) =>
    Object.values(FILLINGS).map((fill, i) => {
      const volume = createVolume([FileDevice.create(`${temp}/${size}-${i}`, size * MiB)]);
      volume.commit();
      fill(volume);
      volume.close();
      return `${temp}/${size}-${i}`;
    })
  );
  await withGuest({ disks }, async (guest) => {
    for (const [disk, image] of disks.entries()) {
      await guest.withMount({ type, disk }, () =>
        // Deleting takes space, which the kernel gives back only after two passes of bulkfree.
        guest.run(`chmod 600 /mnt/f0; rm /mnt/f0; sync
          for last in 0 1 2 3 [45] [6-9]; do
            rm -f /mnt/*$last; sync; hammer2 bulkfree /mnt; hammer2 bulkfree /mnt
          done
          echo room > /mnt/new`));
      assert.deepEqual(errorsIn(image), [], image);
      reading(image, (volume) => {
        assert.equal(volume.mount().statfs().files, 2, image);
        assert.equal(get(volume.mount(), "new"), "room\n");
      });
    }
  });
});

guestTest("the kernel mounts a contested master, and a repaired BOOT", async (temp) => {
  const image = `${temp}/image`;
  const old = loadFixture("hammerfs-0.1-boot-contested");
  planRepair([old]).apply();
  openVolume([old]).contestPfs("MAIN");
  const bytes = new Uint8Array(old.size);
  old.read(0, bytes);
  Deno.writeFileSync(image, bytes);
  await withGuest({ disks: [image] }, async (guest) => {
    for (const pfs of ["BOOT", "DATA", "MAIN"]) {
      const run = () => guest.run("cat /mnt/hello; touch /mnt/touched");
      assert.equal(await guest.withMount({ type, pfs }, run), `from ${pfs}\n`);
    }
  });
  assert.deepEqual(errorsIn(image), []);
  using(image, (volume) => {
    const readOnly = ["BOOT", "DATA", "MAIN"].map((pfs) => volume.mount(pfs).readOnly);
    assert.deepEqual(readOnly, [false, true, true]);
  });
});

guestTest("a slave that the kernel has synchronized takes over and hands back", async (temp) => {
  const [master, slave] = [`${temp}/master`, `${temp}/slave`];
  newImage(slave, newImage(master));
  using(master, (volume) => {
    volume.promotePfs("DATA", { force: true });
    put(volume.mount(), "ours", "1");
    put(volume.mount(), "large", seeded(1).bytes(200_000));
  });
  // This kernel panics when it unmounts a cluster, stores a slave's inode only once it is touched,
  // and copies the master's identity into the slave when the root directory changes.
  await withGuest({ disks: [master, slave] }, async (guest) => {
    await guest.run(`mkdir local; mount_hammer2 $DISK1@LOCAL local; mount_hammer2 $DISK0@DATA /mnt
      sleep 12; touch /mnt/*; sync; sleep 6; sync`);
  });
  assert.deepEqual([master, slave].flatMap(errorsIn), []);
  using(master, (old) =>
    using(slave, (heir) => {
      assert.deepEqual(treeOf(heir.mount("DATA")), treeOf(old.mount("DATA")));
      old.demotePfs("DATA");
      heir.promotePfs("DATA");
      put(heir.mount("DATA"), "later", "3");
      syncPfs(old, "DATA", { from: heir });
      heir.demotePfs("DATA");
      old.promotePfs("DATA");
      assert.equal(syncPfs(heir, "DATA", { from: old }).snapshot, undefined);
      assert.equal(clusterOf(old), clusterOf(heir));
      assert.deepEqual(["ours", "later"].map((name) => get(old.mount("DATA"), name)), ["1", "3"]);
      [old, heir].forEach((volume) => assertClean(volume));
    }));
});

guestTest("check finds no error in any commit of a busy kernel", async (temp) => {
  const [image, log, replay] = ["image", "log", "replay"].map((name) => `${temp}/${name}`);
  newImage(image, undefined, undefined, 512 * MiB);
  copyImage(image, replay);
  await withGuest({ disks: [{ path: image, log }] }, async (guest) => {
    await guest.run(`mount_hammer2 $DISK0@DATA /mnt
      fsstress -d /mnt/stress -n 100000 -p 2 -s 1 > /dev/null 2>&1 &
      (while :; do cat /bin/sh >> /mnt/log; echo x >> /mnt/log; truncate -s 70001 /mnt/log; done) &
      (i=0; while :; do i=$((i + 1)); echo $i | cat - /bin/sh > /mnt/copy$((i % 40)); done) &
      for i in 1 2 3; do
        sleep 1; sync; hammer2 bulkfree /mnt; sync; hammer2 bulkfree /mnt; hammer2 snapshot /mnt s$i
      done`);
  });
  let commits = 0;
  for (const entry of readWriteLog(log)) {
    replayWrites([entry], replay);
    if (entry.offset === 0) assert.deepEqual(errorsIn(replay), [], `commit ${commits++}`);
  }
  assert.ok(commits > 3);
});
