/** HAMMER2's cleanup in steps, with changes between them. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { createVolume } from "../../../core/formats.ts";
import { MiB } from "../../../core/base/size.ts";

const SIZES = [600, 3000, 9000, 70_000];

function workload(size) {
  const volume = createVolume([new SparseDevice(size)]);
  const fs = volume.mount();
  const files = new Map();
  const orphans = new Map();
  let serial = 0;
  function change() {
    const name = `f${++serial * 7 % 60}`;
    const old = fs.lookup(fs.root, name);
    if (old && serial % 23 === 0) {
      fs.retain(old.ino);
      orphans.set(old.ino, files.get(name));
    }
    if (old) fs.unlink(fs.root, name);
    // Few contents, so that new files are often equal to dead ones.
    const outputLength = SIZES[serial % SIZES.length];
    const bytes = createHash("shake128", { outputLength }).update(`${serial % 97}`).digest();
    fs.write(fs.create(fs.root, name, { type: "file" }), 0, bytes);
    files.set(name, bytes);
    if (serial % 5 === 0) volume.commit();
  }
  function verify() {
    const linked = [...files].map(([name, bytes]) => [fs.lookup(fs.root, name).ino, bytes]);
    for (const [ino, bytes] of [...linked, ...orphans]) {
      const found = Buffer.alloc(bytes.length);
      fs.read(ino, 0, found);
      assert.ok(found.equals(bytes), `inode ${ino}`);
    }
    assert.deepEqual(volume.check().problems.filter(({ severity }) => severity === "error"), []);
  }
  for (let i = 0; i < 200; i++) change();
  return { volume, change, verify };
}

Deno.test("a cleanup in steps keeps whatever is written between them", () => {
  const { volume, change, verify } = workload(3072 * MiB);
  for (let round = 0; round < 3; round++) {
    const steps = volume.cleanupSteps();
    let step;
    let count = 0;
    for (; !(step = steps.next()).done; count++) change();
    assert.ok(count > 60 && step.value.freedBytes > 0);
    verify();
    for (let i = 0; i < 50; i++) change();
    verify();
  }
});

Deno.test("a cleanup in steps gives way to one that cannot wait, and can be given up", () => {
  const { volume, change, verify } = workload(64 * MiB);
  const dropped = volume.cleanupSteps();
  dropped.next();
  assert.throws(() => volume.cleanupSteps().next(), { code: "EBUSY" });
  dropped.return();

  const overtaken = volume.cleanupSteps();
  overtaken.next();
  change();
  const report = volume.cleanup();
  for (let i = 0; i < 50; i++) change();
  assert.deepEqual(overtaken.next(), { done: true, value: report });
  verify();
});
