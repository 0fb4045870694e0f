import assert from "node:assert/strict";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { FaultDevice } from "../../../core/device/fault_device.ts";
import { openVolume } from "../../../core/formats.ts";
import { diffTrees } from "../../../core/tree/diff.ts";
import { Workload } from "../../support/workload.js";
import { FORMATS } from "../../support/formats.js";

const SIZE = 256 << 20;
const top = (fs) => ({ fs, ino: fs.root });
const diff = (before, after) =>
  Array.from(
    diffTrees(top(before), top(after)),
    ({ path, change, aspects }) => `${path} ${aspects.join() || change}`,
  );

for (const { test, createVolume } of FORMATS) {
  test("diff names each kind of change", () => {
    const volume = createVolume([new SparseDevice(SIZE)], { clock: () => 1e6 });
    const fs = volume.mount();
    const make = (name, type = "file", more) => fs.create(fs.root, name, { type, ...more });
    const ino = Object.fromEntries(
      ["flags", "mode", "mtime", "owner", "type"].map((n) => [n, make(n)]),
    );
    const [huge, zeros] = ["huge", "zeros"].map((name) => make(name, "file", { size: 2 ** 50 }));
    fs.create(make("gone", "directory"), "child", { type: "fifo" });
    make("link", "symlink", { target: "a" });
    make("node", "block", { major: 1 });
    const before = volume.mount(volume.snapshot(fs.name));
    assert.deepEqual(diff(before, fs), []);

    fs.setAttributes(ino.flags, { flags: 1 });
    fs.setAttributes(ino.mode, { mode: 0o600, uid: 1 });
    fs.setAttributes(ino.mtime, { mtimeUs: 5 });
    fs.setAttributes(ino.owner, { gid: 1 });
    fs.write(huge, 2 ** 50 - 1, Uint8Array.of(1));
    fs.write(zeros, 2 ** 40, new Uint8Array(9));
    fs.unlink(fs.lookup(fs.root, "gone").ino, "child");
    fs.rmdir(fs.root, "gone");
    for (const name of ["link", "node", "type"]) fs.unlink(fs.root, name);
    make("link", "symlink", { target: "b" });
    make("node", "block", { major: 2 });
    fs.create(make("type", "directory"), "child", { type: "file" });
    assert.deepEqual(diff(before, fs), [
      "flags flags",
      "gone removed",
      "gone/child removed",
      "huge content",
      "link content",
      "mode mode,owner",
      "mtime mtime",
      "node content",
      "owner owner",
      "type type",
      "type/child added",
    ]);
  });

  test("skipping what snapshots share loses no difference", () => {
    let total = 0;
    for (let seed = 0; seed < 4; seed++) {
      const device = new SparseDevice(SIZE);
      const volume = createVolume([device]);
      const workload = new Workload(volume.mount(), seed, { maxSize: 3000 }).run(100);
      for (let round = 0; round < 12; round++) {
        const name = volume.snapshot("DATA", `s${round}`);
        workload.run(1 + round % 4);
        volume.commit();
        // Nothing is known to be shared with another volume, so it is compared in full.
        const [before, stranger] = [volume, openVolume([device.clone()])].map((v) => v.mount(name));
        const expected = diff(stranger, workload.fs);
        assert.deepEqual(diff(before, workload.fs), expected, `seed ${seed}, round ${round}`);
        assert.deepEqual(diff(workload.fs, before), diff(workload.fs, stranger));
        total += expected.length;
      }
    }
    assert.ok(total > 50);
  });

  test("diff does not read what snapshots share", () => {
    const device = new SparseDevice(SIZE);
    const volume = createVolume([device]);
    const fs = volume.mount();
    const at = (directory) => fs.lookup(fs.root, directory).ino;
    for (let d = 0; d < 40; d++) {
      const directory = fs.create(fs.root, `d${d}`, { type: "directory" });
      for (let f = 0; f < 40; f++) fs.create(directory, `f${f}`, { type: "file", size: 2000 });
    }
    const [single, twin, stale] = ["f0", "f1", "f2"].map((name) => fs.lookup(at("d7"), name).ino);
    fs.link(twin, at("d8"), "twin");
    fs.link(stale, at("d9"), "stale");
    fs.unlink(at("d7"), "f2");
    volume.snapshot("DATA", "old");
    volume.close();

    const measure = (changed, related = true) => {
      const copy = device.clone();
      const edited = openVolume([copy]);
      edited.mount().setAttributes(changed, { mode: 0o600 });
      edited.close();
      const counter = new FaultDevice(copy.clone());
      const [a, b] = [0, 1].map(() => openVolume([counter], { readOnly: true }));
      const pair = [a.mount("old"), (related ? a : b).mount()];
      counter.reads = 0;
      return { lines: diff(...pair), reads: counter.reads };
    };
    const [full, routed, linked] = [measure(single, false), measure(single), measure(twin)];
    assert.deepEqual([full.lines, routed.lines], [["d7/f0 mode"], ["d7/f0 mode"]]);
    assert.deepEqual(linked.lines, ["d7/f1 mode", "d8/twin mode"]);
    assert.deepEqual(measure(stale).lines, ["d9/stale mode"]);
    const reads = [routed, linked, full].map(({ reads }) => reads);
    assert.ok(reads[0] < 20 && reads[0] * 3 < reads[1] && reads[1] < reads[2], `${reads}`);
  });
}
