/**
 * A PFS's lineage decides which source it may follow. Each promotion starts a new term, and
 * within a term there is one master, whose commits are in order.
 *
 * DragonFly keeps none of this. What it has put into a slave has no known place among the master's
 * commits, so such a slave counts as the start of a line of its own, which is called foreign.
 */
import { bytes, equalBytes, struct, u16, u32, u64, u8 } from "../../codec/struct.ts";
import { crc32c, isZero } from "../../codec/wasm.ts";
import { UnsupportedError } from "../../fs/errors.ts";
import { decodeName } from "../../fs/names.ts";
import { type Blockref, Inode, PfsType } from "../ondisk/layout.ts";

/** Version 0 had no flags and no digest, and marked a contested master with `pfs_nmasters`. */
const VERSION = 1;
const Flag = { CONTESTED: 1, FOREIGN: 2 } as const;
const MASTER_BYTES = 8;

/** The reserved fields of a PFS's root inode, from `reservedD8` on. */
class Stored extends struct(40, {
  term: u32,
  version: u8,
  flags: u8,
  /** Of the root's blockrefs as hammerfs left them. It tells whether DragonFly has changed a slave. */
  digest: u16,
  decrypt_check: u64,
  master: bytes(MASTER_BYTES),
  commit: u64,
  fork: u64,
}) {}

export interface Lineage {
  term: number;
  /** The start of the pfs_fsid of the term's master, or of the slave that a foreign line is from. */
  master: Uint8Array;
  /** The mirror_tid of that PFS's root; 0 in a slave that has never been synchronized. */
  commit: number;
  /** The commit of the term before that this one started from. */
  fork: number;
  isForeign: boolean;
}

/** A PFS at one commit: its blockref in the super-root, and its root inode. */
export interface PfsState {
  ref: Blockref;
  inode: Inode;
}

function storedIn({ page, at }: Inode): Stored {
  return new Stored(page, at + Inode.OFFSET.reservedD8);
}

function ownId(inode: Inode): Uint8Array {
  return inode.pfs_fsid.slice(0, MASTER_BYTES);
}

function digestOf(inode: Inode): number {
  return crc32c(inode.u) & 0xffff;
}

/** Why this hammerfs cannot tell what part a PFS has in its cluster, if it cannot. */
export function versionProblem(inode: Inode): string | undefined {
  const { version } = storedIn(inode);
  if (version <= VERSION) return undefined;
  const name = decodeName(inode.nameBytes);
  return `'${name}' has cluster state of version ${version}, which needs a newer hammerfs`;
}

export function lineageOf({ ref, inode }: PfsState): Lineage {
  const problem = versionProblem(inode);
  if (problem) throw new UnsupportedError(problem);
  const { term, version, flags, digest, master, commit, fork } = storedIn(inode);
  const own = { term, master: ownId(inode), commit: ref.mirror_tid };
  if (inode.pfs_type === PfsType.MASTER) return { ...own, fork, isForeign: false };
  const hasMoved = commit === 0 ? !isZero(inode.u) : version > 0 && digest !== digestOf(inode);
  if (hasMoved) return { ...own, fork: 0, isForeign: true };
  return { term, master: master.slice(), commit, fork, isForeign: (flags & Flag.FOREIGN) !== 0 };
}

/** The inode must already hold the blockrefs that it will be stored with. */
export function setLineage(inode: Inode, { isForeign, ...place }: Lineage): void {
  const flags = isForeign ? Flag.FOREIGN : 0;
  Object.assign(storedIn(inode), place, { version: VERSION, flags, digest: digestOf(inode) });
}

export function copyLineage(from: Inode, to: Inode): void {
  storedIn(to).slice(0, Stored.SIZE).set(storedIn(from).slice(0, Stored.SIZE));
}

export function isSlave(type: number): boolean {
  return type === PfsType.SLAVE || type === PfsType.SOFT_SLAVE;
}

/** Whether a master knows of another, with which it has no way to agree. */
export function isContested(inode: Inode): boolean {
  const { flags, master } = storedIn(inode);
  // The mark names the PFS that it is for, so that a snapshot does not inherit it.
  const isMarked = (flags & Flag.CONTESTED) !== 0 && equalBytes(master, ownId(inode));
  return inode.pfs_type === PfsType.MASTER && (isMarked || inode.pfs_nmasters > 1);
}

/** It also replaces the mark of version 0, with which DragonFly waits for ever for a quorum. */
export function setContested(inode: Inode): void {
  Object.assign(storedIn(inode), { version: VERSION, flags: Flag.CONTESTED, master: ownId(inode) });
  inode.pfs_nmasters = Math.min(inode.pfs_nmasters, 1);
}

/**
 * The term that a promotion starts. A foreign line may have come from any term, so it takes the time
 * in seconds, which no count of promotions reaches and which a later such promotion exceeds.
 */
export function nextTerm({ term, isForeign }: Lineage, nowUs: number): number {
  return Math.max(term + 1, isForeign ? Math.min(Math.floor(nowUs / 1e6), 0xf000_0000) : 0);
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
  if (`${source.master}` === `${slave.master}` && source.term === slave.term) {
    return "is at an older commit than the slave";
  }
  // Nothing is known against a foreign line. The sync keeps what the slave held in a snapshot.
  if (source.isForeign) return;
  if (source.term < slave.term) return "was superseded by a promotion";
  return slave.isForeign ? undefined : "is not the master that the slave has followed";
}
