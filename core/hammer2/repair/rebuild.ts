/** Rebuilding the freemap and the counters in the tree, each through ordinary commits. */
import type { BlockDevice } from "../../device/device.ts";
import { isHashed } from "../ondisk/blockref.ts";
import type { Chain } from "../engine/chain.ts";
import { countViolation } from "../check/rules.ts";
import { newHeader, sealHeader, slotCount } from "../ondisk/header.ts";
import { BlockType, PfsSubtype, type VolumeHeader } from "../ondisk/layout.ts";
import { assemble, capacityOf, isAllocatable } from "../ondisk/media.ts";
import { readPfsList } from "../engine/pfs.ts";
import { superRootOf, Transaction } from "../engine/transaction.ts";
import { writeCopies } from "./headers.ts";
import { walkBlocks } from "../ondisk/walk.ts";
import { finish } from "../../base/steps.ts";

/**
 * First every header gives up its freemap, and says that it lags behind the whole tree. DragonFly
 * and hammerfs both catch up from that state before they write, so it is safe to stop in. No header
 * then refers to a freemap block, and the new ones can take any of their places.
 */
export function dropFreemap(device: BlockDevice, best: VolumeHeader, bestSlot: number): void {
  const header = newHeader(best);
  header.mirror_tid = Math.max(best.mirror_tid, best.freemap_tid, superRootOf(best).mirror_tid) + 1;
  header.freemap_tid = 0;
  header.freemap_blockset = new Uint8Array(0);
  const capacity = capacityOf(header);
  if (header.allocator_size < capacity || header.allocator_size > header.totalBytes) {
    header.allocator_size = capacity;
  }
  header.allocator_free = header.allocator_size;
  sealHeader(header);
  const slots = slotCount(header.volu_size);
  writeCopies(device, header, Array.from({ length: slots }, (_, i) => (bestSlot + 1 + i) % slots));
}

export function buildFreemap(devices: readonly BlockDevice[]): void {
  const txn = begin(devices);
  const header = txn.editHeader();
  // One commit takes all of it, since a freemap that is up to date must lack no block.
  finish(walkBlocks(txn.media, txn.root, ({ offset, blockBytes, type }) => {
    if (isAllocatable(header, offset)) txn.freemap.mark(offset, blockBytes, type);
  }));
  txn.commit(true);
}

/** Copies each block whose totals or whose `pfs_inum` are wrong. The freemap must be right. */
export function recount(devices: readonly BlockDevice[]): void {
  const txn = begin(devices);
  txn.root = recountInode(txn, txn.root, "super-root");
  txn.commit();
}

/** Returns the chain, or one that has been written in its place. Writing a block totals it. */
function recountInode(txn: Transaction, chain: Chain, role: "super-root" | "PFS" | "file"): Chain {
  const { tree, writer } = txn;
  /** Putting a leaf back makes drafts of the blocks above it. */
  const leaves: Chain[] = [];
  const empty: Chain[] = [];
  let highest = 0;
  /** Returns the first leaf below a block. */
  const scan = (node: Chain): Chain | undefined => {
    let first: Chain | undefined;
    for (const child of tree.children(node)) {
      let leaf: Chain | undefined = child;
      if (child.type === BlockType.inode) {
        if (!isHashed(child)) highest = Math.max(highest, child.key);
        leaf = recountInode(txn, child, role === "super-root" ? "PFS" : "file");
        if (leaf !== child) leaves.push(leaf);
      } else if (child.type === BlockType.indirect) {
        leaf = scan(child);
        if (countViolation(child, tree.children(child), true)) {
          (leaf ? leaves : empty).push(leaf ?? child);
        }
        tree.evict(child);
      }
      first ??= leaf;
    }
    return first;
  };
  scan(chain);
  const inode = tree.inode(chain);
  const isLow = role === "PFS" && inode.pfs_inum < highest;
  // DragonFly keeps neither the super-root's totals nor a snapshot's leaf_count.
  const withLeaves = role === "file" || inode.pfs_subtype === PfsSubtype.NONE;
  const isMiscounted = role !== "super-root" &&
    countViolation(chain, tree.children(chain), withLeaves);
  if (isLow || isMiscounted || leaves.length + empty.length > 0) {
    const draft = tree.own(chain);
    if (isLow) tree.inode(draft).pfs_inum = highest;
    for (const leaf of leaves) tree.put(draft, leaf);
    for (const { keyHigh, keyLow } of empty) tree.remove(draft, keyHigh, keyLow);
    chain = writer.flush(draft)!;
  }
  tree.evict(chain);
  return chain;
}

export function begin(devices: readonly BlockDevice[]): Transaction {
  const { media, best: { header, slot } } = assemble(devices);
  const txn = new Transaction(media, header, slot, {});
  txn.root = superRootOf(header);
  txn.writer.mirrorTid = Math.max(header.mirror_tid, header.freemap_tid, txn.root.mirror_tid) + 1;
  txn.writer.modifyTid = txn.root.modify_tid + 1;
  for (const { chain, inode } of readPfsList(txn, txn.root)) {
    const newest = Math.max(chain.modify_tid, inode.pfs_lsnap_tid);
    txn.writer.modifyTid = Math.max(txn.writer.modifyTid, newest + 1);
  }
  return txn;
}
