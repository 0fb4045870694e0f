/** Changes structures in an image and repairs the check codes above them, so only a rule can tell. */
import { Page } from "../../../core/codec/struct.ts";
import { isContainer, sealBlock, slotsOf } from "../../../core/hammer2/ondisk/block.ts";
import { chooseHeader, readHeaderCopies, sealHeader } from "../../../core/hammer2/ondisk/header.ts";
import {
  blockrefSlots,
  BlockType,
  HEADER_SPACING,
  Inode,
  VolumeHeader,
} from "../../../core/hammer2/ondisk/layout.ts";

export function editHeader(device, change) {
  const { header, slot } = chooseHeader(device, readHeaderCopies(device));
  change(header);
  sealHeader(header);
  device.write(slot * HEADER_SPACING, header.page.bytes);
}

/**
 * Shows `change` each blockref of both trees, with its block as `page`, its `inode` if it is one,
 * its `slots`, and the `owner` inode above it. The walk stops at the first for which it returns true.
 */
export function editBlock(device, change) {
  const visit = (ref, owner) => {
    if (ref.type === BlockType.empty) return false;
    const { offset } = ref;
    const page = new Page(new Uint8Array(ref.blockBytes));
    device.read(offset, page.bytes);
    const inode = ref.type === BlockType.inode ? new Inode(page) : undefined;
    const slots = isContainer(ref.type) ? blockrefSlots(page, ...slotsOf(ref, page)) : [];
    const isChanged = change({ ref, page, inode, slots, owner }) ||
      slots.some((child) => visit(child, inode ?? owner));
    if (!isChanged || page.bytes.length === 0) return isChanged;
    const bytes = page.bytes.subarray(0, ref.blockBytes);
    if (ref.offset + bytes.length <= device.size) device.write(ref.offset, bytes);
    sealBlock(ref, bytes);
    return true;
  };
  editHeader(device, ({ page }) => {
    const { sroot_blockset, freemap_blockset } = VolumeHeader.OFFSET;
    const roots = [sroot_blockset, freemap_blockset].flatMap((at) => blockrefSlots(page, at, 4));
    if (!roots.some((ref) => visit(ref))) throw new Error("no block matched");
  });
}

/** What `pick` returns for the first block that it returns anything for. */
export function findBlock(device, pick) {
  let found;
  editBlock(device, (block) => Boolean(found = pick(block)));
  return found;
}
