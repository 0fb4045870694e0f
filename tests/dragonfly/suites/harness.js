/** The harness itself: what it carries to and from the guest, and that its checks can fail. */
import assert from "node:assert/strict";
import { buildImage, open, openDevice } from "../../../mod.ts";
import { FORMATS } from "../../support/formats.js";
import { seeded } from "../../support/random.js";
import { copyImage, writeAt } from "../files.js";
import { guestTest, RECOVERY, withGuest } from "../guest.js";
import { assertSameListing, listImage, listInGuest } from "../listing.js";
import { readWriteLog, replayWrites } from "../write_log.js";

guestTest("the harness carries scripts, files and output, and fails on a warning", async (temp) => {
  const image = `${temp}/image`;
  await buildImage(image, { type: "hammer2", size: "1G" });
  await withGuest({ disks: [image] }, async (guest) => {
    const { code, stdout, stderr } = await guest.attempt("uname; echo oops >&2; exit 3");
    assert.deepEqual([code, stdout, stderr], [3, "DragonFly\n", "oops\n"]);
    await assert.rejects(guest.run("false; true"), /exited with 1/);

    const bytes = seeded(1).bytes(200_001);
    await guest.put("it's", bytes);
    await guest.run(`cp "it's" copy; truncate -s 65M large`);
    assert.deepEqual(await guest.get("copy"), bytes);
    await assert.rejects(guest.get("large"), /too large/);
    await assert.rejects(guest.get("absent"), /No such file/);

    // With the volume header's checksum wrong, the kernel says so and refuses the mount.
    using file = Deno.openSync(image, { write: true });
    writeAt(file, 100, bytes.subarray(0, 8));
    const mount = "! mount_hammer2 $DISK0@DATA /mnt";
    await assert.rejects(guest.run(mount), /kernel complained:[^]*header crc mismatch/);
    await guest.run(mount, { expect: [/crc mismatch/, /no valid volume headers/] });
  });
});

guestTest("a kernel panic fails the test, even if every console line is expected", async () => {
  const session = withGuest({ expect: [/^/] }, (guest) => guest.attempt("sysctl debug.panic=1"));
  await assert.rejects(session, /The console ends with:[^]*panic/);
});

guestTest("a guest is stopped at its time limit", async () => {
  const session = withGuest({ seconds: 2 }, (guest) => guest.run("sleep 1000"));
  await assert.rejects(session, /ran for more than 2 s/);
});

for (const { type } of FORMATS) {
  guestTest(
    `${type}: host and guest take turns, and the log rebuilds a power cut`,
    async (temp) => {
      const [image, before, log] = ["image", "before", "log"].map((name) => `${temp}/${name}`);
      await buildImage(image, { type, size: "2G" });
      copyImage(image, before);
      await withGuest({ disks: [{ path: image, log }] }, async (guest) => {
        await guest.run(`mount_${type} $DISK0${type === "hammer2" ? "@DATA" : ""} /mnt
        echo synced > /mnt/kept; sync; sync; echo unsynced > /mnt/lost`);
      });
      const entries = readWriteLog(log);
      assert.ok(entries.some(({ flush }) => flush));
      assert.equal(listImage(before).has("./kept"), false);
      replayWrites(entries, before);
      assertSameListing(listImage(before), listImage(image));

      await withGuest({ disks: [image] }, async (guest) => {
        await guest.withMount({ type, expect: RECOVERY }, async () => {
          assert.equal(await guest.run("cat /mnt/kept; echo guest > /mnt/turn"), "synced\n");
        });
        const fs = open(openDevice(image));
        fs.appendFileSync("/turn", "host\n");
        fs.unmount();
        await guest.withMount({ type }, async () => {
          assert.equal(await guest.run("cat /mnt/turn"), "guest\nhost\n");
          const seen = await listInGuest(guest, "/mnt");
          assertSameListing(seen, listImage(image));
          assert.throws(() => assertSameListing(seen, listImage(before)), /turn": not expected/);
        });
      });
    },
  );
}
