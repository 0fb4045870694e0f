/** One version of an inode: how it ranks among the others, and what it holds. */
import { RangeSet } from "../../rescue/ranges.ts";
import type { Doubt, FoundInode, Piece } from "../../rescue/remains.ts";
import { isZero, lz4Decompress, plainBlock } from "../../codec/wasm.ts";
import { matchesCheck } from "../ondisk/block.ts";
import { totalsOf } from "../ondisk/blockref.ts";
import { readData } from "../ondisk/data_codec.ts";
import {
  BLOCK_BYTES,
  type Blockref,
  BlockType,
  Compression,
  DIRECT_BYTES,
  FILE_TYPES,
  Inode,
  MAX_RADIX,
  MIN_RADIX,
  OBJECT_TYPE,
  ROOT_INUM,
} from "../ondisk/layout.ts";
import { type Blocks, blocksetOf, unlessDamaged } from "./blocks.ts";
import type { Catalog, Voucher } from "./catalog.ts";
import { END_OF_KEYS, isChecked, newestTid } from "./shapes.ts";

export const UNCHECKED_INODE: Doubt = {
  status: "unverified",
  reason: "no check code of its inode is left",
};
/** As many as the largest block of an index has. */
const MAX_NEIGHBOURS = 512;
const LZ4_PREFIX_BYTES = 4;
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

/** A PFS's inodes are written in order, so the next one with a blockref is of the same PFS. */
export function neighbourOf(blocks: Blocks, catalog: Catalog, from: Version): Voucher | undefined {
  for (const step of [-1, 1]) {
    for (let last = from, steps = 0; steps < MAX_NEIGHBOURS; steps++) {
      const next = versionAt(blocks, catalog, last.offset + step * Inode.SIZE);
      if (next?.inode.inum !== last.inode.inum + step) break;
      if (next.voucher) return next.voucher;
      last = next;
    }
  }
  return undefined;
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
  let growth = below === 0 && a.inode.size === b.inode.size
    ? totalsOf(x).dataCount - totalsOf(y).dataCount
    : 0;
  // A directory also shrinks with no new block. Then the version whose index is lost is the later.
  if (a.inode.type === OBJECT_TYPE.directory && a.inode.inum !== ROOT_INUM) {
    growth = growth && Number(!a.voucher) - Number(!b.voucher);
  }
  return (a.voucher && b.voucher ? a.voucher.tid - b.voucher.tid : 0) ||
    (a.inode.inum === ROOT_INUM ? a.inode.pfs_inum - b.inode.pfs_inum : 0) ||
    growth || a.inode.ctime - b.inode.ctime || below || a.offset - b.offset;
}

export function newestOf(versions: readonly Version[]): Version | undefined {
  if (versions.length === 0) return undefined;
  return versions.reduce((best, other) => compareVersions(other, best) > 0 ? other : best);
}

/** "all" gives even the bytes of a damaged block, and "checked" none that has no check code. */
export type Leniency = "all" | "sound" | "checked";

export function describe(
  blocks: Blocks,
  inode: Inode,
  doubt: Doubt | undefined,
  leniency: Leniency = "all",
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
      else yield* dataOf(blocks, inode, leniency);
    },
  };
}

function* dataOf(blocks: Blocks, inode: Inode, leniency: Leniency): Generator<Piece> {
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
    const isTaken = isData && (isChecked(ref) || leniency !== "checked");
    const bytes = isTaken ? soundData(blocks, ref, length)?.subarray(0, length) : undefined;
    if (bytes) {
      const doubt = isChecked(ref) ? undefined : UNCHECKED_DATA;
      yield { offset, length: bytes.length, bytes, doubt };
    } else if (isTaken && leniency === "all" && ref.compression === Compression.none) {
      const { page } = blocks.fetch(ref.offset, length);
      yield { offset, length, bytes: page.bytes.fill(0, ref.blockBytes), isDamaged: true };
    } else yield { offset, length };
    done = offset + length;
  }
  yield* lostBefore(size);
}

/** A block is padded with zeros, so damage that spares the `length` bytes in use can be undone. */
function soundData(blocks: Blocks, ref: Blockref, length: number): Uint8Array | undefined {
  const plain = unlessDamaged(() => readData(blocks.media, ref));
  if (plain || !isChecked(ref) || ref.radix < MIN_RADIX || ref.radix > MAX_RADIX) return plain;
  const { bytes, view } = blocks.fetch(ref.offset, ref.blockBytes).page;
  const isLz4 = ref.compression === Compression.lz4;
  const end = isLz4 ? LZ4_PREFIX_BYTES + view.getUint32(0, true) : length;
  if (!matchesCheck(ref, bytes.fill(0, end))) return undefined;
  if (!isLz4) return ref.compression === Compression.none ? bytes : undefined;
  const count = lz4Decompress(bytes.subarray(LZ4_PREFIX_BYTES, end));
  return count < 0 ? undefined : plainBlock.bytes.subarray(0, count);
}
