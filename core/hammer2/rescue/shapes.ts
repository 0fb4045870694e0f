/** Recognizes inodes and blockrefs by their shape, where no check code covers them. */
import type { Page } from "../../codec/struct.ts";
import { equalBytes } from "../../codec/struct.ts";
import { MAX_NAME_BYTES } from "../../fs/names.ts";
import type { Range } from "../../rescue/ranges.ts";
import { isHashed } from "../ondisk/blockref.ts";
import { indexName, nameHash } from "../ondisk/names.ts";
import {
  Blockref,
  BlockType,
  Check,
  CHUNK_BYTES,
  COLLISION_BITS,
  DIRECT_BYTES,
  FILE_TYPES,
  INLINE_NAME_BYTES,
  Inode,
  MAX_RADIX,
  MIN_BLOCK_BYTES,
  MIN_RADIX,
  OBJECT_TYPE,
  PfsType,
  ROOT_INUM,
} from "../ondisk/layout.ts";

/** Inode numbers and file offsets lie below this key, and the hashes of names from it on. */
export const FIRST_HASH: bigint = 1n << 63n;
export const END_OF_KEYS: bigint = 1n << 64n;

export function keyOf(ref: Blockref): bigint {
  return ref.exact(Blockref.OFFSET.key);
}

export function rangeOf(ref: Blockref): Range<bigint> {
  return [keyOf(ref), keyOf(ref) + (1n << BigInt(ref.keybits))];
}

export function isChecked(ref: Blockref): boolean {
  return ref.checkMethod > Check.disabled;
}

export function isSuperRoot(inode: Inode): boolean {
  return inode.pfs_type === PfsType.SUPROOT && inode.type === OBJECT_TYPE.directory;
}

/** Whether a key is one that this name can have. */
export function hashesTo(name: Uint8Array, high: number, low: number): boolean {
  const hash = nameHash(name);
  return hash[0] === high && (hash[1] ^ low) >>> COLLISION_BITS === 0;
}

/** An inode bears its number twice, and a PFS's root a name with its hash. */
export function inodeIn(page: Page, at: number): Inode | undefined {
  if (page.view.getUint16(at, true) !== 1) return undefined;
  const inode = new Inode(page, at);
  const { inum, size, nameBytes } = inode;
  if (!FILE_TYPES[inode.type] || !Number.isSafeInteger(inum + size)) return undefined;
  if (inode.isDirect && size > DIRECT_BYTES) return undefined;
  const isSound = inum > ROOT_INUM
    ? inode.name_key === inum && equalBytes(nameBytes, indexName(inum))
    : isSuperRoot(inode)
    ? String.fromCharCode(...nameBytes) === "SUPROOT"
    : inum === ROOT_INUM && inode.type === OBJECT_TYPE.directory &&
      hashesTo(nameBytes, inode.nameKeyHigh, inode.nameKeyLow);
  return isSound ? inode : undefined;
}

export function blockrefIn(page: Page, at: number): Blockref | undefined {
  const type = page.bytes[at];
  if (type < BlockType.inode || type > BlockType.dirent || page.bytes[at + 3] > 63) {
    return undefined;
  }
  const ref = new Blockref(page, at);
  const { radix, keybits, offset, mirror_tid: tid } = ref;
  if (ref.checkMethod > Check.sha192 || tid === 0 || !Number.isSafeInteger(tid + offset)) {
    return undefined;
  }
  if (keybits > 0 && BigInt.asUintN(keybits, keyOf(ref)) !== 0n) return undefined;
  const hasBlock = radix >= MIN_RADIX && radix <= MAX_RADIX && offset > 0 &&
    offset % MIN_BLOCK_BYTES === 0;
  if (type === BlockType.indirect) return hasBlock ? ref : undefined;
  if (type === BlockType.data) return hasBlock && keybits === MAX_RADIX ? ref : undefined;
  if (keybits !== 0) return undefined;
  if (type === BlockType.inode) return hasBlock && radix === MIN_RADIX ? ref : undefined;
  const { namlen } = ref;
  if (!isHashed(ref) || namlen === 0 || namlen > MAX_NAME_BYTES) return undefined;
  const isNamed = namlen > INLINE_NAME_BYTES
    ? hasBlock
    : hashesTo(ref.check.subarray(0, namlen), ref.keyHigh, ref.keyLow);
  return isNamed && Number.isSafeInteger(ref.inum) ? ref : undefined;
}

/**
 * The blockrefs from `at` on that seem to be of one block: an indirect block has no header to say
 * where it starts or ends. A large one may come as several runs.
 */
export function runIn(page: Page, at: number): Blockref[] {
  const run: Blockref[] = [];
  const end = Math.min(page.bytes.length, at - at % CHUNK_BYTES + CHUNK_BYTES);
  for (let last: Blockref | undefined; at + Blockref.SIZE <= end; at += Blockref.SIZE) {
    if (page.bytes[at] === BlockType.empty) {
      if (!last || (at + Blockref.SIZE) % MIN_BLOCK_BYTES === 0) break;
      continue;
    }
    const ref = blockrefIn(page, at);
    if (!ref || (last && (isHashed(last) !== isHashed(ref) || !follows(last, ref)))) break;
    run.push(last = ref);
  }
  return run;
}

export function follows(last: Blockref, ref: Blockref): boolean {
  return ref.startsAfter(last.keyHigh, last.keyLow) && !last.covers(ref.keyHigh, ref.keyLow);
}

export function newestTid(refs: readonly Blockref[]): number {
  return refs.reduce((tid, ref) => Math.max(tid, ref.mirror_tid), 0);
}
