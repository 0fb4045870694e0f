/** The kernel boots with one of our images as its root file system. */
import assert from "node:assert/strict";
import { buildImage, openDevice, openVolume } from "../../../mod.ts";
import { FORMATS } from "../../support/formats.js";
import { assertClean } from "../../support/workload.js";
import { guestTest, userland, withGuest } from "../guest.js";
import { assertSameListing, listImage, listInGuest, subtree } from "../listing.js";

for (const { type } of FORMATS) {
  guestTest(`${type}: the kernel boots from our image, and writes to it`, async (temp) => {
    const path = `${temp}/root`;
    await buildImage(path, { type, from: userland, size: "4G", label: "ROOT" });
    const root = { path, type, pfs: type === "hammer2" ? "ROOT" : undefined };
    const written = await withGuest({ root }, async (guest) => {
      assert.match(await guest.run("mount"), new RegExp(`^\\S+ on / \\(${type},`, "m"));
      await guest.run(`mount -u -o rw -t ${type} vbd0${root.pfs ? "@ROOT" : ""} /
        mkdir /new; cp -R /bin /new/bin; sync; sync`);
      return await listInGuest(guest, "/new");
    });
    assertSameListing(subtree(listImage(path), "./new"), written);
    assert.equal(written.get("./bin/sh").sha256, listImage(path).get("./bin/sh").sha256);
    const volume = openVolume([openDevice(path, { readOnly: true })]);
    assertClean(volume);
    volume.close();
  }, { ignore: !userland });
}
