/** Masters and slaves in memory, and a reader and writer of frames that shares no code with ours. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { crc32 } from "node:zlib";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { createVolume } from "../../../core/formats.ts";
import { administer } from "../../../core/hammer/admin/admin.ts";
import { hex64 } from "../../../core/hammer/ondisk/layout.ts";
import { mirrorRead, mirrorWrite } from "../../../core/hammer/mirror/streams.ts";
import { numberedName } from "../../../core/hammer/engine/pfs.ts";
import { MiB } from "../../../core/base/size.ts";
import { treeOf } from "../../support/workload.js";

export const SOAK = Boolean(Deno.env.get("HAMMERFS_SOAK"));
export const Type = { REC: 1, PFSD: 2, UPDATE: 3, SYNC: 4, SKIP: 5, PASS: 6, TERM: 7, IDLE: 8 };

/** One PFS of a volume. It is a `MirrorEnd`. */
export class Site {
  constructor(volume, pfs, device) {
    Object.assign(this, { volume, pfs, device, admin: administer(volume) });
  }

  /** `before` PFSs come first, so that the two ends of a mirror have different ids. */
  static create({ version = 7, size = 512 * MiB, before = 0, ...settings } = {}) {
    const device = new SparseDevice(size);
    const volume = createVolume([device], { type: "hammer", version, undoSize: "8m" });
    const admin = administer(volume);
    for (let i = 0; i < before; i++) admin.createPfs();
    return new Site(volume, admin.createPfs(settings).id, device);
  }

  newSlave(options = {}) {
    return Site.create({ before: 1, ...options, slave: true, sharedUuid: this.status.sharedUuid });
  }

  get status() {
    return this.admin.pfsStatus(this.pfs);
  }

  get fs() {
    return this.volume.mount(numberedName(this.pfs));
  }

  get snapshots() {
    return this.admin.listSnapshots(this.pfs);
  }

  snapshot(note) {
    return this.admin.takeSnapshot(this.pfs, { note }).tid;
  }

  /** What it shows now, or as of a TID. Undefined before it has a root. */
  tree(tid) {
    const fs = this.volume.mount();
    const name = `@@${tid ? hex64(tid) : -1}:${`${this.pfs}`.padStart(5, "0")}`;
    const root = fs.lookup(fs.root, name);
    return root && treeOf(fs, root.ino);
  }

  write(name, content) {
    const { fs } = this;
    const ino = fs.lookup(fs.root, name)?.ino ?? fs.create(fs.root, name, { type: "file" });
    fs.truncate(ino, 0);
    fs.write(ino, 0, Buffer.from(content));
    this.volume.commit();
  }

  /** Not even a warning, which is all that a slave's missing inode or name gets. */
  assertSound(context) {
    assert.deepEqual(this.volume.check().problems, [], context);
  }
}

export function assertMirrors(slave, master, context = "") {
  assert.deepEqual(slave.tree(), master.tree(), `${context} the present`);
  assert.deepEqual(slave.snapshots, master.snapshots, context);
  for (const { tid } of master.snapshots) {
    assert.deepEqual(slave.tree(tid), master.tree(tid), `${context} as of ${hex64(tid)}`);
  }
}

export async function streamOf(source, options) {
  return Buffer.concat(await Array.fromAsync(mirrorRead(source, options)));
}

export function feed(target, bytes, options) {
  return ReadableStream.from([bytes].flat()).pipeTo(mirrorWrite(target, options));
}

/** Copies of a stream's frames, as `{ type, body }`. It asserts that the framing is right. */
export function framesOf(bytes) {
  const stream = Buffer.from(bytes);
  const frames = [];
  for (let at = 0; at < stream.length;) {
    const size = stream.readUInt32LE(at + 8);
    assert.equal(stream.readUInt32LE(at), 0x4dd97272);
    assert.equal(stream.readUInt32LE(at + 4), crc32(stream.subarray(at + 8, at + size)));
    const body = Buffer.from(stream.subarray(at + 16, at + size));
    frames.push({ type: stream.readUInt32LE(at + 12), body });
    at += Math.ceil(size / 8) * 8;
    assert.ok(at <= stream.length);
  }
  return frames;
}

export function encode(frames) {
  return Buffer.concat(frames.map(({ type, body }) => {
    const size = 16 + body.length;
    const bytes = Buffer.alloc(Math.ceil(size / 8) * 8);
    bytes.writeUInt32LE(0x4dd97272, 0);
    bytes.writeUInt32LE(size, 8);
    bytes.writeUInt32LE(type, 12);
    bytes.set(body, 16);
    bytes.writeUInt32LE(crc32(bytes.subarray(8, size)), 4);
    return bytes;
  }));
}

/** Where the fields lie in the body of a REC or a PASS, and of a PFSD. */
export const At = {
  object: 0,
  key: 8,
  created: 16,
  deleted: 24,
  recordType: 32,
  length: 56,
  crc: 60,
  data: 64,
  beginTid: 16,
  endTid: 24,
};

export function isRecord({ type, body }, recordType) {
  return type === Type.REC && body.readUInt16LE(At.recordType) === recordType;
}

/** Makes a REC's length and CRC fit its data. */
export function reseal(frame) {
  const data = frame.body.subarray(At.data);
  frame.body.writeInt32LE(data.length, At.length);
  frame.body.writeUInt32LE(crc32(isRecord(frame, 1) ? data.subarray(0, 112) : data), At.crc);
}

/** Gives the REC of a directory entry another name. */
export function rename(frame, name) {
  frame.body = Buffer.concat([frame.body.subarray(0, At.data + 16), Buffer.from(name)]);
  reseal(frame);
}
