/** UNDO and REDO: what `fsync` promises, and what a crash of DragonFly's kernel leaves. */
import assert from "node:assert/strict";
import { crc32 } from "node:zlib";
import { blockmapSeal } from "../../../core/hammer/ondisk/crc.ts";
import { FifoReader } from "../../../core/hammer/ondisk/fifo.ts";
import { FifoWriter } from "../../../core/hammer/engine/fifo_writer.ts";
import { openHammer } from "../../../core/hammer/format.ts";
import { ObjectRef } from "../../../core/hammer/ondisk/key.ts";
import {
  FifoRedo,
  RedoFlag,
  VolumeHeader,
  Zone,
  zoneOffset,
} from "../../../core/hammer/ondisk/layout.ts";
import { assemble } from "../../../core/hammer/ondisk/media.ts";
import { MiB } from "../../../core/base/size.ts";
import { judgeHammer, withImageFiles } from "../../support/hammer_judges.js";
import { aloneAndJudged, peer } from "../../support/peers.js";
import { Recorder } from "../../support/power_cuts.js";
import { seeded } from "../../support/random.js";
import { assertClean, readAll, treeOf, Workload } from "../../support/workload.js";
import { bytesOf, nearFifoEnd, put, setUp, soak, textOf } from "./support.js";

const crashed = (device, options) => openHammer([device.clone()], options);
const digestOf = (fs, ino) => `${fs.stat(ino).size} ${crc32(readAll(fs, ino))}`;

/** Recovers a dirty image with a power cut at every write, and expects the same result each time. */
function assertRecoversThroughCuts(device, seed) {
  const expected = treeOf(crashed(device, { readOnly: true }).mount());
  const recorder = new Recorder([device]);
  assert.match(openHammer(recorder.devices).warnings.join(), /not closed cleanly/);
  let cuts = 0;
  for (const { survivors, context } of recorder.cuts(seed)) {
    const volume = openHammer(survivors);
    assert.deepEqual(treeOf(volume.mount()), expected, context);
    if (cuts++ % 4 === 0) assert.deepEqual(volume.check().problems, [], context);
  }
  assert.ok(cuts > 10);
}

for (const fsyncMode of [0, 2]) {
  Deno.test(`in fsync mode ${fsyncMode}, a synced file survives a power cut at any later write`, () => {
    const { device, volume: made } = setUp();
    const assertWrapped = nearFifoEnd(made, 12_000);
    const recorder = new Recorder([device]);
    const volume = openHammer(recorder.devices, { fsyncMode });
    const fs = volume.mount();
    const random = seeded(fsyncMode);
    const files = ["a", "b"].map((name) => ({ name, ino: put(fs, name, name), syncs: [] }));
    for (let step = 0; step < (soak ? 300 : 14); step++) {
      const file = random.pick(files);
      const change = () =>
        fs.write(file.ino, random.int(30_000), random.bytes(1 + random.int(400)));
      if (random.chance(0.2)) fs.truncate(file.ino, random.int(30_000));
      else if (random.chance(0.1)) fs.setAttributes(file.ino, { mode: step });
      else change();
      fs.fsync(file.ino);
      const state = `${fs.stat(file.ino).mode} ${digestOf(fs, file.ino)}`;
      file.syncs.push({ at: recorder.log.length - 1, state });
    }
    volume.commit();
    assertWrapped(volume);
    assert.equal(volume.counters.redo > 0, fsyncMode === 2);

    let replayed = 0;
    for (const { at, survivors, context } of recorder.cuts(1, () => true)) {
      const reader = openHammer(survivors, { readOnly: true });
      const found = reader.mount();
      if (reader.counters.inodeFlushes > 0) replayed++;
      for (const { name, ino, syncs } of files) {
        const last = syncs.findLastIndex((sync) => sync.at <= at);
        if (last < 0) continue;
        assert.equal(found.lookup(found.root, name)?.ino, ino, context);
        // A write may be cut between two records, but only while its fsync has not returned.
        const state = `${found.stat(ino).mode} ${digestOf(found, ino)}`;
        const isSyncing = syncs[last + 1] && syncs[last + 1].at - at <= 2;
        assert.ok(isSyncing || syncs.slice(last, last + 2).some((s) => s.state === state), context);
      }
      if (at % 8 === 0) assertClean(reader, context);
    }
    assert.equal(replayed > 0, fsyncMode === 2);
  });
}

Deno.test("each fsync mode flushes as often as the manual says", () => {
  const flushesIn = (version, fsyncMode) => {
    const recorder = new Recorder([setUp({ version }).device]);
    const volume = openHammer(recorder.devices, { fsyncMode });
    const fs = volume.mount();
    fs.fsync(put(fs, "f", "first"));
    volume.commit();
    const before = recorder.flushes;
    fs.fsync(put(fs, "f", "second"));
    const flushes = recorder.flushes - before;
    // What has been handed to the device outlives the process, if not the power.
    const left = crashed(recorder.devices[0].inner).mount();
    assert.equal(textOf(left, "f"), fsyncMode === 4 ? "first" : "second");
    return flushes;
  };
  assert.deepEqual([0, 1, 2, 3, 4].map((mode) => flushesIn(7, mode)), [3, 2, 1, 0, 0]);
  assert.deepEqual([2, 3].map((mode) => flushesIn(3, mode)), [4, 3]);
});

Deno.test("what REDO cannot express, or should not, makes fsync commit", () => {
  const { device, volume, fs } = setUp();
  const ino = put(fs, "f", "text");
  for (
    const [change, commits] of [
      [() => fs.write(ino, 2, bytesOf("more")), 0],
      [() => fs.truncate(ino, 3 * MiB), 0],
      [() => fs.setAttributes(ino, { uid: 5 }), 1],
      [() => fs.rename(fs.root, "f", fs.root, "g"), 1],
      [() => fs.link(ino, fs.root, "h"), 1],
      [() => fs.unlink(fs.root, "g"), 1],
      [() => fs.write(ino, 0, seeded(1).bytes(2 * MiB)), 1],
    ]
  ) {
    fs.fsync(ino);
    const before = volume.counters.commits;
    change();
    fs.write(ino, 1, bytesOf(`${before}`));
    fs.fsync(ino);
    assert.equal(volume.counters.commits - before, commits, `${change}`);
    assert.deepEqual(treeOf(crashed(device, { readOnly: true }).mount()), treeOf(fs), `${change}`);
  }
});

Deno.test("the SYNC record names the first REDO record, which is not the first active one", () => {
  const { device, volume, fs } = setUp();
  fs.fsync(put(fs, "f", "first"));
  fs.fsync(put(fs, "f", "second"));
  const fifo = new FifoReader(assemble([device]));
  const [[sync], [, position]] = fifo.forward(fifo.activeRange().first, 512);
  assert.equal(new FifoRedo(sync.page, sync.at).redo_offset, zoneOffset(Zone.UNDO, 0, position));
  assert.equal(crashed(device, { readOnly: true }).synctid(), volume.header.vol0_next_tid);
});

Deno.test("a fork takes the REDO records along, and both sides go on", () => {
  const { device, volume, fs } = setUp();
  fs.fsync(put(fs, "f", "first"));
  const ino = put(fs, "f", "second");
  const copy = device.clone();
  const fork = volume.fork([copy]);
  fork.mount().fsync(put(fork.mount(), "f", "fork"));
  fs.fsync(ino);
  assert.deepEqual([device, copy].map((one) => textOf(crashed(one).mount(), "f")), [
    "second",
    "fork",
  ]);
  assertClean(fork);
  assertClean(volume);
});

aloneAndJudged(
  "a crash during recovery is survived",
  (name, isJudged, options) =>
    Deno.test(name, options, () => {
      const { device, volume: made } = setUp();
      new Workload(made.mount(), 1, { maxSize: 20_000 }).run(60);
      made.commit();
      const recorder = new Recorder([device]);
      const volume = openHammer(recorder.devices);
      const fs = volume.mount();
      fs.fsync(put(fs, "log", "first"));
      fs.fsync(put(fs, "log", "second"));
      const directory = fs.create(fs.root, "lost", { type: "directory" });
      new Workload(fs, 2, { maxSize: 20_000, directory }).run(20);
      volume.commit();
      // All of the commit has been written, but for the sector that ends it.
      const [{ survivors: [dirty] }] = recorder.cuts(1, (at) => at === recorder.log.length - 3);
      const found = crashed(dirty, { readOnly: true }).mount();
      assert.deepEqual([textOf(found, "log"), found.lookup(found.root, "lost")], [
        "second",
        undefined,
      ]);
      assertRecoversThroughCuts(dirty, 1);
      if (!isJudged) return;
      const { stdout } = withImageFiles(
        dirty,
        (image) => peer("hammer", ["-f", image, "show-undo"]),
      );
      assert.match(stdout, /REDO\(\d+\).*\n(.*\n)*.*UNDO\(\d+\)/);
      openHammer([dirty]);
      judgeHammer(dirty);
    }),
);

/**
 * The kernel differs from us in three ways: REDO records outlive commits, until TERM records end
 * them; it logs the header's blockmap, FIFO pointers included; and its `next_offset` lags.
 */
Deno.test("a FIFO as DragonFly's kernel leaves it is rolled back and replayed", () => {
  const { device, volume, fs } = setUp();
  nearFifoEnd(volume, 12_000);
  const [ended, open, cut] = ["ended", "open", "cut"].map((name) =>
    ObjectRef.of(0, BigInt(put(fs, name, "0123456789")))
  );
  volume.commit();
  const media = assemble([device]);
  const { header } = media;
  const fifo = new FifoWriter(media, new FifoReader(media).activeRange());
  const here = () => zoneOffset(Zone.UNDO, 0, fifo.range.next);
  const start = here();
  fifo.redo(RedoFlag.WRITE, open, 2n, bytesOf("early"));
  fifo.redo(RedoFlag.WRITE, ended, 0n, bytesOf("stale"));
  fifo.redo(RedoFlag.TRUNC, ended, 1n);
  for (let i = 0; i < 24; i++) fifo.dummy();
  fifo.redo(RedoFlag.TERM_WRITE, ended, 0n);
  fifo.redo(RedoFlag.TERM_TRUNC, ended, 7n);
  fifo.redo(RedoFlag.WRITE, ended, 0n, bytesOf("A"));
  fifo.redo(RedoFlag.WRITE, ObjectRef.of(0, 12345n), 0n, bytesOf("no such file"));
  assert.ok(here() < start, "the extended range should wrap");

  const maps = VolumeHeader.OFFSET.vol0_blockmap;
  const oldMaps = header.slice(maps, 640).slice();
  const map = header.blockmap(Zone.UNDO);
  map.first_offset = map.next_offset = here();
  blockmapSeal.set(media.version, map);
  fifo.redo(RedoFlag.SYNC, undefined, start);
  fifo.redo(RedoFlag.TRUNC, cut, 4n);
  fifo.redo(RedoFlag.TERM_TRUNC, cut, 4n);
  fifo.redo(RedoFlag.TERM_WRITE, open, 2n);
  fifo.undo(zoneOffset(Zone.RAW_VOLUME, 0, maps), oldMaps);
  const root = media.addressOf(header.vol0_btree_root);
  for (const junk of [1, 2]) {
    fifo.undo(media.offsetOf(Zone.RAW_BUFFER, root), media.read(root, new Uint8Array(4096)));
    media.write(root, new Uint8Array(4096).fill(junk));
  }
  fifo.finish();
  header.vol_crc = 0;
  media.writeHeader(media.members[0], 0, VolumeHeader.SIZE);

  const recorder = new Recorder([device]);
  const found = openHammer(recorder.devices, { readOnly: true }).mount();
  assert.deepEqual(["ended", "open", "cut"].map((name) => textOf(found, name)), [
    "A123456789",
    "01early789",
    "0123",
  ]);
  assert.deepEqual(recorder.log, []);
  assertRecoversThroughCuts(device, 2);
});

Deno.test("a damaged active record stops a writer before it writes, and not a reader", () => {
  const { device, fs } = setUp();
  fs.fsync(put(fs, "f", "first"));
  fs.fsync(put(fs, "f", "second"));
  const media = assemble([device]);
  const first = media.addressOf(media.header.blockmap(Zone.UNDO).first_offset);
  media.write(first + 100, Uint8Array.of(0xff));
  const recorder = new Recorder([device]);
  assert.throws(() => openHammer(recorder.devices), /damaged record/);
  const reader = openHammer(recorder.devices, { readOnly: true });
  assert.match(reader.warnings.join(), /damaged record.*without recovery/);
  assert.equal(textOf(reader.mount(), "f"), "first");
  assert.deepEqual(recorder.log, []);
});
