/** What `BlockDevice` promises, asked of every backend and every wrapper. */
import assert from "node:assert/strict";
import { BufferedDevice } from "../../../core/device/buffered_device.ts";
import { FileDevice } from "../../../backends/devices/file.ts";
import { MemoryDevice } from "../../../backends/devices/memory.ts";
import { openDevice } from "../../../backends/devices/open_device.ts";
import { RawDevice } from "../../../backends/devices/raw.ts";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { SparseDirectoryDevice } from "../../../backends/devices/sparse_directory.ts";
import { ClusteredDevice } from "../../../core/device/clustered_device.ts";
import { ForwardingDevice } from "../../../core/device/device.ts";
import { ErasingDevice } from "../../../core/disk/erase.ts";
import { SolePartition } from "../../../core/disk/new_disk.ts";
import { PartitionDevice } from "../../../core/disk/partition_device.ts";
import { FaultDevice } from "../../../core/device/fault_device.ts";
import { OverlayDevice, TeeDevice } from "../../../core/device/overlay_device.ts";
import { FailingDevice } from "../../../core/rescue/failing_device.ts";
import { MiB } from "../../../core/base/size.ts";
import { WatchedDevice } from "../../../core/device/watched_device.ts";
import { seeded } from "../../support/random.js";
import { assertBytes, readBytes, root, run, sh, testHosts } from "../support.js";

const SIZE = 11 * MiB;
const refused = { name: "DeviceError" };

/** The extents are in order and within the device, and all that they leave out is zeros. */
function assertExtents(device, model, context) {
  const covered = new Uint8Array(model.length);
  let end = 0;
  for (const { offset, length } of device.extents()) {
    assert(offset >= end && length > 0 && offset + length <= model.length, context);
    covered.set(model.subarray(offset, end = offset + length), offset);
  }
  assertBytes(covered, model, `the extents ${context}`);
}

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
    if (device.extents && [3, 10, 40, 499].includes(step)) {
      assertExtents(device, model, `at step ${step}`);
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
};
for (const [name, make] of Object.entries(IN_MEMORY)) {
  Deno.test(`${name} honours the contract`, () => honoursContract(make()));
}

/** Each wraps a device, to which it adds `margin` bytes that it does not show. */
const WRAPPERS = {
  ForwardingDevice: { wrap: (inner) => new ForwardingDevice(inner) },
  BufferedDevice: { wrap: (inner) => new BufferedDevice(inner) },
  FaultDevice: { wrap: (inner) => new FaultDevice(inner) },
  ClusteredDevice: { wrap: (inner) => new ClusteredDevice(inner) },
  WatchedDevice: { wrap: (inner) => new WatchedDevice(inner) },
  ErasingDevice: { wrap: (inner) => new ErasingDevice(inner) },
  SolePartition: { wrap: (inner) => new SolePartition(inner), margin: 2 * MiB },
  PartitionDevice: {
    wrap: (inner) => new PartitionDevice(inner, { offset: 4096, length: SIZE }),
    margin: MiB,
    fixed: true,
  },
};

function sparseDisk(size) {
  return Object.assign(new SparseDevice(size), { sectorSize: 4096 });
}

function assertShowsItsMedium(device) {
  assert.equal(device.sectorSize, 4096);
  const shown = [...device.extents()].reduce((sum, { length }) => sum + length, 0);
  assert(shown > 0 && shown < MiB, `its extents have ${shown} bytes`);
  assertExtents(device, readBytes(device), "after one write");
}

for (const [name, { wrap, margin = 0, fixed }] of Object.entries(WRAPPERS)) {
  Deno.test(`${name} honours the contract`, () => {
    honoursContract(wrap(sparseDisk(SIZE + margin)), { fixed });
  });

  Deno.test(`${name} keeps the extents, sector size and identity of what it wraps`, () => {
    const device = wrap(sparseDisk(SIZE + margin));
    device.write(5 * MiB, Uint8Array.of(1));
    assertShowsItsMedium(device);
    const refuseIfInUse = () => assert.fail("in use");
    const used = wrap(Object.assign(sparseDisk(SIZE + margin), { identity: "a", refuseIfInUse }));
    assert.match(used.identity, margin ? /^a\/\d+$/ : /^a$/);
    assert.throws(() => used.refuseIfInUse(), /in use/);
    const plain = wrap(new MemoryDevice(SIZE + margin));
    assert.equal(plain.sectorSize, undefined);
    assert.deepEqual([...plain.extents()], [{ offset: 0, length: SIZE }]);
  });
}

Deno.test("the wrappers of recovery and forks show their own writes in their extents", () => {
  const [under, copy] = [sparseDisk(SIZE), sparseDisk(SIZE)];
  for (const device of [new OverlayDevice(under), new TeeDevice(under, copy)]) {
    device.write(5 * MiB, Uint8Array.of(1));
    assertShowsItsMedium(device);
  }
});

Deno.test("the wrapper of a rescue honours the contract of a read-only device", () => {
  const under = sparseDisk(SIZE);
  under.write(5 * MiB - 3, seeded(2).bytes(70_000));
  const device = new FailingDevice(under);
  assertBytes(readBytes(device), readBytes(under));
  assertShowsItsMedium(device);
  const two = new Uint8Array(2);
  for (const offset of [-1, NaN, SIZE - 1, 2 ** 60]) {
    assert.throws(() => device.read(offset, two), refused);
  }
  assert.throws(() => device.write(0, two), /read-only/);
  assert.throws(() => device.zero(0, 2), /read-only/);
  assert.throws(() => device.resize(0), /read-only/);
});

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
