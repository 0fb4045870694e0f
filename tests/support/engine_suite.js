/** What every format's engine must do, through `Volume` and `FileSystem` alone. */
import assert from "node:assert/strict";
import { SparseDevice } from "../../backends/devices/sparse.ts";
import { FaultDevice } from "../../core/device/fault_device.ts";
import { createVolume, openVolume } from "../../core/formats.ts";
import { MiB } from "../../core/base/size.ts";
import { Recorder } from "./power_cuts.js";
import { seeded } from "./random.js";
import { assertClean, readAll, treeOf, Workload } from "./workload.js";

/** Adds files of all sizes to the root until not even a small one fits. */
export function fill(fs, seed) {
  const random = seeded(seed);
  const pool = random.bytes(MiB);
  const view = new DataView(pool.buffer);
  const result = { bytes: 0, names: [] };
  for (let limit = MiB; limit >= 1000;) {
    const name = `fill${seed}-${result.names.length}`;
    const bytes = pool.subarray(0, random.int(random.chance(0.5) ? limit : limit / 50));
    // No two blocks are equal, so that deduplication cannot make room.
    for (let at = 0; at + 4 <= bytes.length; at += 512) view.setUint32(at, random.int(2 ** 32));
    try {
      const ino = fs.create(fs.root, name, { type: "file" });
      result.names.push(name);
      fs.write(ino, 0, bytes);
      result.bytes += bytes.length;
    } catch (error) {
      if (error.code !== "ENOSPC") throw error;
      limit = Math.floor(limit / 4);
    }
  }
  return result;
}

/** The live tree and each snapshot that is there. */
function stateOf(volume, snapshots) {
  const state = { live: treeOf(volume.mount(snapshots.live)) };
  for (const name of snapshots.names) {
    try {
      state[name] = treeOf(volume.mount(name));
    } catch (error) {
      if (error.code !== "ENOENT") throw error;
    }
  }
  return JSON.stringify(
    state,
    (_, value) =>
      value?.constructor === Object ? Object.fromEntries(Object.entries(value).sort()) : value,
  );
}

/**
 * Cuts the power at every write of a mixed workload, on one volume or on one for each of `sizes`.
 * `age` may first use the new file system, leaving it empty, and return a function to call on it
 * after the workload. Returns the number of cuts.
 */
export function cutPowerEverywhere(options, sizes, seed, rounds, age) {
  const devices = [sizes].flat().map((size) => new SparseDevice(size));
  const made = createVolume(devices, options);
  const verify = age?.(made);
  made.commit();
  const recorder = new Recorder(devices);
  const volume = openVolume(recorder.devices);
  const fs = volume.mount();
  const work = new Workload(fs, seed, { maxSize: 140_000 });
  const snapshots = { live: fs.name, names: [] };
  const commits = [{ at: 0, state: stateOf(volume, snapshots) }];
  const reached = (action) => {
    action();
    commits.push({ at: recorder.log.length, state: stateOf(volume, snapshots) });
  };
  for (let round = 0; round < rounds; round++) {
    reached(() => (work.run(8), volume.commit()));
    if (round % 4 === 1) reached(() => snapshots.names.push(volume.snapshot(fs.name, `s${round}`)));
    if (round % 4 === 2) reached(() => volume.cleanup());
  }

  verify?.(volume);

  let cuts = 0;
  for (const { at, survivors, context } of recorder.cuts(seed)) {
    const next = commits.findIndex((commit) => commit.at > at);
    const reader = openVolume(survivors, { readOnly: true });
    const state = stateOf(reader, snapshots);
    assert.ok([commits[next - 1].state, commits[next].state].includes(state), context);
    const { problems } = assertClean(reader, context);
    if (cuts++ % 4 > 0 && problems.length === 0) continue;

    const writer = openVolume(survivors);
    assert.equal(stateOf(writer, snapshots), state, context);
    const after = writer.mount(fs.name);
    after.write(after.create(after.root, "after", { type: "file" }), 0, seeded(at).bytes(70_000));
    writer.commit();
    assert.deepEqual(openVolume(survivors, { readOnly: true }).check().problems, [], context);
  }
  return cuts;
}

/** Declares the tests for the format that `options` choose. */
export function engineSuite(options, { powerCutSizes = [64 * MiB], age } = {}) {
  const test = (name, body) => Deno.test(`${options.type}: ${name}`, body);
  const setUp = (size = 256 * MiB) => {
    const device = new SparseDevice(size);
    const volume = createVolume([device], options);
    volume.commit();
    return { device, volume, fs: volume.mount() };
  };

  for (const seed of [1, 2, 3]) {
    test(`random edits match the model across reopening and snapshots, seed ${seed}`, () => {
      let { device, volume, fs } = setUp(1024 * MiB);
      const work = new Workload(fs, seed);
      const snapshots = {};
      for (let round = 0; round < 6; round++) {
        work.run(200);
        assert.deepEqual(treeOf(work.fs), work.expected());
        if (round % 2) snapshots[volume.snapshot(fs.name, `round${round}`)] = work.expected();
        if (round % 3 === 2) volume.cleanup();
        volume.commit();
        volume = openVolume([device]);
        work.fs = volume.mount(fs.name);
        assert.deepEqual(treeOf(work.fs), work.expected());
        assertClean(volume);
      }
      for (const [name, tree] of Object.entries(snapshots)) {
        assert.deepEqual(treeOf(volume.mount(name)), tree);
      }
    });
  }

  for (const size of powerCutSizes) {
    test(`a power cut at any write leaves a whole commit, on ${size / MiB} MiB`, () => {
      assert.ok(cutPowerEverywhere(options, size, size % 97, 8, age) > 100);
    });
  }

  test("a full file system keeps its data, deletes, and takes as much again", () => {
    const { device, volume, fs } = setUp(64 * MiB);
    const directory = fs.create(fs.root, "earlier", { type: "directory" });
    const work = new Workload(fs, 1, { directory, maxSize: 50_000 }).run(100);
    const first = fill(fs, 1);
    assertClean(volume);
    assert.deepEqual(
      treeOf(openVolume([device], { readOnly: true }).mount(), directory),
      work.expected(),
    );
    for (const name of first.names) {
      fs.unlink(fs.root, name);
      volume.commit();
    }
    volume.cleanup();
    assert.ok(fill(fs, 2).bytes > first.bytes * 0.9);
    assertClean(volume);
  });

  test("a file that is unlinked while open lives on, and a crash leaves no trace of it", () => {
    const { device, volume, fs } = setUp();
    const bytes = seeded(1).bytes(300_000);
    const ino = fs.create(fs.root, "open", { type: "file" });
    fs.write(ino, 0, bytes.subarray(0, 100_000));
    volume.commit();
    fs.retain(ino);
    fs.unlink(fs.root, "open");
    fs.write(ino, 100_000, bytes.subarray(100_000));
    volume.cleanup();
    fs.write(fs.create(fs.root, "other", { type: "file" }), 0, seeded(2).bytes(MiB));
    volume.commit();
    assert.equal(fs.stat(ino).nlink, 0);
    assert.deepEqual(readAll(fs, ino), bytes);
    assert.throws(() => fs.link(ino, fs.root, "back"), { code: "ENOENT" });
    assertClean(openVolume([device.clone()], { readOnly: true }));
    fs.release(ino);
    assertClean(volume);
  });

  test("forks share uncommitted work and then go their own ways", () => {
    const { device, volume, fs } = setUp();
    const seed = 9;
    new Workload(fs, seed).run(150);
    const sides = [{ volume, fs }];
    for (let i = 0; i < 2; i++) {
      const fork = volume.fork([device.clone()]);
      sides.push({ volume: fork, fs: fork.mount() });
    }
    // A twin that has run the same steps gives each side a model to go on with.
    const works = sides.map((side, i) => {
      const twin = new Workload(setUp().fs, seed).run(150);
      return Object.assign(twin, { fs: side.fs, random: seeded(100 + i) });
    });
    for (let round = 0; round < 4; round++) {
      for (const [i, work] of works.entries()) {
        work.run(40);
        if (round === i) sides[i].volume.cleanup();
      }
    }
    for (const [i, work] of works.entries()) {
      assert.deepEqual(treeOf(work.fs), work.expected());
      assertClean(sides[i].volume);
    }
  });

  test("after a device error nothing more is written, and the last commit is whole", () => {
    for (let errorAt = 1; errorAt < 60; errorAt += 3) {
      const { device, volume, fs } = setUp();
      const directory = fs.create(fs.root, "later", { type: "directory" });
      volume.commit();
      const faulty = new FaultDevice(device);
      const failing = openVolume([faulty]);
      const work = new Workload(failing.mount(), errorAt, { directory });
      const states = [{}];
      faulty.inject({ errorAt, errorOn: ["write", "flush"] });
      assert.throws(() => {
        for (;; states.shift()) {
          states.push(work.run(10).expected());
          failing.commit();
        }
      }, { code: "EIO" });
      const { writes } = faulty;
      assert.throws(() => work.fs.create(directory, "refused", { type: "file" }), { code: "EIO" });
      assert.throws(() => failing.commit(), { code: "EIO" });
      assert.equal(faulty.writes, writes);
      faulty.cutPower();
      const reopened = openVolume([device]);
      const found = JSON.stringify(Object.entries(treeOf(reopened.mount(), directory)).sort());
      assert.ok(states.some((state) => JSON.stringify(Object.entries(state).sort()) === found));
      assertClean(reopened);
    }
  });

  test("reading writes nothing", () => {
    const { device, volume, fs } = setUp();
    new Workload(fs, 1).run(100);
    volume.commit();
    const counter = new FaultDevice(device);
    const reader = openVolume([counter], { readOnly: true });
    treeOf(reader.mount());
    assertClean(reader);
    assert.throws(() => reader.mount().create(fs.root, "x", { type: "file" }), { code: "EROFS" });
    assert.throws(() => reader.cleanup(), { code: "EROFS" });
    reader.close();
    assert.equal(counter.writes + counter.flushes, 0);
  });
}
