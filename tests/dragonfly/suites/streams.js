/**
 * HAMMER's mirror streams pass both ways, first whole and then as increments. One image has our
 * master and our slave, and the other the kernel's. Each side also reads the other's slave.
 */
import assert from "node:assert/strict";
import { administer, finish, mirrorRead, mirrorWrite } from "../../../mod.ts";
import { openDevice, openVolume } from "../../../mod.ts";
import { assertCleanImage, newDevice, readVolume, saveDevice, withVolume } from "../images.js";
import { assertSameListing, listInGuest } from "../listing.js";
import { seededTest } from "../seeds.js";
import { SETTLE_HAMMER } from "../sides.js";
import { assertMatchesModel, listPath, Script, TreeModel } from "../tree_model.js";

const [MASTER, SLAVE] = [1, 2];
const OUR_UUID = "11111111-2222-3333-4444-555555555555";
const KERNELS_UUID = "aaaaaaaa-bbbb-cccc-dddd-eeeeeeeeeeee";
const TRANSFERS = 3;

const hex = (tid) => `0x${tid.toString(16).padStart(16, "0")}`;
const pathOf = (pfs, tid) => `/@@${hex(tid)}:0000${pfs}/work`;

/** Calls `body` with one PFS of an image, as the end of a mirror. */
async function withEnd(image, pfs, body) {
  const volume = openVolume([openDevice(image)]);
  try {
    return await body({ volume, pfs });
  } finally {
    volume.close();
  }
}

/**
 * Requires that a slave has each of its master's past states, by their TIDs, and the same snapshots.
 * Returns the listing of the newest.
 */
function assertMirrored({ master, slave, states }) {
  const read = (image, pfs) =>
    readVolume(image, (volume) => ({
      snapshots: administer(volume).listSnapshots(pfs).map(({ tid, note }) => ({ tid, note })),
      listings: states.map(({ tid }) => listPath(volume.mount(), pathOf(pfs, tid))),
    }));
  const [source, copy] = [read(master, MASTER), read(slave, SLAVE)];
  assert.deepEqual(copy.snapshots, source.snapshots);
  for (const [i, { listing }] of states.entries()) {
    assertMatchesModel(copy.listings[i], listing);
    // The kernel changes mtime in place, and does not send such a change.
    assertSameListing(copy.listings[i], source.listings[i], { ignore: ["mtimeUs"] });
  }
  return copy.listings.at(-1);
}

// The kernel has panicked in an unmount at the eleventh seed of one boot, which passes on its own.
const SETUP = { disks: [{}, {}], seedsPerBoot: 5 };

seededTest("hammer", "mirror streams pass both ways", SETUP, async (context) => {
  const { guest, seed, format, disks: [theirs, ours] } = context;
  const hasSnapshots = format.version >= 3;
  const out = { master: ours, slave: theirs, model: new TreeModel(seed), states: [] };
  const back = { master: theirs, slave: ours, model: new TreeModel(seed + 1), states: [] };
  for (const image of [theirs, ours]) saveDevice(newDevice(format), image);
  withVolume(ours, (volume) => {
    administer(volume).createPfs({ sharedUuid: OUR_UUID, link: "/master" });
    administer(volume).createPfs({ sharedUuid: KERNELS_UUID, link: "/slave", slave: true });
  });

  for (let transfer = 0; transfer < TRANSFERS; transfer++) {
    const stream = await withEnd(ours, MASTER, (end) => {
      const beginTid = transfer > 0 ? out.states.at(-1).tid + 1n : undefined;
      out.model.edit(end.volume.mount("PFS00001"), 40);
      if (hasSnapshots) administer(end.volume).takeSnapshot(MASTER, { note: `ours ${transfer}` });
      out.states.push({ tid: end.volume.synctid(), listing: out.model.listing() });
      if (transfer > 0) finish(administer(end.volume).reblock(MASTER));
      return new Response(mirrorRead(end, { beginTid })).bytes();
    });
    await guest.put("ours.mirror", stream);

    const script = new Script();
    if (transfer === 0) {
      script.add(`hammer pfs-master /mnt/master shared-uuid=${KERNELS_UUID}`);
      script.add(`hammer pfs-slave /mnt/slave shared-uuid=${OUR_UUID}`);
    }
    script.add("hammer mirror-write /mnt/slave < ours.mirror");
    back.model.editInScript(script, "/mnt/master", 12);
    script.add(SETTLE_HAMMER);
    if (hasSnapshots) script.add("hammer snapq /mnt/master");
    const since = transfer > 0 ? hex(back.states.at(-1).tid + 1n) : "";
    script.add("tid=$(hammer synctid /mnt/master)", "hammer synctid /mnt/master");
    script.add(`hammer mirror-read /mnt/master ${since} > theirs.mirror`, "echo $tid");
    const seen = await guest.withMount({ type: "hammer" }, async () => {
      const tid = BigInt((await script.run(guest)).trim().split("\n").at(-1));
      back.states.push({ tid, listing: back.model.listing() });
      return await listInGuest(guest, "/mnt/slave/work");
    });
    const reply = new Blob([await guest.get("theirs.mirror")]).stream();
    await withEnd(ours, SLAVE, (end) => reply.pipeTo(mirrorWrite(end)));

    for (const image of [theirs, ours]) assertCleanImage(image);
    assertSameListing(seen, assertMirrored(out), { ignore: ["mtimeUs"] });
    assertMirrored(back);
  }

  const list = () => listInGuest(guest, "/mnt/slave/work");
  assertMatchesModel(
    await guest.withMount({ type: "hammer", disk: 1 }, list),
    back.model.listing(),
  );
});
