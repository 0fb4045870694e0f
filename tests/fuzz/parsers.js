/** The targets other than images: partition tables, LZ4, mtree and tar. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { gzipSync } from "node:zlib";
import { HostTreeSink } from "../../backends/host/write_tree.ts";
import { SparseDevice } from "../../backends/devices/sparse.ts";
import * as codec from "../../core/codec/wasm.ts";
import { readDisk } from "../../core/disk/disk.ts";
import { findVolumes } from "../../core/disk/find.ts";
import { createVolume } from "../../core/formats.ts";
import { encodeName } from "../../core/fs/names.ts";
import { MiB } from "../../core/base/size.ts";
import { readImageTree } from "../../core/tree/image_source.ts";
import { buildVolume } from "../../core/tree/build.ts";
import { parseManifest } from "../../core/tree/mtree/parse.ts";
import * as tar from "../../core/tree/tar/header.ts";
import { readTar } from "../../core/tree/tar/read.ts";
import { TarSink } from "../../core/tree/tar/write.ts";
import { transferTree } from "../../core/tree/transfer.ts";
import { sampleDisks } from "../core/disk/tables.js";
import { seeded } from "../support/random.js";
import { runCommand, survives } from "./image_target.js";
import { BAD_NAMES, mutateBytes, mutateField, readBytes, repeatChange } from "./mutate.js";
import { fillSample, fixedClock } from "./sample_files.js";

const NUMBERS = [
  "0",
  "-1",
  "1e9",
  "4294967296",
  "9007199254740993",
  "9".repeat(30),
  "NaN",
  "",
  "1.5",
];

function sampleTree() {
  const fs = createVolume([new SparseDevice(32 * MiB)], fixedClock()).mount();
  fillSample(fs);
  return fs;
}

/** Whatever a parser lets through must make a sound file system, of either format. */
async function buildSound(random, source, options) {
  const type = random.chance(0.02) ? "hammer" : "hammer2";
  const { volume } = await buildVolume([new SparseDevice(96 * MiB)], source, { type, ...options });
  assert.deepEqual(volume.check().problems.filter(({ severity }) => severity === "error"), []);
}

export function partitions() {
  const disks = sampleDisks();
  return {
    async run(random) {
      const { device: original, structures } = random.pick(disks);
      const device = original.clone();
      repeatChange(random, () => {
        const { offset, length, fields } = random.pick(structures);
        const bytes = readBytes(device, offset, length);
        if (random.chance(0.8)) mutateField(random, bytes, fields);
        else mutateBytes(random, bytes);
        device.write(offset, bytes);
      });
      if (random.chance(0.9)) { for (const { seal } of structures) seal?.(device); }
      if (random.chance(0.05)) device.resize(random.int(random.pick([2000, device.size])));
      const found = readDisk(device).partitions;
      for (const { offset, size } of found) {
        assert.ok(offset >= 0 && size >= 0 && offset + size <= device.size, "out of the disk");
      }
      const partition = random.chance(0.3) ? random.pick(found)?.id : undefined;
      if (random.chance(0.2)) await runCommand("info IMG", device, false);
      return survives(() => findVolumes([device], { partition, damaged: random.chance(0.5) }));
    },
  };
}

/** The block format in the plainest way, to judge the WebAssembly by. Undefined if it is invalid. */
function plainLz4(input) {
  const output = new Uint8Array(65536);
  let [at, end] = [0, 0];
  const length = (nibble) => {
    for (let more = nibble === 15; more; more = input[at++] === 255) nibble += input[at];
    return nibble;
  };
  while (at < input.length) {
    const token = input[at++];
    const literals = length(token >> 4);
    if (!(at + literals <= input.length && end + literals <= output.length)) return undefined;
    output.set(input.subarray(at, at += literals), end);
    end += literals;
    if (at === input.length) return output.subarray(0, end);
    const distance = input[at++] + 256 * input[at++];
    const stop = end + length(token & 15) + 4;
    if (!(distance > 0 && distance <= end && stop <= output.length)) return undefined;
    for (; end < stop; end++) output[end] = output[end - distance];
  }
  return undefined;
}

export function lz4() {
  const known = encodeName("123456789");
  return {
    run(random) {
      const plain = random.text(1 + random.int(random.pick([30, 1000, 65536])));
      if (random.chance(0.5)) mutateBytes(random, plain);
      let packed = codec.packedBlock.bytes.slice(0, codec.lz4Compress(plain, 0, 65536));
      if (packed.length > 0) assert.deepEqual(plainLz4(packed), plain);
      repeatChange(random, () => mutateBytes(random, packed));
      if (random.chance(0.2)) packed = packed.subarray(0, random.int(packed.length));
      const length = codec.lz4Decompress(packed);
      assert.equal(codec.lz4Length(packed), length);
      const unpacked = length < 0 ? undefined : codec.plainBlock.bytes.slice(0, length);
      assert.deepEqual(unpacked, plainLz4(packed));
      assert.equal(codec.crc32c(known), 0xe306_9283, "the module's tables are overwritten");
      return length >= 0;
    },
  };
}

const MANIFEST = `#mtree
/set type=file uid=0 gid=0 mode=0644 flags=none
. type=dir mode=0755
etc type=dir time=1700000000.5
  motd size=6 uname=root flags=uchg,nodump nlink=2
  absent optional
  with\\040space type=link link=motd
..
/unset mode
./dev type=dir mode=0755
./dev/null type=char device=linux,1,3 \\
  mode=0666
./dev/pipe type=fifo
./many type=dir ignore nochange
./etc/motd sha256digest=${createHash("sha256").update("hello\n").digest("hex")}
`;

export function mtree() {
  const fs = sampleTree();
  const words = MANIFEST.split(/([\s=,/])/);
  const odd = [...NUMBERS, ...BAD_NAMES.map((name) => String.fromCharCode(...name)), "\\", "\\777"];
  const build = (random, text) =>
    buildSound(random, readImageTree(fs, fs.root), { manifest: parseManifest(text) });
  return {
    verify: () => build(seeded(0), MANIFEST),
    run(random) {
      const changed = words.slice();
      repeatChange(random, () => {
        const word = random.pick(random.chance(0.5) ? words : odd);
        changed.splice(
          random.int(changed.length),
          random.int(3),
          word.repeat(random.pick([1, 1, 300])),
        );
      });
      const lines = changed.join("").split("\n").filter(() => random.chance(0.85));
      const bytes = encodeName(lines.join("\n"));
      if (random.chance(0.2)) mutateBytes(random, bytes);
      return survives(() => build(random, bytes));
    },
  };
}

export async function tars() {
  const fs = sampleTree();
  const pieces = [];
  await transferTree(
    readImageTree(fs, fs.root),
    new TarSink((bytes) => pieces.push(bytes.slice()), {}),
  );
  const original = new Uint8Array(Buffer.concat(pieces));
  const blockAt = (bytes, index) => bytes.subarray(512 * index, 512 * (index + 1));
  const headers = Array.from({ length: original.length / 512 }, (_, index) => index)
    .filter((index) => tar.isHeader(blockAt(original, index)));
  const KEYS = ["path", "linkpath", "size", "mtime", "uid", "SCHILY.fflags", "SCHILY.devmajor"]
    .concat(
      ["major", "name", "realsize", "map", "size", "offset", "numbytes"].map((key) =>
        `GNU.sparse.${key}`
      ),
    );
  const change = (random, bytes) => {
    const index = random.pick(headers);
    const [header, body] = [blockAt(bytes, index), blockAt(bytes, index + 1)];
    const put = ([at, length], value) =>
      header.fill(0, at, at + length).set(value.subarray(0, length), at);
    const odd = () =>
      random.chance(0.5) ? random.pick(BAD_NAMES) : encodeName(random.pick(NUMBERS));
    random.pick([
      () => put(random.pick(Object.values(tar.Header)), odd()),
      () => put([random.pick([0, 157, 345]), 100], random.pick(BAD_NAMES)),
      () => put([156, 1], encodeName(random.pick([..."01234567xgLKSDMV"]))),
      () =>
        tar.writeNumber(header, [random.pick([124, 136, 386, 398, 483]), 12], 2 ** random.int(54)),
      () => mutateBytes(random, random.pick([header, body])),
      () => header.set(blockAt(original, random.pick(headers))),
      () => {
        const record = () => [random.pick(KEYS), String.fromCharCode(...odd())];
        const records = tar.encodeRecords([record(), record(), record()]);
        body.fill(0).set(records);
        put([156, 1], encodeName("x"));
        tar.writeNumber(header, [124, 12], records.length);
      },
    ])();
    if (random.chance(0.95)) tar.writeNumber(header, [148, 8], tar.checksumOf(header));
  };
  return {
    run(random) {
      let bytes = original.slice();
      repeatChange(random, () => change(random, bytes));
      if (random.chance(0.05)) mutateBytes(random, bytes = gzipSync(bytes));
      if (random.chance(0.05)) bytes = bytes.subarray(0, random.int(bytes.length));
      if (random.chance(0.7)) return survives(() => buildSound(random, readTar([bytes])));
      const sink = new HostTreeSink("out", { onLoss() {} });
      return survives(() => transferTree(readTar([bytes]), sink)).finally(() => sink.abort());
    },
  };
}
