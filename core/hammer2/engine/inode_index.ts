/** One PFS's inodes by number: its root, the index below the root, and its open orphans. */
import { CorruptionError, FsError, UnsupportedError } from "../../fs/errors.ts";
import { BlockError } from "../ondisk/block.ts";
import { highOf, isHashed } from "../ondisk/blockref.ts";
import { asInode, type Chain, type InodeChain, usageBelow } from "./chain.ts";
import { BlockType, FIRST_INUM, ROOT_INUM } from "../ondisk/layout.ts";
import type { Transaction } from "./transaction.ts";

export class InodeIndex {
  /** Set when the PFS is deleted, so that a new one of the same name is not mistaken for it. */
  isDeleted = false;
  readonly #txn: Transaction;
  readonly #high: number;
  readonly #low: number;
  #count: number | undefined;
  /** The drafts last used, usually a directory and a file in it. Valid only while owned. */
  #recent: InodeChain | undefined;
  #earlier: InodeChain | undefined;

  /** `pfs` is the PFS's blockref in the super-root. */
  constructor(txn: Transaction, pfs: Chain) {
    this.#txn = txn;
    this.#high = pfs.keyHigh;
    this.#low = pfs.keyLow;
  }

  get root(): Chain {
    if (this.isDeleted) throw new FsError("ENODEV", "the PFS has been deleted");
    const root = this.#txn.tree.find(this.#txn.root, this.#high, this.#low);
    if (root) return root;
    throw new CorruptionError("the super-root no longer leads to the PFS");
  }

  /** The number of inodes, the root included. */
  get count(): number {
    return this.#count ??= usageBelow(this.root).inodeCount + 1;
  }

  /** Finds an inode's chain without reading its block. */
  find(inum: number): Chain | undefined {
    if (inum === ROOT_INUM) return this.root;
    if (!Number.isSafeInteger(inum) || inum < 0) return undefined;
    return this.#txn.tree.find(this.root, highOf(inum), inum >>> 0);
  }

  /** An inode's chain, with the inode loaded. */
  get(inum: number): InodeChain {
    const known = this.#recall(inum);
    if (known) return known;
    const chain = this.find(inum) ?? this.#txn.orphans.get(this.#orphanKey(inum));
    if (!chain) throw new CorruptionError(`inode ${inum} is missing`);
    if (chain.type !== BlockType.inode || this.#txn.tree.inode(chain).inum !== inum) {
      throw new BlockError("inode", chain, `stands where inode ${inum} should`);
    }
    const loaded = asInode(chain);
    return this.#txn.tree.owns(loaded) ? this.#remember(loaded) : loaded;
  }

  /** An inode's chain as a draft. */
  edit(inum: number): InodeChain {
    const chain = this.get(inum);
    return this.#txn.tree.owns(chain) ? chain : this.#remember(this.#draftOf(inum, chain));
  }

  #draftOf(inum: number, chain: Chain): InodeChain {
    const { tree, orphans } = this.#txn;
    if (inum === ROOT_INUM) return this.#editRoot();
    if (this.find(inum)) return tree.edit(this.#editRoot(), highOf(inum), inum >>> 0);
    const draft = asInode(tree.own(chain));
    orphans.set(this.#orphanKey(inum), draft);
    return draft;
  }

  /** The number that the next new inode must have. */
  nextInum(): number {
    const inum = Math.max(FIRST_INUM, this.#txn.tree.inode(this.root).pfs_inum + 1);
    if (!Number.isSafeInteger(inum)) throw new UnsupportedError("inode numbers have passed 2^53");
    if (this.find(inum)) throw new CorruptionError(`pfs_inum lies below inode ${inum}`);
    return inum;
  }

  add(draft: InodeChain): void {
    const root = this.#editRoot();
    root.inode.pfs_inum = draft.key;
    this.#txn.tree.put(root, this.#remember(draft));
    if (this.#count !== undefined) this.#count++;
  }

  /** With `keep`, the inode lives on outside the tree, where a crash leaves no trace of it. */
  remove(inum: number, keep: boolean): void {
    if (keep) this.#txn.orphans.set(this.#orphanKey(inum), this.get(inum));
    this.#recent = this.#earlier = undefined;
    this.#txn.tree.remove(this.#editRoot(), highOf(inum), inum >>> 0);
    if (this.#count !== undefined) this.#count--;
  }

  forget(inum: number): void {
    this.#recent = this.#earlier = undefined;
    if (this.#txn.orphans.size > 0) this.#txn.dropOrphan(this.#orphanKey(inum));
  }

  /** The inodes that are not the very same block in both indexes. Shared subtrees go unread. */
  differences(other: InodeIndex): Set<number> {
    const { tree } = this.#txn;
    const stackOf = (chain: Chain): Chain[] =>
      tree.children(chain).filter((child) => !isHashed(child)).reverse();
    const changed = new Set([ROOT_INUM]);
    const expanded = new Set<string>();
    const [ours, theirs] = [stackOf(this.root), stackOf(other.root)];
    while (ours.length > 0 || theirs.length > 0) {
      const [a, b] = [ours.at(-1), theirs.at(-1)];
      if (a && b && (a === b || (!a.owner && !b.owner && a.data_off === b.data_off))) {
        ours.pop();
        theirs.pop();
        continue;
      }
      // Take whichever starts first or, of two that start together, the wider.
      const isOurs = !b || (a && (a.key < b.key || (a.key === b.key && a.keybits >= b.keybits)));
      const stack = isOurs ? ours : theirs;
      const next = stack.pop()!;
      if (next.type !== BlockType.indirect) {
        changed.add(next.key);
        continue;
      }
      const place = `${isOurs} ${next.data_off}`;
      if (!next.owner && expanded.has(place)) throw new BlockError("depth", next, "holds itself");
      expanded.add(place);
      stack.push(...stackOf(next));
      this.#txn.trim();
    }
    return changed;
  }

  #recall(inum: number): InodeChain | undefined {
    let chain = this.#recent;
    if (chain?.inode?.inum !== inum) {
      chain = this.#earlier;
      if (chain?.inode?.inum !== inum) return undefined;
      this.#remember(chain);
    }
    return !this.isDeleted && this.#txn.tree.owns(chain) ? chain : undefined;
  }

  #remember(draft: InodeChain): InodeChain {
    this.#earlier = this.#recent;
    return this.#recent = draft;
  }

  #editRoot(): InodeChain {
    return this.#txn.tree.edit(this.#txn.editRoot(), this.#high, this.#low);
  }

  #orphanKey(inum: number): string {
    return `${this.#high} ${this.#low} ${inum}`;
  }
}
