/** Damaged HAMMER2 images whose check codes are right all the way up to the header. */
import { SparseDevice } from "../../backends/devices/sparse.ts";
import { Page } from "../../core/codec/struct.ts";
import { createVolume } from "../../core/formats.ts";
import { isContainer, sealBlock, slotsOf } from "../../core/hammer2/ondisk/block.ts";
import { readHeader, sealHeader } from "../../core/hammer2/ondisk/header.ts";
import {
  BLOCK_BYTES,
  Blockref,
  blockrefSlots,
  BlockType,
  Bmap,
  Inode,
  Volconf,
  VolumeHeader,
} from "../../core/hammer2/ondisk/layout.ts";
import { MiB } from "../../core/base/size.ts";
import { derivedUuids } from "../../core/base/uuid.ts";
import {
  BAD_NAMES,
  fieldsOf,
  mutateBytes,
  mutateField,
  readBytes,
  repeatChange,
} from "./mutate.js";
import { changeSample, fillSample, fixedClock } from "./sample_files.js";

const UNUSED_SPACE = 31 * MiB;
const VARIANTS = [{}, { compress: "zlib", check: "crc32" }, { check: "disabled", version: 1 }];
const [REF, INODE, BMAP, LINK, HEADER] = [Blockref, Inode, Bmap, Volconf, VolumeHeader].map(
  fieldsOf,
);

export function samples() {
  return VARIANTS.map((options) => {
    const device = new SparseDevice(32 * MiB);
    const volume = createVolume([device], { ...options, ...fixedClock() });
    volume.setIdentity(derivedUuids("fuzz"));
    fillSample(volume.mount());
    volume.snapshot("DATA", "old");
    changeSample(volume.mount());
    volume.close();
    return { device, ...indexOf(device.clone()) };
  });
}

/** Every block with the `slots` that point at it, and every slot with the `block` that has it. */
function indexOf(device) {
  const header = { offset: 0, length: BLOCK_BYTES, slots: [] };
  const blocks = new Map();
  const slots = [];
  const visit = (block, ref) => {
    if (ref.type === BlockType.empty) return;
    const slot = { block, at: ref.at, ref };
    slots.push(slot);
    if (ref.blockBytes === 0) return;
    if (blocks.has(ref.offset)) return blocks.get(ref.offset).slots.push(slot);
    const page = new Page(readBytes(device, ref.offset, ref.blockBytes));
    const child = { offset: ref.offset, length: ref.blockBytes, ref, page, slots: [slot] };
    blocks.set(ref.offset, child);
    if (!isContainer(ref.type)) return;
    for (const one of blockrefSlots(page, ...slotsOf(ref, page))) visit(child, one);
  };
  const { page } = readHeader(device, 0);
  for (const at of [VolumeHeader.OFFSET.sroot_blockset, VolumeHeader.OFFSET.freemap_blockset]) {
    for (const ref of blockrefSlots(page, at, 4)) visit(header, ref);
  }
  const byType = (list) => Object.groupBy(list, ({ ref }) => ref.type);
  return { header, slots, slotsByType: byType(slots), blocksByType: byType([...blocks.values()]) };
}

export function mutate(sample, random) {
  const device = sample.device.clone();
  const { header, slots, slotsByType, blocksByType } = sample;
  const edit = (block, change) => {
    const page = new Page(readBytes(device, block.offset, block.length));
    change(page);
    if (block === header) sealHeader(new VolumeHeader(page));
    device.write(block.offset, page.bytes);
    for (const slot of block.slots) editRef(slot, (ref) => sealBlock(ref, page.bytes));
  };
  const editRef = ({ block, at }, change) => edit(block, (page) => change(new Blockref(page, at)));
  const bytesOf = (ref) => ref.slice(0, Blockref.SIZE);
  const anySlot = () => random.pick(random.pick(Object.values(slotsByType)));
  const anyBlock = () => random.pick(random.pick(Object.values(blocksByType)));
  const anyOf = (type) => random.pick(blocksByType[type]);
  const ancestorOf = (block) =>
    block.slots[0]?.block.ref && random.chance(0.6) ? ancestorOf(block.slots[0].block) : block;
  const editInode = (change) => edit(anyOf(BlockType.inode), (page) => change(new Inode(page)));

  const refField = () =>
    editRef(anySlot(), (ref) => mutateField(random, bytesOf(ref), REF, bytesOf(anySlot().ref)));
  const inodeField = () =>
    editInode(({ page }) =>
      mutateField(random, page.bytes, INODE, anyOf(BlockType.inode).page.bytes)
    );
  const changes = [
    ...[refField, refField, refField, inodeField, inodeField, inodeField, inodeField],
    () => edit(header, ({ bytes }) => mutateField(random, bytes, HEADER)),
    () => edit(anyBlock(), ({ bytes }) => mutateBytes(random, bytes)),
    () => edit(anyOf(BlockType.data), ({ bytes }) => mutateBytes(random, bytes)),
    () =>
      edit(anyOf(BlockType.freemap_leaf), ({ bytes }) => {
        mutateField(random, bytes.subarray(Bmap.SIZE * random.int(9)), BMAP);
      }),
    () =>
      random.chance(0.3)
        ? edit(
          header,
          ({ bytes }) => mutateField(random, bytes.subarray(VolumeHeader.OFFSET.copyinfo), LINK),
        )
        : editInode((inode) => {
          const name = random.pick(BAD_NAMES);
          Object.assign(inode, { filename: name, name_len: name.length });
        }),
    () =>
      editRef(random.pick(slotsByType[BlockType.dirent]), (ref) => {
        const name = random.pick(BAD_NAMES);
        Object.assign(ref, { check: name, namlen: name.length, data_off: 0 });
      }),
    // An entry for another inode, such as a directory above it.
    () =>
      editRef(random.pick(slotsByType[BlockType.dirent]), (ref) => {
        const { inum, type } = new Inode(anyOf(BlockType.inode).page);
        Object.assign(ref, { inum, objectType: random.chance(0.8) ? type : ref.objectType });
      }),
    // Another block under the same key.
    () =>
      editRef(random.pick(slots), (ref) => {
        const { keyHigh, keyLow, keybits } = ref;
        bytesOf(ref).set(bytesOf(anySlot().ref));
        Object.assign(ref, { keyHigh, keyLow, keybits });
      }),
    // Loops, with no check code to break them. Four ways round one multiply the paths.
    () => {
      const block = anyOf(random.pick([BlockType.inode, BlockType.indirect]));
      const above = ancestorOf(block).ref;
      const count = random.pick([1, 4]);
      edit(block, (page) => {
        const isInode = block.ref.type === BlockType.inode;
        if (isInode) new Inode(page).op_flags &= ~1;
        blockrefSlots(page, isInode ? Inode.OFFSET.u : 0, count).forEach((ref, i) => {
          bytesOf(ref).set(bytesOf(above));
          ref.methods = 0;
          ref.keyLow += i;
        });
      });
    },
    // A tower of inodes with four ways from each to the next, and no loop.
    () => {
      const slot = random.pick(slotsByType[BlockType.inode]);
      const own = readBytes(device, slot.ref.offset, Inode.SIZE);
      const below = new Blockref(new Page(bytesOf(slot.ref).slice()));
      for (let level = random.pick([12, 30, 60]); level > 0; level--) {
        const inode = new Inode(new Page(own.slice()));
        inode.op_flags &= ~1;
        blockrefSlots(inode.page, Inode.OFFSET.u, 4).forEach((ref, i) => {
          bytesOf(ref).set(bytesOf(below));
          ref.keyLow += i;
        });
        const offset = UNUSED_SPACE + level * Inode.SIZE;
        device.write(offset, inode.page.bytes);
        below.data_off = offset + below.radix;
        sealBlock(below, inode.page.bytes);
      }
      editRef(slot, (ref) => bytesOf(ref).set(bytesOf(below)));
    },
    // Damage that the check codes do show.
    () => {
      const { offset, length } = random.chance(0.1) ? header : anyBlock();
      const bytes = readBytes(device, offset, length);
      mutateBytes(random, bytes);
      device.write(offset, bytes);
    },
  ];
  repeatChange(random, () => random.pick(changes)());
  return device;
}
