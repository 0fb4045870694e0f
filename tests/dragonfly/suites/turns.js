/**
 * The library and the kernel take turns at edits, snapshots, PFSs and upkeep. After each turn the
 * image must check clean, and every PFS and snapshot must hold what a model says.
 */
import { FORMATS } from "../../support/formats.js";
import { seeded } from "../../support/random.js";
import { assertCleanImage, newDevice, readVolume, saveDevice, withVolume } from "../images.js";
import { assertSameListing } from "../listing.js";
import { seededTest } from "../seeds.js";
import { kernelSide, librarySide, linksFor, MAIN } from "../sides.js";
import { assertMatchesModel, Script, TreeModel } from "../tree_model.js";

const ROUNDS = 2;

/** What the file system should hold, and the random choices that change it. */
class Game {
  trees = new Map();
  snapshots = new Map();
  #serial = 0;

  constructor(seed) {
    this.random = seeded(seed);
    this.trees.set(MAIN, new TreeModel(seed));
  }

  play(side, steps) {
    const { random, trees, snapshots } = this;
    const main = trees.get(MAIN);
    side.edit(MAIN, main, steps);
    if (snapshots.size > 1) {
      const name = random.pick([...snapshots.keys()]);
      side.deleteSnapshot(name);
      snapshots.delete(name);
    }
    const name = `snapshot${this.#serial++}`;
    side.snapshot(name);
    snapshots.set(name, main.listing());
    side.edit(MAIN, main, steps);
    this.#playInOtherPfs(side, steps >> 1);
    const tasks = Object.values(side.upkeep);
    random.pick(tasks)();
    random.pick(tasks)();
    side.edit(MAIN, main, steps >> 1);
  }

  #playInOtherPfs(side, steps) {
    const { random, trees } = this;
    let pfs = [...trees.keys()][1];
    if (pfs && random.chance(0.4)) {
      side.deletePfs(pfs);
      trees.delete(pfs);
      return;
    }
    if (!pfs) {
      if (random.chance(0.4)) return;
      side.createPfs(pfs = `pfs${this.#serial++}`);
      trees.set(pfs, new TreeModel(random.int(2 ** 30)));
    }
    side.edit(pfs, trees.get(pfs), steps);
  }

  /** For each PFS and snapshot, its name, what it should hold, and how a side lists it. */
  *views() {
    for (const [name, model] of this.trees) {
      yield { name, expected: model.listing(), list: (side) => side.list(name) };
    }
    for (const [name, expected] of this.snapshots) {
      yield { name, expected, list: (side) => side.listSnapshot(name), isSnapshot: true };
    }
  }
}

async function about(what, body) {
  try {
    return await body();
  } catch (cause) {
    throw new Error(what, { cause });
  }
}

for (const { type } of FORMATS) {
  seededTest(type, "we and the kernel take turns", {}, async (context) => {
    const { guest, seed, format, format: { version }, disks: [image] } = context;
    const game = new Game(seed);
    saveDevice(newDevice(format), image);
    if (type === "hammer") {
      withVolume(image, (volume) => {
        const fs = volume.mount();
        fs.create(fs.root, linksFor(version), { type: "directory" });
      });
    }

    /** Checks the image, and returns our listings, which also have what the model lacks. */
    function weRead() {
      assertCleanImage(image);
      return readVolume(image, (volume) => {
        const side = librarySide(volume, version);
        const listings = new Map();
        for (const { name, expected, list } of game.views()) {
          try {
            assertMatchesModel(listings.set(name, list(side)).get(name), expected);
          } catch (cause) {
            throw new Error(`we read ${name}`, { cause });
          }
        }
        return listings;
      });
    }

    async function kernelReads(ours) {
      for (const { name, list, isSnapshot } of game.views()) {
        const ignore = isSnapshot && type === "hammer" ? ["mtimeUs"] : [];
        await about(`the kernel reads ${name}`, async () => {
          assertSameListing(await list(kernelSide(guest, null, format)), ours.get(name), {
            ignore,
          });
        });
      }
    }

    for (let round = 1; round <= ROUNDS + 1; round++) {
      const ours = await about(`our turn ${round}`, () => {
        withVolume(image, (volume) => game.play(librarySide(volume, version), 20));
        return weRead();
      });
      await about(`the kernel's turn ${round}`, async () => {
        await guest.withMount({ type }, async () => {
          await kernelReads(ours);
          if (round > ROUNDS) return;
          const script = new Script();
          game.play(kernelSide(guest, script, format), 8);
          await script.run(guest);
        });
        weRead();
      });
    }
  });
}
