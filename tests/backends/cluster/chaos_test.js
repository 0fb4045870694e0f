/** A master and two slaves in three processes, under edits, `kill -9` and cut links. */
import assert from "node:assert/strict";
import { isDeepStrictEqual } from "node:util";
import { openDevice } from "../../../backends/devices/open_device.ts";
import { openVolume } from "../../../core/formats.ts";
import { assertFsckAccepts, judge } from "../../interop/judges.js";
import { succeeds } from "../../support/inline_cli.js";
import { aloneAndJudged } from "../../support/peers.js";
import { seeded } from "../../support/random.js";
import { withTemp } from "../../support/temp.js";
import { assertClean, treeOf, Workload } from "../../support/workload.js";
import * as cluster from "./support.js";

const { configure, eventually, MiB, newImage, reading, sleep, SOAK, spawnService } = cluster;

const SIZE = (SOAK ? 512 : 64) * MiB;

async function chaos(top, hold, seed, rounds, isJudged) {
  const random = seeded(seed);
  const config = configure(`${top}/keys`);
  const [master, ...slaves] = ["master", "one", "two"].map((name) => `${top}/${name}.img`);
  const clusterId = newImage(master, undefined, undefined, SIZE);
  newImage(slaves[0], clusterId, "SLAVE", SIZE);
  newImage(slaves[1], clusterId, "SOFT_SLAVE", SIZE);
  const run = async (...args) =>
    hold(await spawnService([...args, "--config", config, "--listen", ":0", "--interval", "0.02"]));

  const proxy = hold(await cluster.startProxy());
  const starters = [
    async () => {
      const node = await run("service", master);
      proxy.target = node.address;
      return node;
    },
    () => run("service", slaves[0], "--connect", proxy.address),
    () => run("leaf", slaves[1], "--connect", proxy.address),
  ];
  const nodes = [await starters[0]()];
  nodes.push(...await Promise.all([starters[1](), starters[2]()]));

  const volume = openVolume([openDevice(master)]);
  hold({ close: () => volume.abandon() });
  const workload = new Workload(volume.mount(), seed, { maxSize: 200_000 });
  const commits = [{}];
  const positions = [0, 0];
  const visited = new Set();
  const inspect = (index) =>
    reading(slaves[index], (slave) => {
      const tree = treeOf(slave.mount());
      const at = commits.findLastIndex((commit) => isDeepStrictEqual(commit, tree));
      assert.ok(
        at >= positions[index],
        `seed ${seed}: slave ${index} is at no commit, or went back`,
      );
      visited.add(at);
      return positions[index] = at;
    });
  const caughtUp = (index) =>
    eventually(() => inspect(index) === commits.length - 1, () => nodes.map((one) => one.stderr));

  for (let round = 0; round < rounds; round++) {
    // Each fault strikes while blocks are on their way.
    const victim = round % 4;
    const struck = new Promise((resolve) => proxy.onCut = resolve);
    const edit = () => {
      workload.run(4 + random.int(10));
      volume.commit();
      commits.push(workload.expected());
    };
    const threshold = proxy.bytes + 30_000 + random.int(100_000);
    if (victim === 3) proxy.budget = threshold - proxy.bytes;
    let isStruck = false;
    struck.then(() => isStruck = true);
    while (victim === 3 ? !isStruck : proxy.bytes < threshold) {
      if (commits.length - Math.max(...positions) < 6) edit();
      await sleep(random.int(20));
      if (commits.length - Math.max(...positions) >= 6) inspect(random.int(2));
    }
    if (victim < 3) await nodes[victim].stop("SIGKILL");
    if (victim === 1 || victim === 2) reading(slaves[victim - 1], assertClean);
    edit();
    if (random.chance(0.3)) volume.cleanup();
    inspect(0);
    inspect(1);
    if (victim < 3) nodes[victim] = await starters[victim]();
  }
  await Promise.all([caughtUp(0), caughtUp(1)]);
  for (const node of nodes) {
    assert.equal((await node.stop("SIGTERM")).code, 0);
    assert.doesNotMatch(node.stderr, /internal error|snapshot/);
  }
  assert.ok(visited.size > 2 && proxy.cuts > 0);
  for (const slave of slaves) reading(slave, assertClean);
  if (!isJudged) return;
  await succeeds("extract", master, `${top}/tree`);
  for (const slave of slaves.slice(SOAK ? 0 : 1)) {
    assertFsckAccepts(slave);
    // DragonFly's code mounts no slave without a master, not even an empty one.
    await succeeds("hammer2", "-s", slave, "pfs-promote", "DATA");
    judge(slave, `${top}/tree`);
  }
}

for (let seed = 1; seed <= (SOAK ? 5 : 1); seed++) {
  aloneAndJudged(
    `slaves are always at a commit of the master's, and catch up (seed ${seed})`,
    (name, isJudged, options) =>
      cluster.test(
        name,
        () =>
          withTemp((top) =>
            cluster.withNodes((hold) => chaos(top, hold, seed, SOAK ? 40 : 4, isJudged))
          ),
        options,
      ),
  );
}
