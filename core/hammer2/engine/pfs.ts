/** Finding and adding PFSs (pseudo file systems), which are the inodes below the super-root. */
import { allocate } from "../../codec/struct.ts";
import { checkPlainPfsName, nameTaken } from "../../fs/admin_rules.ts";
import { CorruptionError, InputError } from "../../fs/errors.ts";
import { compareNames, decodeName, encodeName, MAX_NAME_BYTES } from "../../fs/names.ts";
import { decodeUuid } from "../../base/uuid.ts";
import type { PfsInfo } from "../../fs/volume.ts";
import { BlockError } from "../ondisk/block.ts";
import { isHashed } from "../ondisk/blockref.ts";
import { type Chain, newChain, usageBelow } from "./chain.ts";
import { BOOT_PFS, hashName } from "../ondisk/names.ts";
import { freeKey } from "./directory.ts";
import { newInode, setName } from "./inode.ts";
import {
  BlockType,
  BREF_PFSROOT,
  Check,
  COLLISION_BITS,
  Compression,
  Inode,
  MAX_TREE_DEPTH,
  nameOf,
  OBJECT_TYPE,
  OP_PFSROOT,
  PfsSubtype,
  PfsType,
  ROOT_INUM,
} from "../ondisk/layout.ts";
import type { Transaction } from "./transaction.ts";
import type { BlockTree } from "./tree.ts";

export interface Pfs {
  name: string;
  chain: Chain;
  inode: Inode;
}

/** The PFSs below a super-root, by name. One that cannot be read goes to `onDamage`. */
export function readPfsList(
  { tree }: Transaction,
  superRoot: Chain,
  onDamage?: (error: CorruptionError) => void,
): Pfs[] {
  const list: Pfs[] = [];
  tree.scan(superRoot, 0, 0, 64, (chain) => {
    const pfs = readPfs(tree, chain, onDamage);
    if (pfs) list.push(pfs);
  });
  return list.sort((a, b) => compareNames(a.name, b.name));
}

/** The PFS of a name, sought by its hash as DragonFly does, without reading the others. */
export function lookUpPfs({ tree }: Transaction, superRoot: Chain, name: string): Pfs | undefined {
  if (encodeName(name).length > MAX_NAME_BYTES) return undefined;
  const { high, low } = hashName(name);
  let found: Pfs | undefined;
  const isFound = tree.scan(superRoot, high, low, COLLISION_BITS, (chain) => {
    found = readPfs(tree, chain);
    return found?.name === name;
  });
  return isFound ? found : undefined;
}

function readPfs(
  tree: BlockTree,
  chain: Chain,
  onDamage?: (error: CorruptionError) => void,
): Pfs | undefined {
  try {
    if (chain.type !== BlockType.inode) throw new CorruptionError("it is no inode");
    const inode = tree.inode(chain);
    return { name: decodeName(inode.nameBytes), chain, inode };
  } catch (error) {
    if (!(error instanceof CorruptionError)) throw error;
    onDamage?.(error);
    return undefined;
  }
}

export function isSnapshot({ pfs_type, pfs_subtype }: Inode): boolean {
  return pfs_type === PfsType.MASTER && pfs_subtype !== PfsSubtype.NONE;
}

/** MASTER, SLAVE and so on, or SNAPSHOT or AUTOSNAP for a master that is one. */
export function pfsTypeName(inode: Inode): string {
  const name = isSnapshot(inode)
    ? nameOf(PfsSubtype, inode.pfs_subtype)
    : nameOf(PfsType, inode.pfs_type);
  return name ?? "ILLEGAL";
}

export function describePfs({ name, chain, inode }: Pfs): PfsInfo {
  const { dataCount, inodeCount } = usageBelow(chain);
  return {
    name,
    type: pfsTypeName(inode),
    clusterId: decodeUuid(inode.pfs_clid),
    fsId: decodeUuid(inode.pfs_fsid),
    inodes: inodeCount + 1,
    bytes: dataCount,
  };
}

export function defaultPfs(list: readonly Pfs[]): Pfs | undefined {
  const others = list.filter(({ name }) => name !== "LOCAL");
  const originals = others.filter(({ inode }) => inode.pfs_subtype === PfsSubtype.NONE);
  return [others, originals].find((candidates) => candidates.length === 1)?.[0] ??
    list.find(({ name }) => name === "DATA") ?? list.find(({ name }) => name === "ROOT");
}

export function parsePfsType(name: string): number {
  const type = PfsType[name.toUpperCase() as keyof typeof PfsType];
  if (type && type !== PfsType.SUPROOT) return type;
  throw new InputError(
    `unknown PFS type '${name}'; use MASTER, SLAVE, SOFT_MASTER, SOFT_SLAVE, CACHE or DUMMY`,
  );
}

export function checkPfsName(name: string): void {
  checkPlainPfsName(name);
  hashName(name);
}

export function newSuperRoot(txn: Transaction): Chain {
  const modes = { comp_algo: Compression.autozero, check_algo: Check.xxhash64 };
  const name = hashName("SUPROOT").bytes;
  const chain = newInode(0, 0, name, OBJECT_TYPE.directory, modes, txn.now());
  chain.inode.mode = 0o700;
  chain.inode.nlinks = 2;
  chain.inode.pfs_type = PfsType.SUPROOT;
  return txn.tree.adopt(chain, Inode.SIZE);
}

/** An empty PFS's root inode. A boot loader cannot decompress, so BOOT is never compressed. */
export function emptyPfs(
  txn: Transaction,
  name: string,
  compAlgo: number,
  checkAlgo: number,
): Chain {
  const isBoot = name.toUpperCase() === "BOOT" && (compAlgo & 0x0f) > Compression.autozero;
  const modes = { comp_algo: isBoot ? Compression.autozero : compAlgo, check_algo: checkAlgo };
  const chain = newInode(0, 0, new Uint8Array(), OBJECT_TYPE.directory, modes, txn.now());
  chain.inode.mode = 0o755;
  chain.inode.inum = ROOT_INUM;
  chain.inode.op_flags = OP_PFSROOT;
  chain.inode.pfs_type = PfsType.MASTER;
  return chain;
}

/** Adds a PFS that starts as a copy of `model`, which must have no drafts below it. */
export function addPfs(txn: Transaction, name: string, model: Chain): Inode {
  checkPfsName(name);
  if (lookUpPfs(txn, txn.root, name)) throw nameTaken(name);
  const hashed = hashName(name);
  // DragonFly's formatter uses the bare hash, and its kernel the keys above that.
  const low = freeKey(txn.tree, txn.root, hashed, txn.isFresh || name === BOOT_PFS ? 0 : 1);
  const chain = newChain(BlockType.inode, hashed.high, low, 0);
  chain.methods = Check.xxhash64 << 4;
  chain.flags = BREF_PFSROOT;
  chain.children = txn.tree.children(model).slice();
  chain.inode = allocate(Inode, txn.tree.inode(model));
  setName(chain.inode, hashed.high, low, hashed.bytes);
  txn.tree.put(txn.editRoot(), txn.tree.adopt(chain, Inode.SIZE));
  return chain.inode;
}

export function editPfs(txn: Transaction, { chain }: Pfs): Inode {
  return txn.tree.edit(txn.editRoot(), chain.keyHigh, chain.keyLow).inode;
}

/** The highest inode number in a PFS's index, or 0. It reads only the way there. */
function highestInum(tree: BlockTree, node: Chain, depth = 0): number {
  if (depth >= MAX_TREE_DEPTH) throw new BlockError("depth", node, "block lies too deep");
  for (const child of tree.children(node).toReversed()) {
    if (isHashed(child)) continue;
    const inum = child.type === BlockType.indirect
      ? highestInum(tree, child, depth + 1)
      : child.key;
    if (inum > 0) return inum;
  }
  return 0;
}

/**
 * For a PFS that becomes writable with the files of `from`. DragonFly does not keep `pfs_inum` up
 * to date in a slave.
 */
export function coverInodeNumbers({ tree }: Transaction, draft: Inode, from: Pfs): void {
  if (from.inode.pfs_type === PfsType.MASTER) return;
  draft.pfs_inum = Math.max(draft.pfs_inum, highestInum(tree, from.chain));
}

/** `NAME.YYYYMMDD.hhmmss`, in local time. */
export function snapshotName(pfs: string, nowUs: number): string {
  const time = new Date(nowUs / 1000);
  const local = new Date(time.getTime() - time.getTimezoneOffset() * 60_000).toISOString();
  return `${pfs}.${local.slice(0, 19).replace(/[-:]/g, "").replace("T", ".")}`;
}
