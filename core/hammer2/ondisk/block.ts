/** One block: where it may lie, its check code, and the blockrefs that it holds. */
import { builtin } from "../../base/builtin.ts";
import { allocate, equalBytes, Page } from "../../codec/struct.ts";
import { crc32c, xxh64 } from "../../codec/wasm.ts";
import { CorruptionError } from "../../fs/errors.ts";
import {
  BLOCK_BYTES,
  Blockref,
  BLOCKSET_SLOTS,
  BlockType,
  Check,
  FREEMAP_BLOCK_RADIX,
  Inode,
  MAX_RADIX,
  MIN_RADIX,
  nameOf,
} from "./layout.ts";
import type { Media } from "./media.ts";

/** Damage, with the name of the rule that it breaks, for `check` to report. */
export class BlockError extends CorruptionError {
  readonly kind: string;

  constructor(kind: string, ref: Blockref, problem: string) {
    super(`${nameOf(BlockType, ref.type) ?? "unknown"} ${problem}`, ref.offset || undefined);
    this.kind = kind;
  }
}

/** XXH64 with HAMMER2's seed, as [low, high]. The next call overwrites the array. */
export function blockHash(bytes: Uint8Array): Uint32Array {
  return xxh64(bytes, 0x4d617474, 0x446c6c6e);
}

/** SHA-256 with its fourth 64-bit word folded into the third. */
function sha192(bytes: Uint8Array): Uint8Array {
  const digest = builtin("node:crypto").createHash("sha256").update(bytes).digest();
  for (let i = 16; i < 24; i++) digest[i] ^= digest[i + 8];
  return digest.subarray(0, 24);
}

/** Stores the check code of `bytes` in the blockref, by its own method. */
export function sealBlock(ref: Blockref, bytes: Uint8Array): void {
  switch (ref.checkMethod) {
    case Check.xxhash64: {
      const hash = blockHash(bytes);
      ref.checkLow = hash[0];
      ref.checkHigh = hash[1];
      break;
    }
    case Check.crc32:
    case Check.freemap:
      ref.checkLow = crc32c(bytes);
      break;
    case Check.sha192:
      ref.check = sha192(bytes);
  }
}

export function matchesCheck(ref: Blockref, bytes: Uint8Array): boolean {
  switch (ref.checkMethod) {
    case Check.xxhash64: {
      const hash = blockHash(bytes);
      return ref.checkLow === hash[0] && ref.checkHigh === hash[1];
    }
    case Check.crc32:
    case Check.freemap:
      return ref.checkLow === crc32c(bytes);
    case Check.sha192:
      return equalBytes(ref.check.subarray(0, 24), sha192(bytes));
    default:
      return ref.checkMethod === Check.none || ref.checkMethod === Check.disabled;
  }
}

function isLegalRadix(type: number, radix: number): boolean {
  switch (type) {
    case BlockType.inode:
    case BlockType.dirent:
      return radix === MIN_RADIX;
    case BlockType.indirect:
      return radix === 12 || radix === 14 || radix === 16;
    case BlockType.freemap_node:
    case BlockType.freemap_leaf:
      return radix === FREEMAP_BLOCK_RADIX;
    default:
      return radix >= MIN_RADIX && radix <= MAX_RADIX;
  }
}

/** Throws unless the blockref points at a range that a block of its type can have. */
export function checkPlacement(media: Media, ref: Blockref): void {
  const { radix, offset } = ref;
  if (!isLegalRadix(ref.type, radix)) {
    throw new BlockError("block-size", ref, `block has the illegal size 2^${radix}`);
  }
  if (offset < BLOCK_BYTES || offset + (1 << radix) > media.size) {
    throw new BlockError("placement", ref, "block lies outside the file system");
  }
  if (offset % BLOCK_BYTES + (1 << radix) > BLOCK_BYTES) {
    throw new BlockError("placement", ref, "block crosses a 64 KiB boundary");
  }
}

/** Reads a block without verifying it, into the start of `scratch` or else into a new array. */
export function fetchBlock(media: Media, ref: Blockref, scratch?: Uint8Array): Uint8Array {
  checkPlacement(media, ref);
  const length = ref.blockBytes;
  const bytes = scratch?.length === length
    ? scratch
    : scratch?.subarray(0, length) ?? new Uint8Array(length);
  media.read(ref.offset, bytes);
  return bytes;
}

/** Like `fetchBlock`, but throws unless the block matches its check code. */
export function readBlock(media: Media, ref: Blockref, scratch?: Uint8Array): Uint8Array {
  const bytes = fetchBlock(media, ref, scratch);
  if (matchesCheck(ref, bytes)) return bytes;
  const method = nameOf(Check, ref.checkMethod) ?? "unknown";
  throw new BlockError("check-code", ref, `block fails its ${method} check`);
}

/** Whether blocks of this type hold blockrefs. */
export function isContainer(type: number): boolean {
  return type === BlockType.inode || type === BlockType.indirect || type === BlockType.freemap_node;
}

/** Where the blockrefs lie in the block of a container, and how many slots there are. */
export function slotsOf(ref: Blockref, page: Page): [at: number, count: number] {
  if (ref.type !== BlockType.inode) return [0, ref.blockBytes / Blockref.SIZE];
  return [Inode.OFFSET.u, new Inode(page).isDirect ? 0 : BLOCKSET_SLOTS];
}

/**
 * The used slots of a blockref array, as instances of `type`. Throws unless they are in order, do
 * not overlap and lie within their parent's range, which every search relies on.
 */
export function parseBlockrefs<T extends Blockref>(
  type: new (page: Page, at: number) => T,
  parent: Blockref,
  page: Page,
  [at, count]: readonly [number, number] = slotsOf(parent, page),
): T[] {
  const inFreemap = parent.type === BlockType.freemap_node || parent.type === BlockType.freemap;
  const bounded = parent.type === BlockType.indirect || parent.type === BlockType.freemap_node;
  const refs: T[] = [];
  let previous: T | undefined;
  for (let slot = 0; slot < count; slot++, at += Blockref.SIZE) {
    const kind = page.bytes[at];
    if (kind === BlockType.empty) continue;
    const ref = new type(page, at);
    const { keyHigh, keyLow, keybits } = ref;
    if (kind > BlockType.freemap_leaf || inFreemap !== kind >= BlockType.freemap_node) {
      throw new BlockError("block-type", parent, `block holds a blockref of type ${kind}`);
    }
    if (!isAligned(keyHigh, keyLow, keybits)) {
      throw new BlockError("key-range", parent, "block holds a misaligned key range");
    }
    if (bounded && (keybits > parent.keybits || !parent.covers(keyHigh, keyLow))) {
      throw new BlockError("key-range", parent, "block holds a key outside its range");
    }
    if (previous && (previous.startsAfter(keyHigh, keyLow) || previous.covers(keyHigh, keyLow))) {
      throw new BlockError("key-order", parent, "block holds keys that overlap or are unsorted");
    }
    refs.push(previous = ref);
  }
  return refs;
}

function isAligned(high: number, low: number, bits: number): boolean {
  if (bits < 32) return (low & ~(-1 << bits)) === 0;
  return bits < 64 && low === 0 && (high & ~(-1 << (bits - 32))) === 0;
}

/** A verified block that holds blockrefs. Inodes are many, and so share their memory. */
export function readContainer(media: Media, ref: Blockref): Inode | Page {
  if (ref.type !== BlockType.inode) return new Page(readBlock(media, ref));
  const inode = allocate(Inode);
  readBlock(media, ref, inode.slice(0, Inode.SIZE));
  return inode;
}

export function childrenOf<T extends Blockref>(
  type: new (page: Page, at: number) => T,
  ref: Blockref,
  block: Inode | Page,
): T[] {
  if (block instanceof Page) return parseBlockrefs(type, ref, block);
  if (block.isDirect) return [];
  return parseBlockrefs(type, ref, block.page, [block.at + Inode.OFFSET.u, BLOCKSET_SLOTS]);
}

/** The verified children of a container. */
export function readChildren(media: Media, ref: Blockref): Blockref[] {
  return childrenOf(Blockref, ref, readContainer(media, ref));
}

/** Writes blockrefs one after another from `at`, and clears the slots that are left. */
export function packBlockrefs(refs: readonly Blockref[], into: Uint8Array): void {
  let at = 0;
  for (let i = 0; i < refs.length;) {
    // Blockrefs that were read or made together still lie together, and are copied in one go.
    const first = refs[i];
    let length = 0;
    for (; refs[i]?.page === first.page && refs[i].at === first.at + length; i++) {
      length += Blockref.SIZE;
    }
    into.set(first.slice(0, length), at);
    at += length;
  }
  into.fill(0, at);
}

/** The index of the last blockref that starts at or before the key; -1 if there is none. */
export function searchBlockrefs(refs: readonly Blockref[], high: number, low: number): number {
  let start = 0;
  let end = refs.length;
  // New inodes and new data go at the end.
  if (end === 0 || !refs[end - 1].startsAfter(high, low)) return end - 1;
  // Where numbered keys have no gaps, the place can be worked out.
  const { keyLow, keybits } = refs[0];
  const guess = (low - keyLow) >>> keybits;
  if (guess < end && refs[guess].covers(high, low)) return guess;
  while (start < end) {
    const middle = (start + end) >> 1;
    if (refs[middle].startsAfter(high, low)) end = middle;
    else start = middle + 1;
  }
  return start - 1;
}

/** The longest run of blockrefs that fit together in one aligned range of 2^bits keys. */
export function longestRun(refs: readonly Blockref[], bits: number): [start: number, end: number] {
  let best: [number, number] = [0, 0];
  for (let start = 0, end = 1; start < refs.length; start = end++) {
    const { keyHigh, keyLow } = refs[start];
    while (end < refs.length && refs[end].sharesRange(keyHigh, keyLow, bits)) end++;
    if (end - start > best[1] - best[0]) best = [start, end];
  }
  return best;
}
