/** What can be told from blockrefs alone, without reading the blocks that they point at. */
import { Page } from "../../codec/struct.ts";
import { CorruptionError } from "../../fs/errors.ts";
import { Blockref, BlockType, TWO_32, type VolumeHeader } from "./layout.ts";

/** The blockref of the super-root, the inode that holds all PFSs. */
export function superRootRef(header: VolumeHeader): Blockref {
  const root = new Blockref(new Page(header.sroot_blockset.slice()));
  if (root.type === BlockType.inode && root.key === 0) return root;
  throw new CorruptionError("the volume header has no super-root");
}

/** The upper half of an inode number or file offset. `key >>> 0` is the lower. */
export function highOf(key: number): number {
  return Math.floor(key / TWO_32);
}

/** Directory entries and PFSs have hashed keys, with the top bit set. */
export function isHashed(ref: Blockref): boolean {
  return ref.keyHigh >= 0x8000_0000;
}

export interface Totals {
  dataCount: number;
  inodeCount: number;
  /** Before saturation. */
  leafCount: number;
}

/** What a blockref's counters should be, given those of its children. */
export function totalsOf(children: readonly Blockref[]): Totals {
  const totals = { dataCount: 0, inodeCount: 0, leafCount: 0 };
  for (const child of children) {
    const { type } = child;
    totals.dataCount += child.blockBytes;
    totals.leafCount += type === BlockType.indirect ? child.leaf_count : 1;
    if (type === BlockType.inode) totals.inodeCount++;
    if (type === BlockType.inode || type === BlockType.indirect) {
      totals.dataCount += child.data_count;
      totals.inodeCount += child.inode_count;
    }
  }
  return totals;
}
