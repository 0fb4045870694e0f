/** Turns drafts and file data into blocks on the medium. Only unused space is ever written. */
import { InvariantError } from "../../base/invariant.ts";
import { allocate, equalBytes } from "../../codec/struct.ts";
import { isZero, plainBlock } from "../../codec/wasm.ts";
import type { VolumeOptions } from "../../fs/volume.ts";
import type { Allocator } from "./allocator.ts";
import { blockHash, packBlockrefs, sealBlock } from "../ondisk/block.ts";
import { highOf, totalsOf } from "../ondisk/blockref.ts";
import { Chain, newChain } from "./chain.ts";
import {
  compressBlock,
  compresses,
  isWorthTrying,
  type PackedAhead,
  padBlock,
} from "../ondisk/data_codec.ts";
import { DedupTable } from "./dedup.ts";
import {
  type Blockref,
  BlockType,
  Check,
  CHUNK_BYTES,
  Compression,
  Inode,
  MAX_LEAF_COUNT,
  MAX_RADIX,
  OBJECT_TYPE,
  radixFor,
} from "../ondisk/layout.ts";
import type { Media } from "../ondisk/media.ts";
import { indirectRadix } from "./split.ts";
import { assertKeysInOrder } from "./invariants.ts";

const MAX_RECYCLABLE = 1 << 20;

export interface WriterOptions extends VolumeOptions {
  packedAhead?: PackedAhead;
}

export class BlockWriter {
  /** The transaction ids (TIDs) that blockrefs get in the commit that is being prepared. */
  mirrorTid = 0;
  modifyTid = 0;
  readonly #media: Media;
  readonly #allocator: Allocator;
  readonly #options: WriterOptions;
  #dedup = new DedupTable();
  #stored: Uint8Array | undefined;
  /** Metadata written since the last commit, which no header refers to. */
  readonly #uncommitted = new Set<number>();
  #streak = { inum: 0, misses: 0 };

  constructor(media: Media, allocator: Allocator, options: WriterOptions) {
    this.#media = media;
    this.#allocator = allocator;
    this.#options = options;
  }

  /** Marks a blockref as part of the coming commit. */
  stamp(ref: Blockref): void {
    ref.mirror_tid = this.mirrorTid;
    ref.modify_tid = this.modifyTid;
  }

  /** Returns where to write a new block. A wrong answer would overwrite data, now or later. */
  allocate(type: number, radix: number): number {
    const offset = this.#allocator.allocate(type, radix);
    if (this.#allocator.isAllocated(offset, 1 << radix)) return offset;
    const error = new InvariantError("a new block would lie in reserved or unallocated space");
    this.#media.failure ??= error;
    throw error;
  }

  /** Moves on to the transaction ids of the next commit. */
  committed(): void {
    this.mirrorTid++;
    this.modifyTid++;
    this.#uncommitted.clear();
  }

  /** Reuses the space of a block that is replaced before any commit has referred to it. */
  supersede(chain: Chain): void {
    if (this.#uncommitted.delete(chain.offset)) {
      this.#allocator.recycle(chain.type, chain.offset, chain.radix);
    }
  }

  /** Drops the memory of data blocks, before any of them is freed. */
  forgetData(): void {
    this.#dedup = new DedupTable();
  }

  /** Offers a block that has just been read as a source for deduplication. */
  noteData(ref: Blockref): void {
    if (ref.checkMethod === Check.xxhash64) this.#dedup.record(ref.checkLow, ref.data_off);
  }

  /**
   * Writes a draft and the drafts below it, and returns the clean chain that takes its place, or
   * undefined if only holes are left. The drafts do not change, because a fork may share them.
   */
  flush(draft: Chain, parent?: Inode): Chain | undefined {
    if (!draft.owner) return draft;
    if (draft.type === BlockType.data) {
      if (draft.data!.length > CHUNK_BYTES) this.#allocator.release(1);
      return this.writeData(parent!, draft.key, draft.data!);
    }
    const chain = allocate(Chain, draft);
    this.stamp(chain);
    if (draft.type === BlockType.dirent) return this.#store(chain, chain.data = draft.data!);

    const inode = draft.inode ?? parent!;
    const children: Chain[] = [];
    for (const child of draft.children!) {
      const written = this.flush(child, inode);
      if (written) children.push(written);
    }
    if (!draft.inode && children.length === 0) return undefined;
    const totals = totalsOf(children);
    const inFile = inode.type !== OBJECT_TYPE.directory;
    assertKeysInOrder(draft, children, inFile);
    // A file that has been written is seldom touched again, so only directories stay in the cache.
    if (!inFile) {
      chain.children = children;
      chain.inode = draft.inode;
    }
    chain.data_count = totals.dataCount;
    chain.inode_count = totals.inodeCount;
    chain.leaf_count = Math.min(totals.leafCount, MAX_LEAF_COUNT);

    const size = draft.inode ? Inode.SIZE : 1 << indirectRadix(draft, children.length, inFile);
    const bytes = plainBlock.bytes.subarray(0, size);
    if (draft.inode) bytes.set(inode.slice(0, Inode.SIZE));
    if (!draft.inode) packBlockrefs(children, bytes);
    else if (!inode.isDirect) packBlockrefs(children, bytes.subarray(Inode.OFFSET.u));
    this.#store(chain, bytes);
    // A file's inode is seldom written twice, and there are too many of them to track.
    const isWorthTracking = !(draft.inode && inFile) && this.#uncommitted.size < MAX_RECYCLABLE;
    if (isWorthTracking) this.#uncommitted.add(chain.offset);
    return chain;
  }

  /** Stores all of the block at `key` of a file, by the inode's modes. Returns undefined for a hole. */
  writeData(inode: Inode, key: number, bytes: Uint8Array): Chain | undefined {
    const mode = inode.comp_algo & 0x0f;
    const check = inode.check_algo & 0x0f;
    if (mode !== Compression.none && isZero(bytes)) return undefined;

    const packed = compresses(mode) ? this.#compress(inode, bytes) : undefined;
    const block = packed ?? padBlock(bytes);
    const chain = newChain(BlockType.data, highOf(key), key >>> 0, MAX_RADIX);
    chain.methods = (check > Check.sha192 ? Check.xxhash64 : check) << 4 | (packed ? mode : 0);
    this.stamp(chain);
    sealBlock(chain, block);

    // The kernel overwrites unchecked data in place, so such a block must have one owner.
    const inPlace = check === Check.none || (check === Check.disabled && mode === Compression.none);
    if (inPlace || this.#options.dedup === false) return this.#place(chain, block);
    const hash = check === Check.xxhash64 ? chain.checkLow : blockHash(block)[0];
    chain.data_off = this.#dedup.find(hash);
    if (chain.blockBytes === block.length && this.#isStoredAt(chain.offset, block)) return chain;
    this.#dedup.record(hash, this.#place(chain, block).data_off);
    return chain;
  }

  #compress({ inum, comp_algo }: Inode, bytes: Uint8Array): Uint8Array | null | undefined {
    if (this.#streak.inum !== inum) this.#streak = { inum, misses: 0 };
    if (!isWorthTrying(this.#streak.misses++) && !this.#options.alwaysCompress) return undefined;
    const known = this.#options.packedAhead?.(bytes, comp_algo);
    const packed = known === undefined ? compressBlock(padBlock(bytes), comp_algo) : known;
    if (packed) this.#streak.misses = 0;
    return packed;
  }

  #isStoredAt(offset: number, block: Uint8Array): boolean {
    const stored = (this.#stored ??= new Uint8Array(1 << MAX_RADIX)).subarray(0, block.length);
    this.#media.read(offset, stored);
    return equalBytes(stored, block);
  }

  #store(chain: Chain, bytes: Uint8Array): Chain {
    sealBlock(chain, bytes);
    return this.#place(chain, bytes);
  }

  #place(chain: Chain, bytes: Uint8Array): Chain {
    const radix = radixFor(bytes.length);
    const offset = this.allocate(chain.type, radix);
    this.#media.write(offset, bytes);
    chain.data_off = offset + radix;
    return chain;
  }
}
