import assert from "node:assert/strict";
import { BufferedDevice } from "../../../core/device/buffered_device.ts";
import { MemoryDevice } from "../../../backends/devices/memory.ts";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { FaultDevice } from "../../../core/device/fault_device.ts";
import { KiB, MiB } from "../../../core/base/size.ts";
import { seeded } from "../../support/random.js";
import { assertBytes, readBytes } from "../support.js";

const filled = (length, byte) => new Uint8Array(length).fill(byte);

Deno.test("MemoryDevice works on given bytes in place, and refuses what no buffer holds", () => {
  const bytes = new Uint8Array(4);
  new MemoryDevice(bytes).write(1, Uint8Array.of(7));
  assert.deepEqual([...bytes], [0, 7, 0, 0]);
  assert.throws(() => new MemoryDevice(2 ** 50), /cannot hold 1 PiB; use a SparseDevice/);
});

Deno.test("SparseDevice holds only the chunks written, at any size", () => {
  const size = Number.MAX_SAFE_INTEGER;
  const device = new SparseDevice(MiB);
  device.write(65535, Uint8Array.of(1, 2));
  device.resize(size);
  device.write(2 ** 50, Uint8Array.of(3));
  device.write(size - 1, Uint8Array.of(4));
  assert.deepEqual([...device.extents()], [
    { offset: 0, length: 131072 },
    { offset: 2 ** 50, length: 65536 },
    { offset: size - 65535, length: 65535 },
  ]);
  assert.deepEqual([...readBytes(device, size - 2)], [0, 4]);
  device.zero(65536, size - 65536);
  assert.deepEqual([...device.extents()], [{ offset: 0, length: 65536 }]);
  assert.deepEqual([...readBytes(device, 65535, 2)], [1, 0]);
});

Deno.test("clones of a SparseDevice never see each other's changes", () => {
  const random = seeded(2);
  const size = 3 * MiB;
  const pairs = [[new SparseDevice(size), new Uint8Array(size)]];
  for (let step = 0; step < 600; step++) {
    const [device, model] = random.pick(pairs);
    const offset = random.int(size - 200_000);
    const length = random.int(200_000);
    if (step % 60 === 59) pairs.push([device.clone(), model.slice()]);
    else if (random.chance(0.3)) {
      device.zero(offset, length), model.fill(0, offset, offset + length);
    } else device.write(offset, filled(length, step)), model.fill(step, offset, offset + length);
  }
  for (const [device, model] of pairs) {
    device.close();
    assertBytes(readBytes(device.clone()), model);
  }
});

Deno.test("BufferedDevice merges streams with gaps, and leaves the gaps as they were", () => {
  const random = seeded(3);
  const model = random.bytes(32 * MiB);
  const inner = new FaultDevice(new MemoryDevice(model.slice()));
  const device = new BufferedDevice(inner);
  const streams = [0, 8 * MiB, 16 * MiB, 24 * MiB];
  for (let i = 0; i < 1200; i++) {
    const stream = random.int(4);
    const offset = streams[stream] + random.pick([0, 0, KiB, 3 * KiB]);
    const length = KiB << random.int(7);
    device.write(offset, filled(length, i));
    model.fill(i, offset, streams[stream] = offset + length);
  }
  assert.ok(inner.writes > 0, "memory is bounded");
  device.flush();
  assert.ok(inner.writes < 40 && inner.reads < 40, `${inner.writes} writes, ${inner.reads} reads`);
  assertBytes(readBytes(inner), model);
});

Deno.test("BufferedDevice without sync only drains", () => {
  const inner = new FaultDevice(new MemoryDevice(MiB));
  const device = new BufferedDevice(inner, { sync: false });
  device.write(0, Uint8Array.of(1));
  device.flush();
  assert.deepEqual([inner.writes, inner.flushes], [1, 0]);
});

Deno.test("after a lost write, BufferedDevice never reports a flush as done", () => {
  const device = new BufferedDevice(new FaultDevice(new MemoryDevice(MiB), { errorAt: 1 }));
  device.write(0, Uint8Array.of(1));
  assert.throws(() => device.flush(), /injected/);
  assert.throws(() => device.flush(), /injected/);
  assert.throws(() => device.write(0, Uint8Array.of(2)), /injected/);
  device.close();
});

/** The first byte of each sector after a cut: 1 was flushed, and 2 and then 3 were not. */
function survivors(seed) {
  const inner = new MemoryDevice(16 * KiB);
  const device = new FaultDevice(inner, { seed });
  device.write(0, filled(16 * KiB, 1));
  device.flush();
  device.write(0, filled(4 * KiB, 2));
  device.write(0, filled(4 * KiB, 3));
  device.zero(4 * KiB, 8 * KiB);
  device.cutPower();
  return Array.from({ length: 32 }, (_, i) => {
    const sector = inner.bytes.subarray(512 * i, 512 * (i + 1));
    assertBytes(sector, filled(512, sector[0]), "a sector is never torn");
    return sector[0];
  }).join("");
}

Deno.test("a power cut drops, reorders and tears what was not flushed, by its seed", () => {
  const outcomes = Array.from({ length: 200 }, (_, seed) => survivors(seed));
  for (const outcome of outcomes) assert.match(outcome, /^[123]{8}[01]{16}1{8}$/);
  for (const seen of [/^1{32}/, /^3{8}0{16}/, /^2{8}/, /^3+1+3/, /^.{8}0+1+0/]) {
    assert.ok(outcomes.some((outcome) => seen.test(outcome)), `${seen}`);
  }
  assert.deepEqual(outcomes, outcomes.map((_, seed) => survivors(seed)));
});

Deno.test("a power cut may undo an extension that was not flushed", () => {
  const sizes = Array.from({ length: 30 }, (_, seed) => {
    const inner = new SparseDevice(KiB);
    const device = new FaultDevice(inner, { seed });
    device.resize(2 ** 50);
    device.zero(0, 2 ** 50);
    device.cutPower();
    return inner.size;
  });
  assert.deepEqual(new Set(sizes), new Set([KiB, 2 ** 50]));
});

Deno.test("FaultDevice cuts the power at the nth write or flush, and then fails every call", () => {
  const inner = new MemoryDevice(KiB);
  const device = new FaultDevice(inner, { powerCutAt: 3 });
  const byte = Uint8Array.of(9);
  device.write(0, byte);
  readBytes(device);
  device.flush();
  assert.throws(() => device.write(600, byte), /lost power/);
  assert.deepEqual([device.reads, device.writes, device.flushes, device.powered], [1, 2, 1, false]);
  assert.throws(() => readBytes(device), /lost power/);
  assert.throws(() => device.zero(0, 1), /lost power/);
  assert.throws(() => device.resize(0), /lost power/);
  assert.throws(() => device.flush(), /lost power/);
  device.close();
  assert.equal(readBytes(inner)[0], 9);
});

Deno.test("FaultDevice fails the nth call of a kind, or a share of all", () => {
  const device = new FaultDevice(new MemoryDevice(KiB), { errorAt: 2, errorOn: ["flush"] });
  const failures = (count) =>
    Array.from({ length: count }).filter(() => {
      try {
        return !readBytes(device);
      } catch (error) {
        return error.code === "EIO";
      }
    }).length;
  assert.equal(failures(5), 0);
  device.flush();
  assert.throws(() => device.flush(), { code: "EIO" });
  device.flush();
  device.inject({ errorRate: 0.25, seed: 4 });
  assert.ok(Math.abs(failures(1000) - 250) < 50);
  device.inject({});
  assert.equal(failures(100), 0);
});
