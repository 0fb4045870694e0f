/**
 * Where a PFS's contents came from, and so whom it may follow. Each promotion starts a new term, and
 * within a term there is one master, whose commits are in order.
 */
import { bytes, struct, u32, u64 } from "../../codec/struct.ts";
import { type Blockref, Inode, PfsType } from "../layout.ts";

/** The reserved fields of a PFS's root inode, from `reservedD8` on. */
class Stored extends struct(40, {
  term: u32,
  unused: u32,
  decrypt_check: u64,
  master: bytes(8),
  commit: u64,
  fork: u64,
}) {}

export interface Lineage {
  term: number;
  /** The start of the pfs_fsid of the term's master. */
  master: Uint8Array;
  /** The mirror_tid of that master's root; 0 in a slave that has never been synchronized. */
  commit: number;
  /** The commit of the term before that this one started from. */
  fork: number;
}

/** A PFS at one commit: its blockref in the super-root, and its root inode. */
export interface PfsState {
  ref: Blockref;
  inode: Inode;
}

function storedIn({ page, at }: Inode): Stored {
  return new Stored(page, at + Inode.OFFSET.reservedD8);
}

export function lineageOf({ ref, inode }: PfsState): Lineage {
  const { term, master, commit, fork } = storedIn(inode);
  return inode.pfs_type === PfsType.MASTER
    ? { term, master: inode.pfs_fsid.slice(0, master.length), commit: ref.mirror_tid, fork }
    : { term, master: master.slice(), commit, fork };
}

export function setLineage(inode: Inode, lineage: Lineage): void {
  Object.assign(storedIn(inode), lineage);
}

export function isSlave(type: number): boolean {
  return type === PfsType.SLAVE || type === PfsType.SOFT_SLAVE;
}

/** Whether a master knows of another, with which it has no way to agree. */
export function isContested(inode: Inode): boolean {
  return inode.pfs_type === PfsType.MASTER && inode.pfs_nmasters > 1;
}

/** Whether `later` is known to come after `earlier`, or to be the same. */
export function descendsFrom(later: Lineage, earlier: Lineage): boolean {
  if (later.term === earlier.term + 1) return earlier.commit > 0 && earlier.commit <= later.fork;
  return later.term === earlier.term && `${later.master}` === `${earlier.master}` &&
    later.commit >= earlier.commit;
}

/** Why a slave should not take the source's contents, if it should not. */
export function objection(source: Lineage, slave: Lineage): string | undefined {
  if (slave.commit === 0 || source.term > slave.term || descendsFrom(source, slave)) return;
  if (source.term < slave.term) return "was superseded by a promotion";
  return `${source.master}` === `${slave.master}`
    ? "is at an older commit than the slave"
    : "is not the master that the slave has followed";
}
