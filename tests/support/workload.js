/** Random edits through `FileSystem`, with a plain model of what they should leave. */
import assert from "node:assert/strict";
import { crc32 } from "node:zlib";
import { seeded } from "./random.js";

const EDGES = [0, 1, 511, 512, 513, 1024, 1025, 8192, 8193, 16384, 32769, 65535, 65536, 65537];

function describe({ type, mode, uid }, nlink, content) {
  return `${type} ${mode.toString(8)} ${uid} ${nlink} ${content.length} ${crc32(content)}`;
}

export function readAll(fs, ino) {
  const bytes = new Uint8Array(fs.stat(ino).size).fill(0xee);
  assert.equal(fs.read(ino, 0, bytes), bytes.length);
  return bytes;
}

/** Every path of a file system, with a line that describes what is there. */
export function treeOf(fs, directory = fs.root, path = "", tree = {}) {
  for (const { name, ino, type } of fs.readdir(directory)) {
    const stat = fs.stat(ino);
    assert.equal(stat.type, type);
    assert.equal(fs.lookup(directory, name)?.ino, ino);
    const content = type === "file" ? readAll(fs, ino) : type === "symlink" ? fs.readlink(ino) : "";
    tree[`${path}/${name}`] = describe(stat, stat.nlink, content);
    if (type === "directory") treeOf(fs, ino, `${path}/${name}`, tree);
  }
  return tree;
}

/** `check` only notes what a crash of DragonFly leaves, but our own writer must never leave it. */
export function assertClean(volume, context = "") {
  const report = volume.check();
  const isFault = (p) => p.severity === "error" || p.message.includes("a crash of DragonFly");
  assert.deepEqual(report.problems.filter(isFault), [], context);
  assert.ok(report.clean && report.inodes > 0);
  return report;
}

export class Workload {
  /** It edits only below `directory`, which must start empty. */
  constructor(fs, seed, { maxSize = 400_000, directory = fs.root } = {}) {
    this.fs = fs;
    this.random = seeded(seed);
    this.maxSize = maxSize;
    this.root = { ino: directory, type: "directory", entries: new Map() };
    this.directories = [this.root];
    this.serial = 0;
  }

  /** What `treeOf` should give. */
  expected(directory = this.root, path = "", tree = {}) {
    for (const [name, node] of directory.entries) {
      tree[`${path}/${name}`] = describe(node, node.nlink, node.content);
      if (node.entries) this.expected(node, `${path}/${name}`, tree);
    }
    return tree;
  }

  run(steps) {
    for (let i = 0; i < steps; i++) this.step();
    return this;
  }

  step() {
    const { fs, random } = this;
    const directory = random.pick(this.directories);
    const [name, node] = random.pick([...directory.entries]) ?? [];
    const roll = random.int(100);
    if (!node || roll < 30) return this.create(directory);
    if (roll < 58 && node.type === "file") return this.write(node);
    if (roll < 66 && node.type === "file") {
      const size = this.size();
      fs.truncate(node.ino, size);
      node.content = resized(node.content, size);
    } else if (roll < 72 && !node.entries) {
      const [target, newName] = [random.pick(this.directories), this.name()];
      fs.link(node.ino, target.ino, newName);
      target.entries.set(newName, node);
      node.nlink++;
    } else if (roll < 82) {
      this.rename(directory, name, node);
    } else if (roll < 86) {
      Object.assign(node, { mode: random.int(0o7777), uid: random.int(2 ** 32) });
      fs.setAttributes(node.ino, { mode: node.mode, uid: node.uid });
    } else if (!node.entries?.size) {
      if (node.entries) fs.rmdir(directory.ino, name);
      else fs.unlink(directory.ino, name);
      directory.entries.delete(name);
      node.nlink--;
      this.directories = this.directories.filter((other) => other !== node);
    }
  }

  create(directory) {
    const type = this.random.pick(["file", "file", "file", "file", "directory", "symlink", "fifo"]);
    const target = type === "symlink" ? "t".repeat(this.random.pick([1, 24, 25, 513, 900])) : "";
    const node = { type, mode: 0o640, uid: 7, nlink: 1, content: target };
    const name = this.name();
    node.ino = this.fs.create(directory.ino, name, { type, mode: 0o640, uid: 7, target });
    directory.entries.set(name, node);
    if (type === "directory") this.directories.push(Object.assign(node, { entries: new Map() }));
    if (type === "file") this.write(Object.assign(node, { content: new Uint8Array() }));
  }

  write(node) {
    const { random } = this;
    const offset = random.pick([0, 0, node.content.length, this.size()]) % this.maxSize;
    const length = Math.max(1, this.size());
    const bytes = random.pick([random.bytes, random.text, (n) => new Uint8Array(n)])(length);
    this.fs.write(node.ino, offset, bytes);
    node.content = resized(node.content, Math.max(node.content.length, offset + length));
    node.content.set(bytes, offset);
  }

  rename(directory, name, node) {
    const target = this.random.pick(this.directories);
    const holds = (top) => top === target || [...top.entries?.values() ?? []].some(holds);
    if (holds(node)) return;
    const [otherName, other] = this.random.pick([...target.entries]) ?? [];
    const replaces = other && other !== node && !other.entries && !node.entries;
    const newName = replaces ? otherName : this.name();
    this.fs.rename(directory.ino, name, target.ino, newName);
    if (replaces) other.nlink--;
    directory.entries.delete(name);
    target.entries.set(newName, node);
  }

  name() {
    const stem = `n${this.serial++}.`;
    return stem.padEnd(this.random.pick([0, 0, 0, 64, 65, 255]), "x");
  }

  size() {
    const { random, maxSize } = this;
    return random.chance(0.7) ? random.pick(EDGES) % maxSize : random.int(maxSize);
  }
}

function resized(bytes, size) {
  const result = new Uint8Array(size);
  result.set(bytes.subarray(0, size));
  return result;
}
