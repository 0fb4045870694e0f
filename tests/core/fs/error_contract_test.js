/** The errors that a program can count on, which are the same on both formats. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { isErrorCode } from "../../../core/fs/errors.ts";
import { MiB } from "../../../core/base/size.ts";
import {
  DeviceError,
  FsError,
  openVolume,
  planRepair,
  readDisk,
  SparseDevice,
} from "../../../mod.ts";
import { FORMATS } from "../../support/formats.js";
import { seeded } from "../../support/random.js";

const CONTENT = seeded(1).bytes(200_000);

/** A program's own device, which throws `fault.error` from the calls that `fault.on` names. */
function ownDevice(disk) {
  const device = { name: "own", size: disk.size, readOnly: false, changes: 0, closes: 0 };
  for (const call of ["read", "write", "zero", "flush", "resize", "close"]) {
    device[call] = (...args) => {
      if (call === "close") device.closes++;
      else if (call !== "read") device.changes++;
      if (device.fault?.on.includes(call)) throw device.fault.error;
      if (call !== "close") disk[call](...args);
    };
  }
  return device;
}

const THROWN = [new RangeError("own trouble"), new FsError("ENOSPC"), "a string", null];

function assertDeviceError(call, cause) {
  assert.throws(call, (error) => {
    assert(error instanceof DeviceError, `${error} escaped`);
    assert.equal(error.code, "EIO");
    assert.equal(error.cause, cause);
    return true;
  });
}

/** Every call that changes something. `file` has one name, "file", and "dir" is empty. */
function changesOf(volume, fs, file) {
  return {
    create: () => fs.create(fs.root, "new", { type: "file" }),
    link: () => fs.link(file, fs.root, "new"),
    unlink: () => fs.unlink(fs.root, "file"),
    rmdir: () => fs.rmdir(fs.root, "dir"),
    rename: () => fs.rename(fs.root, "file", fs.root, "new"),
    write: () => fs.write(file, 0, CONTENT),
    truncate: () => fs.truncate(file, 1),
    setAttributes: () => fs.setAttributes(file, { mode: 0o600 }),
    snapshot: () => volume.snapshot("DATA", "snap"),
    cleanup: () => volume.cleanup(),
    grow: () => volume.grow(),
  };
}

function commitsOf(volume, fs, file) {
  return {
    "volume.commit": () => volume.commit(),
    "fs.commit": () => fs.commit(),
    fsync: () => fs.fsync(file),
  };
}

function assertEachThrows(calls, expected) {
  for (const [name, call] of Object.entries(calls)) assert.throws(call, expected, name);
}

for (const { test, createVolume } of FORMATS) {
  let sample;
  const newDisk = () => {
    if (sample) return sample.clone();
    const volume = createVolume([sample = new SparseDevice(128 * MiB)]);
    const fs = volume.mount();
    fs.write(fs.create(fs.root, "file", { type: "file" }), 0, CONTENT);
    fs.create(fs.root, "dir", { type: "directory" });
    fs.create(fs.root, "link", { type: "symlink", target: "file" });
    volume.close();
    return sample.clone();
  };
  const opened = (options) => {
    const disk = newDisk();
    const device = ownDevice(disk);
    const volume = openVolume([device], options);
    const fs = volume.mount();
    return { disk, device, volume, fs, file: fs.lookup(fs.root, "file").ino };
  };

  test("whatever a device throws reaches the program as a DeviceError", () => {
    for (const error of THROWN) {
      const failing = (...on) => Object.assign(ownDevice(newDisk()), { fault: { on, error } });
      assertDeviceError(() => openVolume([failing("read")]), error);
      assertDeviceError(() => openVolume([failing("read")], { readOnly: true }), error);
      assertDeviceError(() => planRepair([failing("read")]), error);
      assertDeviceError(() => createVolume([failing("write", "zero")]).commit(), error);
      assertDeviceError(() => createVolume([failing("flush")]).commit(), error);
      assertDeviceError(() => openVolume([failing("close")]).close(), error);
      assert.match(readDisk(failing("read")).warnings[0], /^own: /);
      for (const call of ["read", "write", "flush"]) {
        const { device, volume, fs, file } = opened();
        device.fault = { on: [call], error };
        assertDeviceError(() => {
          fs.read(file, 0, new Uint8Array(CONTENT.length));
          fs.write(file, 1, CONTENT);
          volume.commit();
        }, error);
      }
    }
  });

  for (const call of ["read", "write", "flush"]) {
    test(`after a failed ${call}, nothing is written until it is reopened`, () => {
      const { disk, device, volume, fs, file } = opened();
      device.fault = { on: [call], error: THROWN[0] };
      const bytes = new Uint8Array(CONTENT.length);
      assert.throws(() => {
        fs.read(file, 0, bytes);
        fs.setAttributes(file, { uid: 7 });
        volume.commit();
      }, DeviceError);
      device.fault = undefined;
      device.changes = 0;
      const stopped = { name: "DeviceError", message: /writing has stopped.*own trouble/ };
      assertEachThrows({ ...changesOf(volume, fs, file), ...commitsOf(volume, fs, file) }, stopped);
      assert.throws(() => volume.fork([disk.clone()]), stopped);
      fs.read(file, 0, bytes.fill(0));
      assert.deepEqual(bytes, CONTENT);
      assert.equal(volume.check().errors, 0);
      assert.throws(() => volume.close(), stopped);
      assert.deepEqual([device.changes, device.closes], [0, 1]);
      assert.throws(() => fs.stat(file), { code: "EBADF" });

      const again = openVolume([disk]);
      again.mount().write(file, 0, CONTENT);
      assert.deepEqual(again.check().problems, []);
    });
  }

  test("a reader goes on after a failed read, and is refused changes as read-only", () => {
    const { device, volume, fs, file } = opened({ readOnly: true });
    const bytes = new Uint8Array(CONTENT.length);
    device.fault = { on: ["read"], error: THROWN[0] };
    assert.throws(() => fs.read(file, 0, bytes), DeviceError);
    device.fault = undefined;
    fs.read(file, 0, bytes);
    assert.deepEqual(bytes, CONTENT);
    assertEachThrows(changesOf(volume, fs, file), { code: "EROFS" });
    volume.close();
    assert.equal(device.changes, 0);
  });

  for (const [end, readOnly] of [["close", false], ["abandon", false], ["close", true]]) {
    test(`after ${end}${readOnly ? " of a reader" : ""}, every call is EBADF`, () => {
      const { disk, device, volume, fs, file } = opened({ readOnly });
      const link = fs.lookup(fs.root, "link").ino;
      const reads = {
        stat: () => fs.stat(file),
        lookup: () => fs.lookup(fs.root, "file"),
        readdir: () => [...fs.readdir(fs.root)],
        read: () => fs.read(file, 0, new Uint8Array(10)),
        extents: () => fs.extents(file),
        readlink: () => fs.readlink(link),
        statfs: () => fs.statfs(),
        changedInodes: () => fs.changedInodes(fs),
        info: () => volume.info(),
        mount: () => volume.mount(),
        check: () => volume.check(),
        fork: () => volume.fork([disk.clone()]),
      };
      // What is cached must not answer either.
      for (const read of Object.values(reads)) read();
      fs.retain(file);
      volume[end]();
      const calls = { ...reads, ...changesOf(volume, fs, file), ...commitsOf(volume, fs, file) };
      assertEachThrows(calls, { name: "FsError", code: "EBADF" });
      fs.release(file);
      volume.close();
      volume.abandon();
      assert.equal(device.closes, 1);
    });
  }

  test("check reads the medium afresh, wherever the damage is", () => {
    const { disk, volume, fs, file } = opened();
    fs.write(file, 0, Uint8Array.of(1));
    assert(volume.check().clean);
    const seen = [];
    const read = disk.read.bind(disk);
    disk.read = (offset, into) => (seen.push([offset, into.length]), read(offset, into));
    assert(volume.check().clean);
    disk.read = read;
    const fresh = ownDevice(disk.clone());
    const wanted = [];
    const reader = openVolume([fresh], { readOnly: true });
    const readFresh = fresh.read;
    fresh.read = (offset, into) => (wanted.push([offset, into.length]), readFresh(offset, into));
    reader.check();
    assert.deepEqual(seen, wanted);

    // The name is in a directory's block, which the writer has read and written.
    const bytes = new Uint8Array(MiB);
    for (const { offset, length } of [...disk.extents()]) {
      for (let at = offset; at < offset + length; at += MiB) {
        const piece = bytes.subarray(0, Math.min(MiB, offset + length - at));
        disk.read(at, piece);
        const found = Buffer.from(piece.buffer, 0, piece.length).indexOf("link");
        if (found >= 0) disk.write(at + found, Uint8Array.of(0x4c));
      }
    }
    assert.equal(volume.check().clean, false);
  });

  test("a name that is too long is refused as that, and not as missing", () => {
    const { fs } = opened();
    for (const call of ["lookup", "unlink", "rmdir"]) {
      assert.throws(() => fs[call](fs.root, "x".repeat(300)), { code: "ENAMETOOLONG" });
    }
  });

  test("a property that every object has is no file type", () => {
    const { volume, fs } = opened();
    for (const type of ["toString", "constructor", "__proto__"]) {
      assert.throws(() => fs.create(fs.root, "new", { type }), { code: "EINVAL" });
    }
    assert.deepEqual(volume.check().problems, []);
  });
}

Deno.test("a property that every object has is no error code", () => {
  assert.deepEqual(["EIO", "toString", "constructor", "__proto__"].filter(isErrorCode), ["EIO"]);
});
