/** Random edits and upkeep on a master, mirrored along a chain of two slaves. */
import assert from "node:assert/strict";
import { openVolume } from "../../../core/formats.ts";
import { mirrorCopy } from "../../../core/hammer/mirror/streams.ts";
import { finish } from "../../../core/base/steps.ts";
import { judgeHammer } from "../../support/hammer_judges.js";
import { peers } from "../../support/peers.js";
import { seeded } from "../../support/random.js";
import { treeOf, Workload } from "../../support/workload.js";
import { assertMirrors, feed, Site, SOAK, streamOf } from "./support.js";

const VERSIONS = [[7, 6, 7], [6, 7, 6], [7, 7, 7], [6, 6, 7]];
const SEEDS = SOAK ? 8 : 2;
const ROUNDS = SOAK ? 50 : 40;
/** Enough, under soak, for subtrees of internal nodes to come and go. */
const CROWD = SOAK ? 6000 : 400;

async function run(seed) {
  const random = seeded(seed);
  const versions = VERSIONS[seed % VERSIONS.length];
  const master = Site.create({ version: versions[0], size: 2 ** 31 });
  const near = master.newSlave({ version: versions[1], size: 2 ** 31 });
  const far = master.newSlave({ version: versions[2], size: 2 ** 31, before: 2 });
  const { fs } = master;
  const directory = fs.create(fs.root, "work", { type: "directory" });
  const work = new Workload(fs, seed, { maxSize: 70_000, directory });
  const crowds = [];
  /** What the master showed at each TID that a slave may come to show. */
  const states = new Map();
  const note = () => states.set(master.volume.synctid(), master.tree());
  const anyone = () => random.pick([master, master, near, far]);

  const mirror = async (from, to) => {
    const splitBytes = random.pick([Infinity, 1 << 30, 200_000]);
    if (random.chance(0.7)) return await mirrorCopy(from, to, { splitBytes });
    const beginTid = random.chance(0.2) ? undefined : to.status.syncEndTid + 1n;
    await feed(to, await streamOf(from, { beginTid, splitBytes }), {
      onBatch: () => to.tree() && to.assertSound(`seed ${seed}, after a piece`),
    });
  };
  const moves = [
    () => work.run(1 + random.int(40)),
    () => work.run(1 + random.int(4)),
    () => (work.run(3), master.snapshot(`s${random.int(1e9)}`)),
    () => {
      const { tid } = random.pick(master.snapshots) ?? {};
      if (tid) master.admin.removeSnapshot(master.pfs, tid);
    },
    () => {
      const name = `crowd${fs.now()}${crowds.length}`;
      const ino = fs.create(fs.root, name, { type: "directory" });
      for (let i = random.int(CROWD); i > 0; i--) fs.create(ino, `f${i}`, { type: "file" });
      crowds.push([name, ino]);
    },
    () => {
      if (crowds.length < 2) return;
      const [[name, ino]] = crowds.splice(random.int(crowds.length), 1);
      for (const entry of [...fs.readdir(ino)]) fs.unlink(ino, entry.name);
      fs.rmdir(fs.root, name);
    },
    () => {
      const site = anyone();
      // A prune goes no further than the last snapshot.
      if (site === master) (work.run(1), master.snapshot());
      finish(site.admin.prune(site.pfs));
    },
    () => {
      const site = anyone();
      const saturation = 50 + random.int(51);
      finish(site.admin.rebalance(random.pick([site.pfs, "all"]), { saturation }));
    },
    () => finish(anyone().admin.reblock("all")),
    async () => {
      note();
      await mirror(master, near);
      assertMirrors(near, master, `seed ${seed}`);
    },
    async () => {
      await mirror(near, far);
      assertMirrors(far, near, `seed ${seed}, far`);
      assert.deepEqual(far.tree(), states.get(far.status.syncEndTid), `seed ${seed}, far`);
    },
  ];
  for (let round = 0; round < ROUNDS; round++) {
    await random.pick(moves)();
    master.volume.commit();
  }
  await mirrorCopy(master, near);
  await mirrorCopy(near, far);
  assertMirrors(far, master, `seed ${seed}, at the end`);
  assert.deepEqual(treeOf(far.fs, directory), work.expected());
  for (const site of [master, near, far]) site.assertSound(`seed ${seed}`);
  return [near, far];
}

Deno.test("slaves agree with their master at every snapshot, whatever is done to it", async (t) => {
  let slaves;
  for (let seed = 0; seed < SEEDS; seed++) slaves = await run(seed);
  await t.step({
    name: "DragonFly's show and checkmap accept them",
    ignore: !peers,
    fn: () => slaves.forEach(({ device }) => judgeHammer(device)),
  });
});

Deno.test("a slave learns of subtrees that were pruned away, also after a rebalance", async () => {
  const master = Site.create();
  const slave = master.newSlave();
  const { fs } = master;
  const directory = fs.create(fs.root, "d", { type: "directory" });
  // The inodes fill several internal nodes, of which the middle ones go whole.
  for (let i = 0; i < 10_000; i++) fs.create(directory, `${i}`, { type: "fifo" });
  await mirrorCopy(master, slave);
  const later = new Site(openVolume([slave.device.clone()]), slave.pfs);
  for (let i = 200; i < 9800; i++) fs.unlink(directory, `${i}`);
  master.snapshot();
  assert.ok(finish(master.admin.prune(master.pfs)).records >= 19_200);
  for (const site of [slave, later]) {
    await mirrorCopy(master, site);
    assertMirrors(site, master);
    assert.equal(site.fs.statfs().files, fs.statfs().files + 1);
    finish(master.admin.rebalance("all"));
  }
});
