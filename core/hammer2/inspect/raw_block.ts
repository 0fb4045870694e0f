/**
 * The block trees exactly as they lie on the medium, for tools that must go on where the engine
 * would refuse: empty slots, bad check codes and keys out of order are all there to be seen.
 */
import { allocate, Page } from "../../codec/struct.ts";
import { packedBlock } from "../../codec/wasm.ts";
import { DeviceError } from "../../fs/errors.ts";
import { isContainer, matchesCheck, sealBlock, slotsOf } from "../ondisk/block.ts";
import {
  BLOCK_BYTES,
  Blockref,
  blockrefSlots,
  BLOCKSET_SLOTS,
  BlockType,
  Check,
  FREEMAP_BLOCK_RADIX,
  HEADER_SPACING,
  Inode,
  MAX_RADIX,
  MAX_TREE_DEPTH,
  VolumeHeader,
} from "../ondisk/layout.ts";
import type { Media } from "../ondisk/media.ts";

/** Why a block cannot be loaded: its size is impossible, the read failed, or it is part of a loop. */
export type Fault = "size" | "read" | "loop";

/** The two trees that hang from a volume header. */
export type TreeName = "volume" | "freemap";

/** Inodes nest three deep: the super-root, the root of a PFS (one of the volume's trees), a file. */
const INODE_LEVELS = 3;
const NO_BYTES = new Page(new Uint8Array(0));

const LEAST_BYTES: Readonly<Record<number, number>> = {
  [BlockType.inode]: Inode.SIZE,
  [BlockType.indirect]: Blockref.SIZE,
  [BlockType.freemap_node]: Blockref.SIZE,
  [BlockType.freemap_leaf]: 1 << FREEMAP_BLOCK_RADIX,
};

/** A blockref, and once it is loaded the block that it points to. */
export class RawBlock {
  readonly ref: Blockref;
  /** Its place in its parent's array. For a header, which copy it is. */
  readonly slot: number;
  readonly depth: number;
  /** Empty until `load`. A data block's bytes last only until another block is loaded. */
  page: Page = NO_BYTES;
  readonly #media: Media;
  readonly #parent: RawBlock | undefined;
  readonly #inodeLevel: number;
  /**
   * The offsets of blocks that were reached through keys out of order or out of range. Valid keys
   * lead to each block of a PFS only once, and these are entered only once, so every walk ends.
   */
  readonly #misplaced: Set<number>;
  #isMisplaced = false;

  private constructor(media: Media, ref: Blockref, slot: number, parent?: RawBlock) {
    this.#media = media;
    this.ref = ref;
    this.slot = slot;
    this.#parent = parent;
    this.depth = parent ? parent.depth + 1 : 0;
    this.#inodeLevel = (parent ? parent.#inodeLevel : 0) + (ref.type === BlockType.inode ? 1 : 0);
    this.#misplaced = parent ? parent.#misplaced : new Set();
  }

  /** A copy of the volume header as the loaded top of a tree, with a blockref made up for it. */
  static top(media: Media, header: VolumeHeader, slot: number, tree: TreeName): RawBlock {
    const ref = allocate(Blockref);
    ref.type = BlockType[tree];
    ref.data_off = slot * HEADER_SPACING + MAX_RADIX;
    const tid = header.exact(VolumeHeader.OFFSET.mirror_tid);
    ref.page.view.setBigUint64(ref.at + Blockref.OFFSET.mirror_tid, tid, true);
    const top = new RawBlock(media, ref, slot);
    top.page = header.page;
    return top;
  }

  get isLoaded(): boolean {
    return this.page !== NO_BYTES;
  }

  get hasKnownType(): boolean {
    return this.depth === 0 || this.ref.type <= BlockType.freemap_leaf;
  }

  /** The id of the volume that it lies in; -1 if it lies in none. */
  get volume(): number {
    const { offset } = this.ref;
    return offset < this.#media.size ? this.#media.volumeAt(offset) : -1;
  }

  /** Whether its size is impossible, which can be known without reading it. */
  get sizeFault(): Fault | undefined {
    const { blockBytes, type } = this.ref;
    return blockBytes > BLOCK_BYTES || blockBytes < (LEAST_BYTES[type] ?? 0) ? "size" : undefined;
  }

  /** Reads the block into `page`, or says why it cannot. */
  load(): Fault | undefined {
    const { offset, blockBytes, type } = this.ref;
    if (this.sizeFault) return "size";
    if (this.volume < 0 && blockBytes > 0) return "read";
    if (this.isLoaded || blockBytes === 0) return undefined;
    if (isContainer(type) && this.#closesLoop()) return "loop";
    const bytes = type === BlockType.data
      ? packedBlock.bytes.subarray(0, blockBytes)
      : new Uint8Array(blockBytes);
    try {
      this.#media.read(offset, bytes);
    } catch (error) {
      if (error instanceof DeviceError) return "read";
      throw error;
    }
    this.page = new Page(bytes);
    return undefined;
  }

  /** Whether what is loaded matches its check code. */
  verify(): boolean {
    return !this.isLoaded || matchesCheck(this.ref, this.page.bytes);
  }

  /** The check code as stored and as computed, or its first 64 bits. */
  checkCodes(): [stored: bigint, computed: bigint] {
    const resealed = allocate(Blockref, this.ref);
    sealBlock(resealed, this.page.bytes);
    const bits = this.ref.checkMethod === Check.crc32 || this.ref.checkMethod === Check.freemap
      ? 32
      : 64;
    const codeOf = (ref: Blockref): bigint =>
      BigInt.asUintN(bits, ref.exact(Blockref.OFFSET.check));
    return [codeOf(this.ref), codeOf(resealed)];
  }

  /** The blockrefs that the loaded block has room for, empty ones included. */
  slots(): Blockref[] {
    return blockrefSlots(this.page, ...this.#slotArray());
  }

  get slotCount(): number {
    return this.#slotArray()[1];
  }

  /** The blocks below, not yet loaded. */
  *children({ withEmpty = false } = {}): Generator<RawBlock> {
    const [start, count] = this.#slotArray();
    let previous: Blockref | undefined;
    for (let slot = 0, at = start; slot < count; slot++, at += Blockref.SIZE) {
      const isEmpty = this.page.bytes[at] === BlockType.empty;
      if (isEmpty && !withEmpty) continue;
      const child = new RawBlock(this.#media, new Blockref(this.page, at), slot, this);
      if (!isEmpty) {
        child.#isMisplaced = child.#inodeLevel > INODE_LEVELS || !this.#fits(child.ref, previous);
        if (!child.#isMisplaced) previous = child.ref;
      }
      yield child;
    }
  }

  #slotArray(): [at: number, count: number] {
    const { type } = this.ref;
    if (this.depth > 0) {
      return this.isLoaded && isContainer(type) ? slotsOf(this.ref, this.page) : [0, 0];
    }
    const { sroot_blockset, freemap_blockset } = VolumeHeader.OFFSET;
    return [type === BlockType.volume ? sroot_blockset : freemap_blockset, BLOCKSET_SLOTS];
  }

  /** Whether a child's keys lie within this block's, and after those of the child before. */
  #fits(child: Blockref, before: Blockref | undefined): boolean {
    const { keyHigh, keyLow, keybits } = child;
    const isBounded = this.depth > 0 && this.ref.type !== BlockType.inode;
    if (isBounded && (keybits > this.ref.keybits || !this.ref.covers(keyHigh, keyLow))) {
      return false;
    }
    return !before || (child.startsAfter(before.keyHigh, before.keyLow) &&
      !child.sharesRange(before.keyHigh, before.keyLow, Math.max(keybits, before.keybits)));
  }

  /** Whether entering this block could make the walk endless. */
  #closesLoop(): boolean {
    const { offset } = this.ref;
    if (this.depth > INODE_LEVELS * MAX_TREE_DEPTH) return true;
    for (let above = this.#parent; above; above = above.#parent) {
      if (above.ref.offset === offset) return true;
    }
    if (!this.#isMisplaced) return false;
    if (this.#misplaced.has(offset)) return true;
    this.#misplaced.add(offset);
    return false;
  }
}
