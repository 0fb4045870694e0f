/** One version of an inode: how it ranks among the others, and what it holds. */
import { RangeSet } from "../../rescue/ranges.ts";
import type { Doubt, FoundInode, Piece } from "../../rescue/remains.ts";
import { isZero } from "../../codec/wasm.ts";
import { totalsOf } from "../chain.ts";
import { readData } from "../data_codec.ts";
import {
  BLOCK_BYTES,
  BlockType,
  DIRECT_BYTES,
  FILE_TYPES,
  type Inode,
  MAX_RADIX,
  ROOT_INUM,
} from "../layout.ts";
import { type Blocks, blocksetOf, unlessDamaged } from "./blocks.ts";
import type { Catalog, Voucher } from "./catalog.ts";
import { END_OF_KEYS, isChecked, newestTid } from "./shapes.ts";

export const UNCHECKED_INODE: Doubt = {
  status: "unverified",
  reason: "no check code of its inode is left",
};
const UNCHECKED_DATA: Doubt = { status: "unverified", reason: "its data has no check codes" };

export interface Version {
  inode: Inode;
  offset: number;
  voucher?: Voucher;
}

/** The versions of an inode that the scan found, but for those that fail a check code. */
export function versionsOf(blocks: Blocks, catalog: Catalog, inum: number): Version[] {
  return catalog.offsetsOf(inum).flatMap((offset) => versionAt(blocks, catalog, offset) ?? []);
}

export function versionAt(blocks: Blocks, catalog: Catalog, offset: number): Version | undefined {
  const inode = blocks.inodeAt(offset);
  const voucher = inode && catalog.vouch(inode, offset);
  return inode && voucher !== false ? { inode, offset, voucher } : undefined;
}

/** The transaction that wrote it or, failing that, one that it is no older than. */
export function tidOf({ inode, voucher }: Version): number {
  return voucher?.tid ?? newestTid(blocksetOf(inode).refs);
}

/** Older first. An inode bears no transaction id, so without a blockref its contents must tell. */
export function compareVersions(a: Version, b: Version): number {
  const [x, y] = [blocksetOf(a.inode).refs, blocksetOf(b.inode).refs];
  const below = newestTid(x) - newestTid(y);
  // Within one transaction an inode may be written as it fills, and get its true times last.
  const growth = below === 0 && a.inode.size === b.inode.size
    ? totalsOf(x).dataCount - totalsOf(y).dataCount
    : 0;
  return (a.voucher && b.voucher ? a.voucher.tid - b.voucher.tid : 0) ||
    (a.inode.inum === ROOT_INUM ? a.inode.pfs_inum - b.inode.pfs_inum : 0) ||
    growth || a.inode.ctime - b.inode.ctime || below || a.offset - b.offset;
}

export function newestOf(versions: readonly Version[]): Version | undefined {
  if (versions.length === 0) return undefined;
  return versions.reduce((best, other) => compareVersions(other, best) > 0 ? other : best);
}

/** With `isStrict`, data without a check code counts as lost. */
export function describe(
  blocks: Blocks,
  inode: Inode,
  doubt: Doubt | undefined,
  isStrict = false,
): FoundInode | undefined {
  const type = FILE_TYPES[inode.type];
  const { size, mtime: mtimeUs, unixUid: uid, unixGid: gid, uflags: flags } = inode;
  if (!type || !Number.isSafeInteger(size)) return undefined;
  const times = { atimeUs: inode.atime || mtimeUs, mtimeUs, ctimeUs: inode.ctime };
  return {
    type,
    attributes: { mode: inode.mode & 0o7777, uid, gid, flags, ...times },
    size,
    nlink: inode.nlinks,
    major: inode.rmajor,
    minor: inode.rminor,
    parent: Number.isSafeInteger(inode.iparent) ? inode.iparent : undefined,
    doubt,
    *pieces(): Generator<Piece> {
      // Zeros in an inode that nothing vouches for are likelier a dead sector than a hole.
      const isBlank = doubt === UNCHECKED_INODE && isZero(inode.u);
      if (size === 0) return;
      if (isBlank || (inode.isDirect && size > DIRECT_BYTES)) yield { offset: 0, length: size };
      else if (inode.isDirect) yield { offset: 0, length: size, bytes: inode.u.subarray(0, size) };
      else yield* dataOf(blocks, inode, isStrict);
    },
  };
}

function* dataOf(blocks: Blocks, inode: Inode, isStrict: boolean): Generator<Piece> {
  const { size } = inode;
  const top = blocksetOf(inode);
  const gaps = new RangeSet<bigint>();
  if (!top.isWhole) gaps.add(0n, END_OF_KEYS);
  let done = 0;
  const lostBefore = (end: number): Piece[] =>
    gaps.isEmpty ? [] : gaps.within(BigInt(done), BigInt(end))
      .map(([from, to]) => ({ offset: Number(from), length: Number(to - from) }));
  for (const [ref] of blocks.leaves(top, gaps, ({ key }) => key < size)) {
    const { key: offset } = ref;
    if (offset < done) continue;
    yield* lostBefore(offset);
    const length = Math.min(BLOCK_BYTES, size - offset);
    const isData = ref.type === BlockType.data && ref.keybits === MAX_RADIX;
    const bytes = isData && (isChecked(ref) || !isStrict)
      ? unlessDamaged(() => readData(blocks.media, ref))?.subarray(0, length)
      : undefined;
    const doubt = bytes && !isChecked(ref) ? UNCHECKED_DATA : undefined;
    yield { offset, length: bytes?.length ?? length, bytes, doubt };
    done = offset + length;
  }
  yield* lostBefore(size);
}
