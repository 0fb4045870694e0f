/**
 * Each side recovers the other's power cuts. Nothing here calls `fsync`, so HAMMER's REDO records
 * play no part.
 */
import { isDeepStrictEqual } from "node:util";
import { openVolume } from "../../../mod.ts";
import { FORMATS } from "../../support/formats.js";
import { Recorder } from "../../support/power_cuts.js";
import { seeded } from "../../support/random.js";
import { copyImage } from "../files.js";
import { RECOVERY } from "../guest.js";
import {
  assertCleanImage,
  assertUndamaged,
  newDevice,
  readVolume,
  saveDevice,
  withVolume,
} from "../images.js";
import { assertSameListing, listImage, listInGuest, subtree } from "../listing.js";
import { seededTest } from "../seeds.js";
import { SETTLE_HAMMER } from "../sides.js";
import { assertMatchesModel, modelled, Script, TreeModel } from "../tree_model.js";
import { readWriteLog, replayWrites } from "../write_log.js";

const CRASHED = { crashed: true };

/**
 * Picks two of a log's writes from `start` on: any one, and one just before a flush, since that is
 * where a commit takes effect.
 */
function pickCuts(random, isFlush, start) {
  const writes = [...isFlush.keys()].filter((at) => at >= start && !isFlush[at]);
  return [random.pick(writes), random.pick(writes.filter((at) => isFlush[at + 1]))];
}

for (const { type } of FORMATS) {
  seededTest(type, "the kernel recovers our power cuts", {}, async (context) => {
    const { guest, seed, format, disks: [image] } = context;
    const [random, model, device] = [seeded(seed), new TreeModel(seed), newDevice(format)];
    const recorder = new Recorder([device]);
    const volume = openVolume(recorder.devices);
    const commits = [];
    for (let i = 0; i < 5; i++) {
      model.edit(volume.mount(), 25);
      volume.commit();
      commits.push({ calls: recorder.log.length, listing: model.listing() });
      if (random.chance(0.3)) volume.cleanup();
    }

    const isFlush = recorder.log.map(({ write }) => !write);
    for (const cut of pickCuts(random, isFlush, commits[0].calls)) {
      const [survivor] = random.pick([...recorder.cuts(seed, (at) => at === cut)]).survivors;
      saveDevice(survivor, image);
      const ours = listImage(image);
      const after = new TreeModel(seed + 1, "after");
      await guest.withMount({ type, expect: RECOVERY }, async () => {
        const seen = await listInGuest(guest, "/mnt");
        assertSameListing(seen, ours);
        // The commit under way may have taken effect or not, but nothing in between will do.
        const last = commits.findLastIndex(({ calls }) => calls <= cut);
        const tree = subtree(seen, "./work");
        if (!isDeepStrictEqual(modelled(tree), commits[last + 1]?.listing)) {
          assertMatchesModel(tree, commits[last].listing);
        }
        const script = new Script();
        after.editInScript(script, "/mnt", 4);
        await script.run(guest);
      });
      assertCleanImage(image);
      const final = listImage(image);
      assertSameListing(subtree(final, "./work"), subtree(ours, "./work"));
      assertMatchesModel(subtree(final, "./after"), after.listing());
    }
  });

  const disks = [{ logged: true }, {}];
  seededTest(type, "we recover the kernel's power cuts", { disks }, async (context) => {
    const { guest, seed, format, disks: [image, crashed], logs: [log], temp } = context;
    const [random, device] = [seeded(seed), newDevice(format)];
    const [synced, busy] = [new TreeModel(seed, "synced"), new TreeModel(seed + 1, "busy")];
    const volume = openVolume([device]);
    for (const model of [synced, busy]) model.edit(volume.mount(), 30);
    volume.commit();
    saveDevice(device, image);

    const first = readWriteLog(log).length;
    const start = await guest.withMount({ type }, async () => {
      const before = new Script();
      synced.editInScript(before, "/mnt", 8);
      await before.add(type === "hammer" ? SETTLE_HAMMER : "sync; sync").run(guest);
      const start = readWriteLog(log).length - first;
      const during = new Script();
      for (let i = 0; i < 4; i++) {
        busy.editInScript(during, "/mnt", 6);
        during.add("sync");
      }
      await during.run(guest);
      return start;
    });
    const entries = readWriteLog(log).slice(first);

    // At whichever flush the log is cut, `check` finds at most notes.
    saveDevice(device, crashed);
    for (const [at, entry] of entries.entries()) {
      replayWrites([entry], crashed);
      if (entry.flush && at >= start) readVolume(crashed, assertUndamaged);
    }

    for (const cut of pickCuts(random, entries.map(({ flush }) => flush), start)) {
      saveDevice(device, crashed);
      replayWrites(entries.slice(0, cut + 1), crashed);
      readVolume(crashed, assertUndamaged);
      const ours = listImage(crashed, undefined, CRASHED);
      assertMatchesModel(subtree(ours, "./synced"), synced.listing());

      // Opening for writing makes the recovery permanent, and the image must then take changes.
      const recovered = `${temp}/recovered`;
      const after = new TreeModel(seed + 2, "after");
      copyImage(crashed, recovered);
      withVolume(recovered, (volume) => after.edit(volume.mount(), 20));
      readVolume(recovered, assertUndamaged);
      const final = listImage(recovered, undefined, CRASHED);
      assertMatchesModel(subtree(final, "./after"), after.listing());
      for (const top of ["./synced", "./busy"]) {
        assertSameListing(subtree(final, top), subtree(ours, top));
      }

      const list = () => listInGuest(guest, "/mnt", CRASHED);
      assertSameListing(ours, await guest.withMount({ type, disk: 1, expect: RECOVERY }, list));
      readVolume(crashed, assertUndamaged);
      copyImage(recovered, crashed);
      assertSameListing(await guest.withMount({ type, disk: 1 }, list), final);
    }
  });
}
