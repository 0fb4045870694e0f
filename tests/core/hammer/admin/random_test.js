/** Random writes among all of the administration, which itself is interleaved with more writes. */
import assert from "node:assert/strict";
import { SparseDevice } from "../../../../backends/devices/sparse.ts";
import { administer } from "../../../../core/hammer/admin/admin.ts";
import { openHammer } from "../../../../core/hammer/format.ts";
import { KiB, MiB } from "../../../../core/base/size.ts";
import { asOf, soak } from "../support.js";
import { judgeHammer } from "../../../support/hammer_judges.js";
import { peers } from "../../../support/peers.js";
import { seeded } from "../../../support/random.js";
import { assertClean, treeOf, Workload } from "../../../support/workload.js";
import { DAY, mountPfs, start } from "./support.js";

class World {
  constructor(seed, version) {
    Object.assign(this, start({ version, size: 120 * MiB }));
    this.random = seeded(seed);
    this.seed = seed;
    this.trees = new Map();
    this.adopt(0);
  }

  /** The model covers one directory, since cleanup makes files of its own. */
  adopt(id) {
    const fs = mountPfs(this.volume, id);
    const directory = fs.create(fs.root, "work", { type: "directory" });
    const work = new Workload(fs, this.seed++ * 7919, { directory, maxSize: 90_000 });
    this.trees.set(id, { id, work, directory, snapshots: new Map(), slave: false });
  }

  write(steps) {
    const { random } = this;
    const { work, slave } = random.pick([...this.trees.values()]);
    if (slave) return;
    work.run(steps);
    const files = [...work.root.entries.values()].filter(({ type }) => type === "file");
    const [from, to] = [random.pick(files), random.pick(files)];
    if (!from || !random.chance(0.3)) return;
    work.fs.truncate(to.ino, from === to ? to.content.length : 0);
    work.fs.write(to.ino, 0, to.content = from.content.slice());
  }

  /** Writes and commits come between the steps, as they do on a mount. */
  drive(steps) {
    for (;;) {
      const { done, value } = steps.next();
      if (done) return value;
      if (this.random.chance(0.05)) this.write(3);
      if (this.random.chance(0.01)) this.volume.commit();
    }
  }

  pace(run) {
    let resume;
    do {
      const stop = () => this.random.chance(0.05);
      ({ resume } = this.drive(run({ resume, stop })));
    } while (resume && this.random.chance(0.8));
  }

  keep(tree, tid) {
    tree.snapshots.set(tid, tree.work.expected());
  }

  step() {
    const { random, admin, volume, fs } = this;
    const tree = random.pick([...this.trees.values()]);
    const { id, snapshots } = tree;
    const scope = random.chance(0.3) ? "all" : id;
    const actions = {
      snapshot: () => {
        const link = `/link-${id}-${this.seed++}`;
        this.keep(tree, admin.takeSnapshot(id, { link }).tid);
      },
      snaprm: () => {
        const tid = random.pick([...snapshots.keys()]);
        if (tid === undefined) return;
        snapshots.delete(tid);
        admin.removeSnapshot(id, tid);
        for (const { name, ino } of fs.readdir(fs.root)) {
          if (name.startsWith(`link-${id}-`) && fs.readlink(ino).endsWith(asOf(tid))) {
            fs.unlink(fs.root, name);
          }
        }
      },
      prune: () =>
        this.pace((pace) => admin.prune(id, { ...pace, keep: admin.linkedSnapshots("/") })),
      thin: () => {
        const rules = [{ from: 3600, to: 10 * DAY, every: 3600 }];
        this.pace((pace) => admin.prune(id, { ...pace, rules, keep: admin.linkedSnapshots("/") }));
      },
      everything: () => {
        if (!random.chance(0.3)) return;
        snapshots.clear();
        this.pace((pace) => admin.prune(id, { ...pace, everything: true }));
      },
      rebalance: () => {
        this.pace((pace) => admin.rebalance(scope, { ...pace, saturation: 50 + random.int(51) }));
      },
      reblock: () => {
        const kinds = random.pick([undefined, undefined, ["btree"], ["inodes"], ["dirs"], [
          "data",
        ]]);
        this.pace((pace) =>
          admin.reblock(scope, { ...pace, kinds, fill: random.pick([100, 90, 50]) })
        );
      },
      dedup: () => {
        const options = { simulate: volume.version < 5, memory: random.pick([16 * KiB, MiB]) };
        this.pace((pace) => admin.dedup(id, { ...pace, ...options }));
      },
      cleanup: () => {
        if (volume.version < 3 || snapshots.size !== admin.listSnapshots(id).length) return;
        admin.setConfig(
          id,
          "snapshots 1h 2d\nprune 1h 0\nrebalance 1h 0\nreblock 2h 0\nrecopy 1d 0",
        );
        const onTask = ({ outcome, expired = [], link }) => {
          assert.notEqual(outcome, "failed");
          for (const tid of expired) snapshots.delete(tid);
          if (link) this.keep(tree, admin.listSnapshots(id).at(-1).tid);
        };
        this.drive(admin.cleanup(id, { onTask }));
      },
      create: () =>
        this.trees.size < 4 && this.adopt(admin.createPfs({ link: `/pfs${this.seed}` }).id),
      destroy: () => {
        if (id === 0 || !random.chance(0.4)) return;
        this.trees.delete(id);
        this.drive(admin.destroyPfs(id));
      },
      flip: () => {
        if (id === 0) return;
        if (tree.slave) this.drive(admin.upgradePfs(id));
        else admin.downgradePfs(id);
        tree.slave = !tree.slave;
      },
      update: () => admin.updatePfs(id, { pruneMinSeconds: random.pick([0, 7200]) }),
      add: () => {
        if (this.devices.length === 3) return;
        this.devices.push(new SparseDevice(88 * MiB));
        admin.addVolume(this.devices.at(-1));
        // Space is taken from the first volume that has some.
        volume.inodes.txn.allocator.avoid(volume.media.members[0]);
        for (const zone of [8, 9, 10, 11]) volume.inodes.txn.allocator.close(zone);
        this.write(20);
        volume.inodes.txn.allocator.avoid(undefined);
      },
      del: () => {
        const leaving = random.pick(volume.media.members.slice(1));
        if (!leaving) return;
        try {
          this.drive(admin.removeVolume(leaving.id));
          this.devices = this.devices.filter((device) => device !== leaving.device);
        } catch (error) {
          if (error.code !== "ENOSPC") throw error;
        }
      },
      upgrade: () => admin.upgradeVersion(Math.min(volume.version + 1, 7)),
      reopen: () => {
        volume.commit();
        this.devices = this.devices.map((device) => device.clone()).reverse();
        this.volume = openHammer(this.devices, { clock: this.clock });
        [this.admin, this.fs] = [administer(this.volume), this.volume.mount()];
      },
    };
    const name = random.pick([...Object.keys(actions), "snapshot", "snapshot", "prune", "upgrade"]);
    actions[name]();
    for (const { id, work } of this.trees.values()) work.fs = mountPfs(this.volume, id);
    return name;
  }

  verify(context) {
    for (const { id, work, directory, snapshots } of this.trees.values()) {
      const fs = mountPfs(this.volume, id);
      assert.deepEqual(treeOf(fs, directory), work.expected(), `${context}: PFS ${id}`);
      for (const [tid, expected] of snapshots) {
        const past = fs.lookup(directory, asOf(tid)).ino;
        assert.deepEqual(treeOf(fs, past), expected, `${context}: PFS ${id} as of ${tid}`);
      }
    }
    assertClean(this.volume, context);
  }
}

const SEEDS = Deno.env.get("SEEDS")?.split(",").map(Number) ??
  Array.from({ length: soak ? 21 : 1 }, (_, i) => i + 1);

for (const seed of SEEDS) {
  Deno.test(`writes among random administration leave the model's trees, seed ${seed}`, async (t) => {
    const world = new World(seed, [7, 1, 2, 3, 4, 5, 6][seed % 7]);
    const done = [];
    for (let round = 1; round <= (soak ? 150 : 70); round++) {
      world.write(1 + world.random.int(25));
      if (world.random.chance(0.5)) world.volume.commit();
      world.pass(world.random.int(3 * 3600));
      done.push(world.step());
      if (round % (soak ? 15 : 35) === 0) world.verify(`seed ${seed}, after ${done.splice(0)}`);
    }
    await t.step({
      name: "show and checkmap",
      ignore: !peers,
      fn: () => judgeHammer(world.devices),
    });
  });
}
