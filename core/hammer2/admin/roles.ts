/** What the type of a PFS (pseudo file system) allows, and how it is promoted and demoted. */
import { equalBytes } from "../../codec/struct.ts";
import { isZero } from "../../codec/wasm.ts";
import { InputError, UnsupportedError } from "../../fs/errors.ts";
import { packBlockrefs } from "../ondisk/block.ts";
import { highOf } from "../ondisk/blockref.ts";
import type { Chain } from "../engine/chain.ts";
import { BlockType, OBJECT_TYPE, PfsSubtype, PfsType } from "../ondisk/layout.ts";
import { coverInodeNumbers, editPfs, type Pfs, pfsTypeName, readPfsList } from "../engine/pfs.ts";
import type { Transaction } from "../engine/transaction.ts";
import {
  isContested,
  isSlave,
  lineageOf,
  nextTerm,
  setLineage,
  versionProblem,
} from "../mirror/lineage.ts";

export interface Role {
  /** Why it cannot be written to, if it cannot. */
  refusal?: string;
  follows: boolean;
}

function rivalOf({ name, inode }: Pfs, list: readonly Pfs[]): Pfs | undefined {
  // A new volume's PFSs have no cluster until its first commit.
  if (isZero(inode.pfs_clid)) return undefined;
  return list.find((other) =>
    other.name !== name && other.inode.pfs_type === PfsType.MASTER &&
    equalBytes(other.inode.pfs_clid, inode.pfs_clid)
  );
}

export function roleOf(pfs: Pfs, list: readonly Pfs[]): Role {
  const { name, inode } = pfs;
  const type = inode.pfs_type & 0x0f;
  if (type !== PfsType.MASTER) {
    const refusal = `read-only file system: '${name}' is a ${pfsTypeName(inode)}`;
    return { refusal, follows: isSlave(type) || type === PfsType.DUMMY };
  }
  const problem = versionProblem(inode);
  if (problem) return { refusal: `read-only file system: ${problem}`, follows: false };
  if (!isContested(inode) && !rivalOf(pfs, list)) return { follows: false };
  const refusal = `read-only file system: '${name}' is one of several masters of its cluster; ` +
    "demote the others, and run pfs-promote --force on the one to keep";
  return { refusal, follows: false };
}

/** A warning if `pfs` is a slave in its master's volume, or a master in its slave's. */
export function neighbourWarning(pfs: Pfs, list: readonly Pfs[]): string | undefined {
  const members = list.filter(({ inode }) => equalBytes(inode.pfs_clid, pfs.inode.pfs_clid));
  const master = members.find(({ inode }) => inode.pfs_type === PfsType.MASTER);
  const slave = [pfs, ...members].find(({ inode }) => isSlave(inode.pfs_type));
  if (!master || !slave) return undefined;
  return `the slave '${slave.name}' is in the same image as its master '${master.name}', ` +
    "which panics DragonFly's kernel unless it mounts with -o local";
}

/** The files that DragonFly has put in a SOFT_MASTER can still be read. */
export function checkUsable({ tree }: Transaction, { name, chain, inode }: Pfs): void {
  const isEmpty = tree.children(chain).length === 0;
  if (inode.pfs_type === PfsType.CACHE || (inode.pfs_type === PfsType.SOFT_MASTER && isEmpty)) {
    throw new UnsupportedError(
      `'${name}' is a ${pfsTypeName(inode)}, which hammerfs can create and list but not use`,
    );
  }
}

export function severalMasters(names: readonly string[]): UnsupportedError {
  return new UnsupportedError(
    `the cluster has several masters (${names.join(", ")}), and hammerfs has no quorum; ` +
      "demote all but one",
  );
}

/**
 * Whether each entry in a slave has its inode, and each inode its contents. DragonFly may store the
 * entries first, and gives an inode its modify_tid only when all below it has been copied.
 */
function isFullyCopied(txn: Transaction, root: Chain): boolean {
  const { tree } = txn;
  const isLacking = (chain: Chain): boolean => {
    txn.trim();
    if (chain.type === BlockType.dirent) {
      return !tree.find(root, highOf(chain.inum), chain.inum >>> 0);
    }
    if (chain.type !== BlockType.inode) return false;
    if (chain.modify_tid === 0) return true;
    return tree.inode(chain).type === OBJECT_TYPE.directory &&
      tree.scan(chain, 0, 0, 64, (entry) => entry.type === BlockType.dirent && isLacking(entry));
  };
  return !tree.scan(root, 0, 0, 64, isLacking);
}

export function promote(txn: Transaction, pfs: Pfs, force: boolean): void {
  const { name, chain, inode } = pfs;
  const type = inode.pfs_type;
  const lineage = lineageOf({ ref: chain, inode });
  const rival = rivalOf(pfs, readPfsList(txn, txn.root));
  const what = `'${name}' is a ${pfsTypeName(inode)}`;
  if (type !== PfsType.MASTER && type !== PfsType.SOFT_MASTER && !isSlave(type)) {
    throw new InputError(`${what}, which holds no whole copy of its cluster`);
  }
  if (rival) throw new InputError(`'${rival.name}' is that cluster's master; demote it first`);
  if (!force && (!isSlave(type) || lineage.commit === 0)) {
    const problem = isSlave(type) ? `'${name}' has never been synchronized` : what;
    throw new InputError(`${problem}; --force makes it the only master as it is`);
  }
  if (!force && lineage.isForeign && !isFullyCopied(txn, chain)) {
    throw new InputError(
      `DragonFly has not finished synchronizing '${name}'; --force makes it the only master as it is`,
    );
  }
  const term = nextTerm(lineage, txn.now());
  const draft = editPfs(txn, pfs);
  coverInodeNumbers(txn, draft, pfs);
  draft.pfs_type = PfsType.MASTER;
  draft.pfs_subtype = PfsSubtype.NONE;
  draft.pfs_nmasters = Math.min(draft.pfs_nmasters, 1);
  setLineage(draft, { ...lineage, term, fork: lineage.commit, isForeign: false });
}

export function demote(txn: Transaction, pfs: Pfs, type: number): void {
  const { name, chain, inode } = pfs;
  if (!isSlave(type)) throw new InputError("a master can only become a SLAVE or a SOFT_SLAVE");
  if (inode.pfs_type !== PfsType.MASTER || inode.pfs_subtype !== PfsSubtype.NONE) {
    throw new InputError(`'${name}' is a ${pfsTypeName(inode)}, and no MASTER`);
  }
  const lineage = lineageOf({ ref: chain, inode });
  const draft = editPfs(txn, pfs);
  packBlockrefs(txn.tree.children(chain), draft.u);
  draft.pfs_type = type;
  draft.pfs_nmasters = Math.min(draft.pfs_nmasters, 1);
  setLineage(draft, lineage);
}
