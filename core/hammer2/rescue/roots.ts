/** Finds the PFSs: through the volume header if it can, and else among the inodes of a scan. */
import { Page } from "../../codec/struct.ts";
import { isZero } from "../../codec/wasm.ts";
import { decodeName } from "../../fs/names.ts";
import { RangeSet } from "../../rescue/ranges.ts";
import { decodeUuid } from "../../base/uuid.ts";
import { Blockref, type Inode, ROOT_INUM, type VolumeHeader } from "../ondisk/layout.ts";
import { type Blocks, blocksetOf } from "./blocks.ts";
import { type Catalog, SUPER_ROOT } from "./catalog.ts";
import { newestOf, tidOf, type Version, versionAt, versionsOf } from "./version.ts";

/** The root inode of a PFS, as far as it could be found. */
export interface Root {
  name?: string;
  /** If the root `isLost`, this is an earlier version or nothing. */
  inode?: Inode;
  isLost: boolean;
  /** Whether its blockref counts any inodes. */
  hadFiles?: boolean;
  /** Whether a header leads to it. If not, a newer one may have been lost without trace. */
  isSure: boolean;
  /** Its mirror_tid as far as is known, and one that no block of the PFS exceeds. */
  tid: number;
  limit: number;
}

export interface RootList {
  roots: Root[];
  /** No PFS is missing from the list that existed in this transaction. */
  completeAt: number;
}

/** The PFSs below a super-root. For one whose root is lost there is only the blockref. */
function listBelow(blocks: Blocks, superRoot: Inode): { refs: Blockref[]; isWhole: boolean } {
  const [top, gaps] = [blocksetOf(superRoot), new RangeSet<bigint>()];
  const refs = [...blocks.leaves(top, gaps)].map(([ref]) => ref);
  return { refs, isWhole: top.isWhole && gaps.isEmpty };
}

function superRootIn(blocks: Blocks, header: VolumeHeader): Inode | undefined {
  return blocks.inode(new Blockref(new Page(header.sroot_blockset)));
}

function sureRoot(ref: Blockref, inode: Inode | undefined, isLost: boolean): Root {
  const name = inode && decodeName(inode.nameBytes);
  const { mirror_tid: tid, inode_count: inodes } = ref;
  return { name, inode, isLost, hadFiles: inodes > 0, isSure: true, tid, limit: tid };
}

/** Undefined unless the header leads to every root. */
export function rootsOfHeader(blocks: Blocks, header: VolumeHeader): Root[] | undefined {
  const superRoot = superRootIn(blocks, header);
  const list = superRoot && listBelow(blocks, superRoot);
  if (!list?.isWhole) return undefined;
  const roots = list.refs.map((ref) => sureRoot(ref, blocks.inode(ref), false));
  return roots.every(({ inode }) => inode) ? roots : undefined;
}

/** Every version of every PFS's root. There is one for each commit, so they are not held. */
export function* rootVersions(blocks: Blocks, catalog: Catalog): Generator<Version> {
  for (const offset of catalog.offsetsOf(ROOT_INUM)) {
    const version = versionAt(blocks, catalog, offset);
    if (version) yield version;
  }
}

/** The same for all versions of one PFS. hammerfs gives out UUIDs only with the first commit. */
export function identityOf(inode: Inode): string {
  const name = decodeName(inode.nameBytes);
  return isZero(inode.pfs_fsid) ? name : `${name}/${decodeUuid(inode.pfs_fsid)}`;
}

/** `header` is given only if no newer one can have been lost. */
export function rootsOfScan(
  blocks: Blocks,
  catalog: Catalog,
  header: VolumeHeader | undefined,
): RootList {
  const limit = header?.mirror_tid ?? Infinity;
  const newest = new Map<string, Version>();
  for (const version of rootVersions(blocks, catalog)) {
    const identity = identityOf(version.inode);
    const other = newest.get(identity);
    if (tidOf(version) <= limit) newest.set(identity, newestOf([version, other ?? version])!);
  }
  const byAge = [...newest.values()].sort((a, b) =>
    Number(isZero(a.inode.pfs_fsid)) - Number(isZero(b.inode.pfs_fsid)) || tidOf(b) - tidOf(a)
  );
  const unsure = (version: Version): Root => {
    const { inode } = version;
    const [name, isLost] = [decodeName(inode.nameBytes), isZero(inode.pfs_fsid)];
    return { name, inode, isLost, isSure: false, tid: tidOf(version), limit };
  };

  const sure = header && superRootIn(blocks, header);
  const found = sure ? undefined : findSuperRoot(blocks, catalog, limit);
  const superRoot = sure ?? found?.inode;
  const list = superRoot && listBelow(blocks, superRoot);
  const roots = (list?.refs ?? []).map((ref): Root => {
    const own = blocks.inode(ref);
    const last = own
      ? newest.get(identityOf(own))
      : byAge.find(({ inode }) =>
        inode.nameKeyHigh === ref.keyHigh && inode.nameKeyLow === ref.keyLow
      );
    const root = sureRoot(ref, own ?? last?.inode, !own);
    if (sure) return root;
    const isNewer = last && last.offset !== ref.offset && tidOf(last) >= ref.mirror_tid;
    if (isNewer && (own || tidOf(last) > ref.mirror_tid)) return unsure(last);
    return { ...root, isLost: !own || isZero(own.pfs_fsid), isSure: false, limit };
  });
  const completeAt = !list?.isWhole ? 0 : found ? listedAt(found) : Infinity;
  for (const version of byAge) {
    const root = unsure(version);
    if (root.tid < completeAt || roots.some(({ name }) => name === root.name)) continue;
    roots.push(root);
  }
  return { roots, completeAt };
}

/** A super-root without a UUID was written before its transaction was complete. */
function listedAt(superRoot: Version): number {
  return isZero(superRoot.inode.pfs_fsid) ? 0 : tidOf(superRoot) + 1;
}

/** The newest version of the super-root that was made last: the medium may hold older file systems. */
function findSuperRoot(blocks: Blocks, catalog: Catalog, limit: number): Version | undefined {
  const rank = ({ inode }: Version): number => Number(!isZero(inode.pfs_fsid));
  return versionsOf(blocks, catalog, SUPER_ROOT).filter((version) => tidOf(version) <= limit)
    .sort((a, b) =>
      b.inode.ctime - a.inode.ctime || tidOf(b) - tidOf(a) || rank(b) - rank(a) ||
      b.offset - a.offset
    )[0];
}
