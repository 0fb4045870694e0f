/** What `BlockDevice` promises, asked of every backend. */
import assert from "node:assert/strict";
import { BufferedDevice } from "../../backends/buffered.ts";
import { FileDevice } from "../../backends/file.ts";
import { MemoryDevice } from "../../backends/memory.ts";
import { openDevice } from "../../backends/open_device.ts";
import { RawDevice } from "../../backends/raw.ts";
import { SparseDevice } from "../../backends/sparse.ts";
import { SparseDirectoryDevice } from "../../backends/sparse_directory.ts";
import { FaultDevice } from "../../core/fault_device.ts";
import { MiB } from "../../core/size.ts";
import { seeded } from "../support/random.js";
import { assertBytes, readBytes, root, run, sh, testHosts } from "./support.js";

const SIZE = 11 * MiB;
const refused = { name: "DeviceError" };

/** `reopen(readOnly)` opens the same medium again, where it outlives the device. */
function honoursContract(device, { reopen, fixed = false } = {}) {
  const random = seeded(1);
  const noise = random.bytes(2 * MiB);
  let model = new Uint8Array(SIZE);
  assert.equal(device.size, SIZE);
  assert.equal(device.readOnly, false);
  assertBytes(readBytes(device), model, "a new device");

  for (let step = 0; step < 500; step++) {
    const unit = random.pick([1, 512, 65536, MiB]);
    const near = unit * random.int(model.length / unit) + random.pick([0, 0, -1, 1, 700]);
    const offset = Math.min(Math.max(near, 0), model.length);
    const wanted = random.pick([0, 1, 511, 1024, 4097, 65536, 70_000, 300_000, MiB + 1]);
    const length = Math.min(wanted, model.length - offset);
    const choice = random.int(100);
    if (choice < 55) {
      const bytes = noise.slice(step, step + length);
      device.write(offset, bytes);
      model.set(bytes, offset);
      bytes.fill(0x55); // The device must have kept no reference.
    } else if (choice < 68) {
      device.zero(offset, length);
      model.fill(0, offset, offset + length);
    } else if (choice < 70) device.flush();
    else if (choice < 72 && !fixed) {
      const resized = new Uint8Array(SIZE - 2 * MiB + random.int(4 * MiB));
      resized.set(model.subarray(0, resized.length));
      device.resize((model = resized).length);
    } else {
      const expected = model.subarray(offset, offset + length);
      assertBytes(readBytes(device, offset, length), expected, `step ${step}`);
    }
  }
  assertBytes(readBytes(device), model, "at the end");

  const two = new Uint8Array(2);
  for (const offset of [-1, 0.5, NaN, model.length - 1, 2 ** 60]) {
    assert.throws(() => device.read(offset, two), refused);
    assert.throws(() => device.write(offset, two), refused);
    assert.throws(() => device.zero(offset, 2), refused);
  }
  assert.throws(() => device.resize(fixed ? 2 * SIZE : -1), refused);
  assert.equal(device.size, model.length);

  device.write(5, Uint8Array.of(model[5] = 77));
  device.close();
  device.close();
  assert.throws(() => device.read(0, two), /closed/);
  assert.throws(() => device.flush(), /closed/);
  if (!reopen) return;

  const writer = reopen(false);
  assert.throws(() => reopen(false), { code: "EBUSY" });
  const reader = reopen(true);
  writer.close();
  reopen(false).close();
  assertBytes(readBytes(reader), model, "after reopening");
  assert.throws(() => reader.write(0, two), /read-only/);
  assert.throws(() => reader.zero(0, 2), /read-only/);
  assert.throws(() => reader.resize(0), /read-only/);
  reader.flush();
  reader.close();
}

const IN_MEMORY = {
  MemoryDevice: () => new MemoryDevice(SIZE),
  SparseDevice: () => new SparseDevice(SIZE),
  BufferedDevice: () => new BufferedDevice(new MemoryDevice(SIZE)),
  FaultDevice: () => new FaultDevice(new SparseDevice(SIZE)),
};
for (const [name, make] of Object.entries(IN_MEMORY)) {
  Deno.test(`${name} honours the contract`, () => honoursContract(make()));
}

for (const backend of [FileDevice, SparseDirectoryDevice]) {
  testHosts(`${backend.name} honours the contract`, (directory) => {
    const path = `${directory}/image`;
    const reopen = (readOnly) => backend.open(path, { readOnly });
    honoursContract(backend.create(path, SIZE), { reopen });
  });
}

testHosts("a staged file honours the contract", (directory) => {
  honoursContract(FileDevice.stage(`${directory}/image`, SIZE));
});

testHosts("what openDevice opens honours the contract", (directory) => {
  const path = `${directory}/image`;
  FileDevice.create(path, SIZE).close();
  honoursContract(openDevice(path), { reopen: (readOnly) => openDevice(path, { readOnly }) });
});

const loops = root && run("sh", ["-c", "losetup --find"]).code === 0;

function withLoop(directory, sectorSize, body) {
  const attach = `truncate -s ${SIZE} disk; losetup --find --show --sector-size ${sectorSize} disk`;
  const path = sh(directory, attach).trim();
  try {
    body(path);
  } finally {
    sh(directory, `losetup --detach ${path}`);
  }
}

for (const sectorSize of [512, 4096]) {
  testHosts(`RawDevice honours the contract with ${sectorSize}-byte sectors`, (directory) => {
    withLoop(directory, sectorSize, (path) => {
      const device = RawDevice.open(path);
      assert.equal(device.sectorSize, sectorSize);
      honoursContract(device, {
        fixed: true,
        reopen: (readOnly) => openDevice(path, { readOnly }),
      });
    });
  }, { only: "libc", ignore: !loops });
}

testHosts("RawDevice says what it needs", (directory) => {
  withLoop(directory, 512, (path) => {
    for (const readOnly of [true, false]) {
      assert.throws(() => RawDevice.open(path, { readOnly }), /block devices need Deno on Linux/);
    }
  });
}, { only: "portable", ignore: !loops });
