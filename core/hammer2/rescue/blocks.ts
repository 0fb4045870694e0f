/** Reads the block tree without ever failing: what cannot be had becomes a gap in its keys. */
import { Page } from "../../codec/struct.ts";
import { hasCode } from "../../fs/errors.ts";
import { decodeName } from "../../fs/names.ts";
import type { RangeSet } from "../../rescue/ranges.ts";
import { MiB } from "../../base/size.ts";
import { matchesCheck, parseBlockrefs, searchBlockrefs } from "../ondisk/block.ts";
import { highOf } from "../ondisk/blockref.ts";
import { storedName } from "../ondisk/names.ts";
import {
  BLOCK_BYTES,
  Blockref,
  blockrefSlots,
  BLOCKSET_SLOTS,
  BlockType,
  Inode,
  MAX_RADIX,
  MAX_TREE_DEPTH,
  MIN_RADIX,
} from "../ondisk/layout.ts";
import type { Media } from "../ondisk/media.ts";
import { blockrefIn, follows, hashesTo, inodeIn, isChecked, rangeOf } from "./shapes.ts";

const CACHE_BYTES = 16 * MiB;

/** The blockrefs of a block. If it is not whole, they are those that still look sound. */
export interface Children {
  refs: Blockref[];
  isWhole: boolean;
}

export const NO_CHILDREN: Children = { refs: [], isWhole: false };

export class Blocks {
  readonly media: Media;
  readonly #cache = new Map<string, Children>();
  #cachedBytes = 0;

  constructor(media: Media) {
    this.media = media;
  }

  /** What the sectors that can be read hold, and whether that is all of them. */
  fetch(offset: number, length: number): { page: Page; isRead: boolean } {
    const page = new Page(new Uint8Array(length));
    const isRead = unlessDamaged(() => (this.media.read(offset, page.bytes), true)) ?? false;
    return { page, isRead };
  }

  /** The inode at an offset, recognized by its shape alone. */
  inodeAt(offset: number): Inode | undefined {
    const { page, isRead } = this.fetch(offset, Inode.SIZE);
    return isRead ? inodeIn(page, 0) : undefined;
  }

  /** The inode that a blockref points at, if it passes the blockref's check. */
  inode(ref: Blockref): Inode | undefined {
    if (ref.type !== BlockType.inode || ref.radix !== MIN_RADIX) return undefined;
    const { page, isRead } = this.fetch(ref.offset, Inode.SIZE);
    if (!isChecked(ref)) return isRead ? inodeIn(page, 0) : undefined;
    return matchesCheck(ref, page.bytes) ? new Inode(page) : undefined;
  }

  children(ref: Blockref): Children {
    const key = `${ref.data_off} ${ref.checkLow} ${ref.key} ${ref.keybits}`;
    let children = this.#cache.get(key);
    if (children) return children;
    if (ref.radix < MIN_RADIX || ref.radix > MAX_RADIX) return NO_CHILDREN;
    if ((this.#cachedBytes += ref.blockBytes) > CACHE_BYTES) {
      this.#cache.clear();
      this.#cachedBytes = BLOCK_BYTES;
    }
    this.#cache.set(key, children = this.#read(ref));
    return children;
  }

  /**
   * The leaves below some blockrefs, in order, each with whether the block that holds it is whole.
   * The range of a damaged block is in `gaps` before its first leaf comes.
   */
  *leaves(
    { refs, isWhole }: Children,
    gaps: RangeSet<bigint>,
    enters: (ref: Blockref) => boolean = () => true,
    depth = 0,
  ): Generator<[leaf: Blockref, isSound: boolean]> {
    for (const ref of refs) {
      if (!enters(ref)) continue;
      if (ref.type !== BlockType.indirect) {
        yield [ref, isWhole];
        continue;
      }
      const below = depth < MAX_TREE_DEPTH ? this.children(ref) : NO_CHILDREN;
      if (!below.isWhole) gaps.add(...rangeOf(ref));
      else if (!isWhole) gaps.take(...rangeOf(ref));
      yield* this.leaves(below, gaps, enters, depth + 1);
    }
  }

  /** The leaf at a key or, if a damaged block may have held one, that block's mirror_tid. */
  locate(top: Children, topTid: number, key: number): { ref?: Blockref; gapTid?: number } {
    const [high, low] = [highOf(key), key >>> 0];
    for (let [node, tid, depth] = [top, topTid, 0]; depth < MAX_TREE_DEPTH; depth++) {
      const ref = node.refs[searchBlockrefs(node.refs, high, low)];
      const gapTid = node.isWhole ? undefined : tid;
      if (!ref?.covers(high, low)) return { gapTid };
      if (ref.type !== BlockType.indirect) return { ref, gapTid };
      [node, tid] = [this.children(ref), ref.mirror_tid];
    }
    return { gapTid: topTid };
  }

  /** The name in a directory entry. A long one has a block of its own, which may be lost. */
  name(entry: Blockref): string | undefined {
    const bytes = unlessDamaged(() => storedName(this.media, entry));
    const isSound = bytes && (isChecked(entry) || hashesTo(bytes, entry.keyHigh, entry.keyLow));
    return isSound ? decodeName(bytes) : undefined;
  }

  #read(ref: Blockref): Children {
    const { page, isRead } = this.fetch(ref.offset, ref.blockBytes);
    const isChecksummed = isChecked(ref);
    if (isChecksummed ? matchesCheck(ref, page.bytes) : isRead) {
      const refs = unlessDamaged(() => parseBlockrefs(Blockref, ref, page));
      if (refs && (isChecksummed || refs.length > 0)) return { refs, isWhole: true };
    }
    const refs = soundOf(blockrefSlots(page, 0, ref.blockBytes / Blockref.SIZE)).filter((child) =>
      child.keybits < ref.keybits && ref.covers(child.keyHigh, child.keyLow) &&
      child.mirror_tid <= ref.mirror_tid && (isChecked(child) || child.type === BlockType.dirent)
    );
    return { refs, isWhole: false };
  }
}

export function blocksetOf(inode: Inode): Children {
  if (inode.isDirect) return { refs: [], isWhole: true };
  const used = blockrefSlots(inode.page, inode.at + Inode.OFFSET.u, BLOCKSET_SLOTS)
    .filter((ref) => ref.type !== BlockType.empty);
  const isWhole = used.every((ref, i) =>
    ref.type <= BlockType.dirent && ref.keybits < 64 && (i === 0 || follows(used[i - 1], ref))
  );
  return { refs: isWhole ? used : soundOf(used), isWhole };
}

function soundOf(slots: readonly Blockref[]): Blockref[] {
  const sound: Blockref[] = [];
  for (const slot of slots) {
    const last = sound.at(-1);
    if (blockrefIn(slot.page, slot.at) && (!last || follows(last, slot))) sound.push(slot);
  }
  return sound;
}

export function unlessDamaged<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (hasCode(error, "EIO")) return undefined;
    throw error;
  }
}
