/** Every flipped bit in a live, checksummed block is found, with the file that it belongs to. */
import assert from "node:assert/strict";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { HammerfsError } from "../../../core/fs/errors.ts";
import { createVolume, openVolume } from "../../../core/formats.ts";
import { InodeData, NODE_BYTES, VolumeHeader } from "../../../core/hammer/ondisk/layout.ts";
import { isContainer, readChildren } from "../../../core/hammer2/ondisk/block.ts";
import { freemapRoots } from "../../../core/hammer2/ondisk/freemap_tree.ts";
import {
  BLOCK_BYTES,
  Blockref,
  BlockType,
  HEADER_SPACING,
} from "../../../core/hammer2/ondisk/layout.ts";
import { assemble } from "../../../core/hammer2/ondisk/media.ts";
import { superRootOf } from "../../../core/hammer2/engine/transaction.ts";
import { GiB, MiB } from "../../../core/base/size.ts";
import { mediaOf, nodesOf, openRecord } from "../hammer/surgery.js";
import { seeded } from "../../support/random.js";
import { Workload } from "../../support/workload.js";
import { SOAK } from "./support.js";

const FLIPS = SOAK ? 1000 : 40;

/** Each gives the blocks as a `kind`, a place on the device, and the `ino` that owns it, if any. */
const BLOCKS = {
  *hammer(device) {
    const media = mediaOf(device);
    const at = (address, length) => ({ offset: media.header.vol_buf_beg + address, length });
    yield { kind: "header", offset: 0, length: VolumeHeader.SIZE };
    yield { kind: "blockmap", ...at(0, 16 * MiB) };
    yield { kind: "fifo", ...at(20 * MiB, 4 * MiB) };
    for (const { address, isLeaf, elements } of nodesOf(media)) {
      yield { kind: "node", ...at(address, NODE_BYTES) };
      for (const record of isLeaf ? elements : []) {
        const { address, inode } = openRecord(media, record);
        const length = inode ? InodeData.OFFSET.mtime : record.data_len;
        yield {
          kind: `type ${record.rec_type}`,
          ...at(address, length),
          ino: Number(record.obj_id),
        };
      }
    }
  },
  *hammer2(device) {
    const { media, best } = assemble([device]);
    yield { kind: "header", offset: (1 - best.slot) * HEADER_SPACING, length: BLOCK_BYTES };
    function* below(ref, ino, inodes) {
      const isInode = ref.type === BlockType.inode;
      // The super-root and the roots of the PFSs lie above all paths.
      const owner = isInode && inodes >= 2 ? ref.key : ino;
      if (ref.radix > 0) {
        yield { kind: `type ${ref.type}`, offset: ref.offset, length: ref.blockBytes, ino: owner };
      }
      for (const child of isContainer(ref.type) ? readChildren(media, ref) : []) {
        yield* below(child, isInode && inodes === 1 ? 1 : owner, inodes + Number(isInode));
      }
    }
    for (const root of [superRootOf(best.header), ...freemapRoots(Blockref, best.header)]) {
      yield* below(root, undefined, 0);
    }
  },
};

function pathsByInode(fs, directory = fs.root, path = "", paths = new Map([[fs.root, ["/"]]])) {
  for (const { name, ino, type } of fs.readdir(directory)) {
    paths.set(ino, [...paths.get(ino) ?? [], `${path}/${name}`]);
    if (type === "directory") pathsByInode(fs, ino, `${path}/${name}`, paths);
  }
  return paths;
}

/** Without its signature or its geometry, a header fails before there is anything to check. */
function check(device, kind) {
  try {
    return openVolume([device], { readOnly: true }).check();
  } catch (error) {
    if (kind === "header" && error instanceof HammerfsError) return { clean: false, problems: [] };
    throw error;
  }
}

for (const [type, size] of [["hammer", 128 * MiB], ["hammer2", 3 * GiB]]) {
  Deno.test(`${type}: check finds each of ${FLIPS} flipped bits, with its path`, () => {
    const original = new SparseDevice(size);
    const volume = createVolume([original], { type, dedup: false });
    new Workload(volume.mount(), 11, { maxSize: 70_000 }).run(400);
    volume.commit();
    const paths = pathsByInode(volume.mount());
    // A kind is drawn first, or nearly every flip would fall into file data.
    const kinds = Object.values(Object.groupBy(BLOCKS[type](original), ({ kind }) => kind));
    assert.ok(kinds.length >= 6);
    const random = seeded(1);
    for (let flip = 0; flip < FLIPS; flip++) {
      const { kind, offset, length, ino } = random.pick(random.pick(kinds));
      const [device, byte, at] = [original.clone(), new Uint8Array(1), offset + random.int(length)];
      device.read(at, byte);
      device.write(at, Uint8Array.of(byte[0] ^ 1 << random.int(8)));
      const { clean, problems } = check(device, kind);
      const isNamed = ino === undefined ||
        problems.some(({ path }) => paths.get(ino).includes(path));
      assert.ok(!clean && isNamed, `${kind} at ${at}: ${JSON.stringify(problems.slice(0, 3))}`);
    }
  });
}
