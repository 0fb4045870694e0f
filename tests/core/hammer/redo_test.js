/** REDO replay, held against a model of DragonFly's kernel. docs/format_hammer.md has the reasoning. */
import assert from "node:assert/strict";
import { FifoReader } from "../../../core/hammer/ondisk/fifo.ts";
import { openHammer } from "../../../core/hammer/format.ts";
import { FifoRedo, FifoType, RecordType, RedoFlag } from "../../../core/hammer/ondisk/layout.ts";
import { assemble } from "../../../core/hammer/ondisk/media.ts";
import { seeded } from "../../support/random.js";
import { readAll } from "../../support/workload.js";
import { imageOf, recovered } from "./redo_image.js";
import {
  BLOCK,
  Content,
  crashes,
  CYCLE_END,
  digestOf,
  latestGoodStart,
  replayByTerms,
  replayed,
} from "./redo_model.js";
import { put, setUp, soak } from "./support.js";
import { findRecord, flip } from "./surgery.js";

const { WRITE, TRUNC, TERM_WRITE, TERM_TRUNC, SYNC } = RedoFlag;

const activeSyncs = ({ log, first }) =>
  log.slice(first).filter(({ flags }) => flags === SYNC).map(({ target }) => target);
const from = (crash, file, start = Infinity) => replayed(crash, file, (_, i) => i >= start);

/** The rules that ours is compared with. */
const RIVALS = {
  kernel: (crash, file) => replayByTerms(crash, file),
  mendedKernel: (crash, file) => replayByTerms(crash, file, { isMended: true }),
  allFromLastSync: (crash, file) => from(crash, file, activeSyncs(crash).at(-1)),
  allFromFirstSync: (crash, file) => from(crash, file, activeSyncs(crash)[0]),
};

/** Counts the files that each rule gets wrong, of those that some replay would get right. */
function compareRules(options, onMiss = () => {}) {
  const wrong = Object.fromEntries(["ours", ...Object.keys(RIVALS)].map((rule) => [rule, 0]));
  const total = { files: 0, recoverable: 0 };
  for (let seed = 1; seed <= (soak ? 100 : 6); seed++) {
    for (const crash of crashes(seed, 10, options)) {
      for (const [file, bytes] of recovered(crash).entries()) {
        const { allowed } = crash.files[file];
        const isRight = allowed.has(digestOf(bytes));
        total.files++;
        if (!isRight && latestGoodStart(crash, file) === undefined) continue;
        total.recoverable++;
        for (const [rule, replay] of Object.entries(RIVALS)) {
          if (!allowed.has(replay(crash, file).digest)) wrong[rule]++;
        }
        if (isRight) continue;
        wrong.ours++;
        onMiss(crash, file, `seed ${seed}, log of ${crash.log.length}, file ${file}`);
      }
    }
  }
  if (soak) console.log(options, total, wrong);
  return { ...total, ...wrong };
}

for (const isBusy of [false, true]) {
  Deno.test(`a complete log gives a state as new as the last fsync${isBusy ? ", under load" : ""}`, () => {
    const counts = compareRules({ isBusy }, (crash, file, context) => {
      const { digest } = RIVALS.allFromFirstSync(crash, file);
      assert.ok(!crash.files[file].allowed.has(digest), `${context}: a plain replay was right`);
    });
    const context = JSON.stringify(counts);
    assert.ok(counts.ours <= counts.recoverable / 200, context);
    for (const rule of Object.keys(RIVALS)) assert.ok(counts[rule] > 5 * counts.ours, context);
  });
}

Deno.test("a log with many gaps recovers more files by our rule than by any other", () => {
  const counts = compareRules({ isBusy: true, limit: 60_000 });
  for (const rule of Object.keys(RIVALS)) {
    assert.ok(counts[rule] > counts.ours, JSON.stringify(counts));
  }
});

const write = (offset, length, byte) => ({
  flags: WRITE,
  offset,
  data: new Uint8Array(length).fill(byte),
});
const truncate = (offset) => ({ flags: TRUNC, offset });
const endWrite = (offset) => ({ flags: TERM_WRITE, offset });
const endTruncation = (offset) => ({ flags: TERM_TRUNC, offset });
const after = (changes) => changes.reduce((content, one) => content.apply(one), new Content());

/** A crash at which another file still needs all of `records`, and the tree holds `stored`. */
function crashAfter(records, stored, active = []) {
  const own = (record) => ({ file: 0, ...record });
  const log = [{ ...write(0, 1, 1), file: 1 }, ...records.map(own), { flags: CYCLE_END }];
  const first = log.length;
  log.push({ flags: SYNC, target: 0 }, ...active.map(own));
  return { log, first, files: [{ stored }, { stored: new Content() }] };
}

/** Each has what was logged, and what the kernel then did without logging it. */
const GAPS = {
  "overwrote a logged write": [[write(5, 100, 1), endWrite(0)], [write(0, BLOCK, 2)]],
  "filled a truncated file": [[truncate(0), endTruncation(0)], [write(0, 40_000, 2)]],
  "extended a truncated file by a hole": [[truncate(0), endTruncation(0)], [truncate(40_000)]],
  "filled a file of preset size": [
    [truncate(0), truncate(40_000), endTruncation(0)],
    [write(0, 40_000, 2)],
  ],
  "filled a file that was cut again later": [
    [truncate(0), endTruncation(0), truncate(BLOCK), endTruncation(BLOCK)],
    [write(0, BLOCK, 2)],
  ],
  "cut off a logged write": [[write(BLOCK, 100, 1), endWrite(BLOCK)], [truncate(10)]],
};

for (const [what, [records, unlogged]] of Object.entries(GAPS)) {
  Deno.test(`replay keeps what the kernel committed when, unlogged, it ${what}`, () => {
    const committed = [...records.filter(({ flags }) => flags <= TRUNC), ...unlogged];
    const last = write(2, 3, 9);
    const [file, other] = recovered(crashAfter(records, after(committed), [last]));
    assert.deepEqual([digestOf(file), [...other]], [after([...committed, last]).digest, [1]]);
  });
}

Deno.test("a truncation is repeated though it has a TERM, since its last block may be old", () => {
  const [old, changes] = [write(0, 9000, 1), [truncate(944), write(5000, 10, 2)]];
  const stored = new Content(5010, after([old]).bytes);
  const [file] = recovered(crashAfter([...changes, endTruncation(BLOCK)], stored));
  assert.equal(digestOf(file), after([old, ...changes]).digest);
});

Deno.test("a damaged block of a logged file does not stop the recovery", () => {
  const change = write(0, BLOCK, 1);
  const device = imageOf(crashAfter([change, endWrite(0)], after([change])));
  flip(device, findRecord(device, ({ record }) => record.rec_type === RecordType.DATA).address);
  const fs = openHammer([device]).mount();
  const [damaged, other] = ["0", "1"].map((name) => fs.lookup(fs.root, name).ino);
  assert.throws(() => readAll(fs, damaged), /fails its CRC/);
  assert.deepEqual([...readAll(fs, other)], [1]);
});

/** The active records of an image with one logged file, in the form of the model's log. */
function activeLogOf(device) {
  const fifo = new FifoReader(assemble([device]));
  const { first, next } = fifo.activeRange();
  const records = [...fifo.forward(first, fifo.distance(first, next))];
  return records.map(([head]) => {
    assert.equal(head.hdr_type, FifoType.REDO);
    const { redo_flags: flags, redo_offset, redo_data_bytes } = new FifoRedo(head.page, head.at);
    if (flags === SYNC) {
      return { flags, target: records.findIndex(([, at]) => at === fifo.positionOf(redo_offset)) };
    }
    const data = head.slice(FifoRedo.SIZE, redo_data_bytes);
    return { flags, file: 0, offset: Number(redo_offset), data };
  });
}

Deno.test("what hammerfs logs is recovered by the kernel's rule, fault and all, and by ours", () => {
  const { device, volume, fs } = setUp();
  const [random, ino, content] = [seeded(1), put(fs, "f", ""), new Content()];
  fs.fsync(ino);
  let stored = content.copy();
  for (let step = 0; step < 60; step++) {
    if (random.chance(0.15)) {
      volume.commit();
      stored = content.copy();
    }
    const offset = random.pick([0, BLOCK, random.int(3 * BLOCK)]);
    const change = random.chance(0.4)
      ? truncate(offset)
      : write(offset, 1 + random.int(2000), step);
    if (change.data) fs.write(ino, offset, change.data);
    else fs.truncate(ino, offset);
    fs.fsync(ino);
    const crash = { log: activeLogOf(device), first: 0, files: [{ stored }] };
    const ours = readAll(openHammer([device.clone()], { readOnly: true }).mount(), ino);
    const { digest } = content.apply(change);
    assert.deepEqual([replayByTerms(crash, 0).digest, digestOf(ours)], [digest, digest], `${step}`);
  }
});
