/** Images to damage, a sink that keeps what a rescue gives it, and the truth to hold that against. */
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { Page } from "../../../core/codec/struct.ts";
import { ForwardingDevice } from "../../../core/device/device.ts";
import { DeviceError } from "../../../core/fs/errors.ts";
import { createVolume } from "../../../core/formats.ts";
import * as hammer from "../../../core/hammer/ondisk/layout.ts";
import { assemble as assembleHammer } from "../../../core/hammer/ondisk/media.ts";
import { readBlock, readChildren } from "../../../core/hammer2/ondisk/block.ts";
import { slotCount } from "../../../core/hammer2/ondisk/header.ts";
import * as hammer2 from "../../../core/hammer2/ondisk/layout.ts";
import { assemble } from "../../../core/hammer2/ondisk/media.ts";
import { superRootOf } from "../../../core/hammer2/engine/transaction.ts";
import { decodeName, isPlainName, joinPath, splitPath } from "../../../core/fs/names.ts";
import { rescue } from "../../../core/rescue/rescue.ts";
import { MiB } from "../../../core/base/size.ts";
import { finish } from "../../../core/base/steps.ts";
import { seeded } from "../../support/random.js";
import { readAll } from "../../support/workload.js";

export const FORMATS = ["hammer2", "hammer"];
export const SOAK = Boolean(Deno.env.get("HAMMERFS_SOAK"));

/** A new file system whose clock ticks with each reading, so that runs repeat. */
export function newImage(type, { sizes = [256 * MiB], ...options } = {}) {
  let now = 1.7e15;
  const devices = sizes.map((size) => new SparseDevice(size));
  const volume = createVolume(devices, { type, clock: () => now += 1000, ...options });
  return { type, devices, device: devices[0], volume, fs: volume.mount([options.label].flat()[0]) };
}

export function put(fs, directory, name, content, attributes = {}) {
  const ino = fs.create(directory, name, { type: "file", ...attributes });
  fs.write(ino, 0, typeof content === "string" ? new TextEncoder().encode(content) : content);
  return ino;
}

export function mkdir(fs, directory, name) {
  return fs.create(directory, name, { type: "directory" });
}

/** Small files in nested directories, with some links, long names and larger files among them. */
export function fillTree(fs, count, seed = 1) {
  const random = seeded(seed);
  const directories = [fs.root];
  for (let i = 0; i < count; i++) {
    const directory = i < 12 ? fs.root : random.pick(directories);
    const name = `s${seed}-${i}.h`.padEnd(random.chance(0.02) ? 100 : 0, "x");
    const attributes = { mode: 0o600 + random.int(0o100), uid: random.int(9), gid: random.int(9) };
    const roll = random.int(100);
    if (roll < 5) {
      directories.push(fs.create(directory, name, { type: "directory", ...attributes }));
    } else if (roll < 8) {
      fs.create(directory, name, { type: "symlink", target: name.repeat(1 + random.int(5)) });
    } else {
      const size = 1 + random.int(i % 100 === 50 ? 400_000 : random.pick([500, 5000, 20_000]));
      const ino = put(fs, directory, name, random.bytes(size), attributes);
      if (roll < 10) fs.link(ino, random.pick(directories), `${name}.link`);
    }
  }
}

function line(type, { mode, uid, gid, mtimeUs }, content) {
  const digest = createHash("sha1").update(content).digest("hex");
  return `${type} ${mode?.toString(8)} ${uid}:${gid} ${mtimeUs} ${content.length} ${digest}`;
}

/** For each path below the root, its inode number and a line that says all about it. */
export function truthOf(fs, directory = fs.root, path = "", truth = new Map()) {
  for (const { name, ino, type } of fs.readdir(directory)) {
    const content = type === "file" ? readAll(fs, ino) : type === "symlink" ? fs.readlink(ino) : "";
    truth.set(joinPath(path, name), { ino, type, line: line(type, fs.stat(ino), content) });
    if (type === "directory") truthOf(fs, ino, joinPath(path, name), truth);
  }
  return truth;
}

/** Insists on what the host's sink relies on: safe, new names, below directories that were made. */
export class MemorySink {
  files = new Map();
  #last;

  accept(event) {
    if (event.kind === "chunk") {
      assert.ok(
        event.offset >= this.#last.end && event.offset + event.bytes.length <= this.#last.size,
      );
      this.#last.end = event.offset + event.bytes.length;
      return void this.#last.bytes?.set(event.bytes, event.offset);
    }
    assert.equal(this.#last, undefined, "the last entry was not settled");
    if (event.type === "directory") return this.#add(event.path, event);
    const bytes = event.size <= 64 * MiB ? new Uint8Array(event.size) : undefined;
    this.#last = event.linkTo === undefined
      ? { ...event, bytes, end: 0 }
      : this.files.get(event.linkTo);
    assert.ok(this.#last, event.linkTo);
  }

  settle(path) {
    this.#add(path, this.#last);
    this.#last = undefined;
  }

  finish() {}

  lineOf(path) {
    const file = this.files.get(path);
    return file && line(file.type, file.attributes, file.target ?? file.bytes ?? "");
  }

  text(path) {
    return this.files.get(path) && decodeName(this.files.get(path).bytes);
  }

  get paths() {
    return [...this.files.keys()].filter((path) => path !== "").sort();
  }

  #add(path, file) {
    const [parent] = splitPath(path);
    assert.ok(path === "" || path.split("/").every(isPlainName), path);
    assert.ok(parent === "" || this.files.get(parent)?.type === "directory", path);
    assert.ok(!this.files.has(path), path);
    this.files.set(path, file);
  }
}

/** Fails the test at any write, and fails the reads that touch `bad` extents. */
export class Source extends ForwardingDevice {
  failures = 0;

  constructor(inner, bad = []) {
    super(inner);
    this.bad = bad;
  }

  extents() {
    return this.inner.extents();
  }

  read(offset, into) {
    if (
      this.bad.some((bad) => bad.offset < offset + into.length && offset < bad.offset + bad.length)
    ) {
      this.failures++;
      throw new DeviceError("cannot read memory: i/o error");
    }
    super.read(offset, into);
  }

  write() {
    assert.fail("a rescue wrote to its source");
  }
  zero = this.write;
  resize = this.write;
}

export function rescued(devices, options) {
  const sink = new MemorySink();
  const sources = [devices].flat().map((one) => one instanceof Source ? one : new Source(one));
  return { sink, report: finish(rescue(sources, sink, options)) };
}

export function assertSame(sink, truth, top = "", context = "") {
  const prefix = top && `${top}/`;
  const found = sink.paths.filter((path) => path.startsWith(prefix))
    .map((path) => [path.slice(prefix.length), sink.lineOf(path)]);
  const expected = [...truth].map(([path, { line }]) => [path, line]);
  assert.deepEqual(Object.fromEntries(found), Object.fromEntries(expected), context);
}

/**
 * Where things lie on a sound image of one volume: its headers, its roots, the blocks that are
 * nobody's own, and by inode the blocks that hold the inode, its data and the way from one to the other.
 */
export function mapOf({ type, device }, pfs = "DATA") {
  const map = { headers: [], roots: [], shared: [], inodes: new Map(), own: new Map() };
  const own = (ino, extent) => map.own.set(ino, [...map.own.get(ino) ?? [], extent]);
  (type === "hammer2" ? mapHammer2 : mapHammer)(device, map, own, pfs);
  return map;
}

function mapHammer2(device, map, own, pfs) {
  const { BlockType, Inode, HEADER_SPACING, BLOCK_BYTES } = hammer2;
  const { media, best } = assemble([device]);
  const extentOf = (ref) => ({ offset: ref.offset, length: ref.blockBytes, ref });
  for (let slot = 0; slot < slotCount(device.size); slot++) {
    map.headers.push({ offset: slot * HEADER_SPACING, length: BLOCK_BYTES });
  }
  const walk = (parent, ino) => {
    for (const ref of readChildren(media, parent)) {
      const owner = ref.type === BlockType.inode ? ref.key : ino;
      if (ref.type === BlockType.inode) map.inodes.set(owner, extentOf(ref));
      if (owner && ref.radix) own(owner, extentOf(ref));
      else if (ref.radix) map.shared.push(extentOf(ref));
      if (ref.type <= BlockType.indirect) walk(ref, owner);
    }
  };
  const findRoots = (parent) => {
    for (const ref of readChildren(media, parent)) {
      if (ref.type === BlockType.indirect) findRoots(ref);
      else if (decodeName(new Inode(new Page(readBlock(media, ref))).nameBytes) === pfs) {
        map.roots.push(extentOf(ref));
        walk(ref);
      }
    }
  };
  map.roots.push(extentOf(superRootOf(best.header)));
  findRoots(superRootOf(best.header));
}

/** Inodes go by object id. `shared` has each node, with the node itself. */
function mapHammer(device, map, own) {
  const { Node, NODE_BYTES, NodeType, RecordType, offsetInVolume } = hammer;
  const media = assembleHammer([device]);
  const start = media.header.vol_buf_beg;
  map.headers.push({ offset: 0, length: start });
  const walk = (offset) => {
    const node = new Node(media.readAt(offset, NODE_BYTES));
    const extent = { offset: start + offsetInVolume(offset), length: NODE_BYTES, node };
    (offset === media.header.vol0_btree_root ? map.roots : map.shared).push(extent);
    for (let at = 0; at < node.count; at++) {
      const record = node.element(at);
      if (node.type === NodeType.INTERNAL) walk(record.subtree_offset);
      else if (record.delete_tid === 0n && record.localization >>> 16 === 0) {
        const data = {
          offset: start + offsetInVolume(record.data_offset),
          length: record.data_len,
        };
        if (record.rec_type === RecordType.INODE) map.inodes.set(Number(record.obj_id), data);
        own(Number(record.obj_id), extent);
        own(Number(record.obj_id), { ...data, record });
      }
    }
  };
  walk(media.header.vol0_btree_root);
}

export function zeroed(device, extents) {
  const copy = device.clone();
  for (const { offset, length } of extents) copy.zero(offset, length);
  return copy;
}
