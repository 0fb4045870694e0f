/** Mutated streams with their CRCs put right, so that the damage gets past the framing. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { HammerfsError } from "../../../core/fs/errors.ts";
import { openVolume } from "../../../core/formats.ts";
import { mirrorCopy, mirrorDump } from "../../../core/hammer/mirror/streams.ts";
import { finish } from "../../../core/base/steps.ts";
import { seeded } from "../../support/random.js";
import { Workload } from "../../support/workload.js";
import {
  assertMirrors,
  At,
  encode,
  feed,
  framesOf,
  isRecord,
  rename,
  reseal,
  Site,
  SOAK,
  streamOf,
  Type,
} from "./support.js";

const RUNS = SOAK ? 10_000 : 100;
const NAMES = ["..", ".", "../../x", "/", "a/b", "", "\0", "x".repeat(255), "x".repeat(9000)];
const EXTREMES = [0n, 1n, 2n, -1n, 1n << 31n, 1n << 53n, (1n << 62n) - 1n, 1n << 62n, 1n << 63n];

function mutate(frames, random) {
  const [i, j] = [random.int(frames.length), random.int(frames.length)];
  const frame = frames[i];
  const { body } = frame;
  const word = 8 * random.int(Math.min(body.length, 192) >> 3);
  const setWord = (value) =>
    body.length >= 8 && body.writeBigUInt64LE(BigInt.asUintN(64, value), word);
  random.pick([
    () => body[random.int(Math.min(body.length, 192))] ^= 1 << random.int(8),
    () => setWord(random.pick(EXTREMES)),
    () => body.length >= 8 && setWord(body.readBigUInt64LE(word) + BigInt(random.int(41) - 20)),
    () => frames[j].body.length >= word + 8 && setWord(frames[j].body.readBigUInt64LE(word)),
    () => frame.type = random.pick([random.int(10), 0x8000_0001, 0x1000_0001, random.int(2 ** 32)]),
    () => frames.splice(i, 1 + random.int(Math.min(20, frames.length - 1))),
    () => frames.splice(j, 0, { ...frame, body: Buffer.from(body) }),
    () => [frames[i], frames[j]] = [frames[j], frame],
    () => {
      const size = random.pick([0, 63, 64, 65, 16448, 16449, 65600, 65601, random.int(400)]);
      frame.body = Buffer.concat([body], size);
    },
    () => {
      const entry = random.pick(
        frames.filter((one) => one.body.length > 80 && isRecord(one, 0x11)),
      );
      if (entry) rename(entry, random.pick(NAMES));
    },
    () => body.length >= At.data && body.writeUInt16LE(random.int(0x19), At.recordType),
  ])();
  if (frame.type === Type.REC && frame.body.length >= At.data && random.chance(0.9)) reseal(frame);
}

/** Whether the work ended well. Only a foreseen error may end it otherwise. */
async function survives(work, seed) {
  try {
    await work;
    return true;
  } catch (error) {
    assert.ok(error instanceof HammerfsError, `seed ${seed}: ${error.stack}`);
    return false;
  }
}

/**
 * The memory still in use after a full collection. The process's peak says little here: each stream
 * gets a volume of its own, and V8 lets hundreds of megabytes of their dead buffers gather before it
 * collects them.
 */
async function liveBytes() {
  setFlagsFromString("--expose-gc");
  const collect = runInNewContext("gc");
  // Buffers are released by another thread, some time after the collection that found them dead.
  for (let i = 0; i < 3; i++) await new Promise((resolve) => setTimeout(resolve, 30, collect()));
  const { heapUsed, external } = Deno.memoryUsage();
  return heapUsed + external;
}

Deno.test("no stream crashes a slave, changes its past or touches another PFS", async () => {
  const master = Site.create();
  const base = master.newSlave({ size: 256 << 20 });
  new Site(base.volume, 1).write("neighbour", "left alone");
  const work = new Workload(master.fs, 7, { maxSize: 3000 }).run(40);
  const idle = master.fs.create(1, "idle", { type: "directory" });
  for (let i = 0; i < 100; i++) master.fs.create(idle, `${i}`, { type: "fifo" });
  master.snapshot();
  await mirrorCopy(master, base);
  const [past, since] = [base.tree(), base.status.syncEndTid];
  const neighbour = new Site(base.volume, 1).tree();
  work.run(15);
  master.snapshot();
  finish(master.admin.prune(master.pfs));
  work.run(10);
  const streams = [
    await streamOf(master, { beginTid: since + 1n }),
    await streamOf(master, { beginTid: since + 1n, splitBytes: 1000 }),
    await streamOf(master),
  ];
  assert.ok(framesOf(streams[0]).some(({ type }) => type === Type.SKIP));

  let accepted = 0;
  const liveBefore = await liveBytes();
  for (let seed = 0; seed < RUNS; seed++) {
    const random = seeded(seed);
    const frames = framesOf(random.pick(streams));
    for (let n = 1 + random.int(3); n > 0 && frames.length > 1; n--) mutate(frames, random);
    const bytes = encode(frames);
    if (random.chance(0.05)) bytes.set(random.bytes(4), random.int(bytes.length - 4));
    await survives(Array.fromAsync(mirrorDump(ReadableStream.from([bytes]))), seed);

    const slave = new Site(openVolume([base.device.clone()]), base.pfs);
    if (await survives(feed(slave, bytes), seed)) accepted++;
    assert.deepEqual(slave.tree(since), past, `seed ${seed}`);
    assert.deepEqual(new Site(slave.volume, 1).tree(), neighbour, `seed ${seed}`);
    if (seed % 16 !== 0) continue;
    // Whatever was taken in, going back and mirroring again puts it right.
    slave.admin.updatePfs(slave.pfs, { syncEndTid: 1n });
    await mirrorCopy(master, slave);
    assertMirrors(slave, master, `seed ${seed}`);
    slave.assertSound(`seed ${seed}`);
  }
  assert.ok(accepted > RUNS / 20 && accepted < RUNS * 0.8, `${accepted} accepted`);
  const kept = await liveBytes() - liveBefore;
  assert.ok(kept < 16 << 20, `${RUNS} streams left ${kept} bytes in use`);
});
