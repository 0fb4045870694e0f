/**
 * The bytes of a file or symlink: in its inode up to 512, otherwise in 64 KiB blocks keyed by offset.
 *
 * A write that supplies a whole block is stored at once. Any other goes to a draft, so that a run of
 * small writes compresses and allocates once. A draft always has the size of its plain block.
 */
import type { Extent } from "../../device/device.ts";
import { roundDown, roundUp } from "../../base/size.ts";
import { BlockError } from "../ondisk/block.ts";
import { highOf } from "../ondisk/blockref.ts";
import { type Chain, type InodeChain, newChain } from "./chain.ts";
import { plainBytes, readData } from "../ondisk/data_codec.ts";
import {
  BLOCK_BYTES,
  BlockType,
  CHUNK_BYTES,
  DIRECT_BYTES,
  MAX_RADIX,
  OP_DIRECTDATA,
} from "../ondisk/layout.ts";
import type { Transaction } from "./transaction.ts";

const NOTHING = new Uint8Array(0);
const SCAN_BATCH = 256;

export class FileData {
  readonly #txn: Transaction;
  /** The last block read, so that small sequential reads verify and decompress it once. */
  #recent: { chain: Chain; bytes: Uint8Array } | undefined;

  constructor(txn: Transaction) {
    this.#txn = txn;
  }

  read(file: Chain, offset: number, into: Uint8Array): number {
    const { size } = this.#txn.tree.inode(file);
    const length = Math.max(0, Math.min(into.length, size - offset));
    for (let done = 0; done < length;) {
      const within = (offset + done) % BLOCK_BYTES;
      const key = offset + done - within;
      const count = Math.min(BLOCK_BYTES - within, length - done);
      const isPartial = within + count < Math.min(BLOCK_BYTES, size - key);
      const stored = this.#blockAt(file, key, isPartial).subarray(within, within + count);
      into.set(stored, done);
      if (stored.length < count) into.fill(0, done + stored.length, done + count);
      done += count;
    }
    return length;
  }

  extents(file: Chain): Extent[] {
    const { isDirect, size } = this.#txn.tree.inode(file);
    if (isDirect) return size > 0 ? [{ offset: 0, length: size }] : [];
    const extents: Extent[] = [];
    // The scan pauses now and then, so that the cache stays bounded however large the file is.
    for (let next = 0, more = true; more && next < size; this.#txn.trim()) {
      let blocks = 0;
      more = this.#txn.tree.scan(file, highOf(next), next >>> 0, 64, ({ key }) => {
        next = Math.max(next, key) + BLOCK_BYTES;
        if (key >= size) return true;
        const length = Math.min(BLOCK_BYTES, size - key);
        const last = extents.at(-1);
        if (last && last.offset + last.length === key) last.length += length;
        else extents.push({ offset: key, length });
        return ++blocks === SCAN_BATCH;
      });
    }
    return extents;
  }

  /** Admits a change of `size` to `newSize` that also writes the block at `key`, if given. */
  admit(size: number, newSize: number, key?: number): void {
    const tail = roundDown(Math.min(size, newSize), BLOCK_BYTES);
    const reshapesTail = size !== newSize && Math.min(size, newSize) > tail && tail !== key;
    let bytes = 0;
    let wholeBlocks = 0;
    for (const block of [key, reshapesTail ? tail : undefined]) {
      if (block === undefined || newSize <= DIRECT_BYTES) continue;
      const length = plainBytes(newSize, block);
      if (length > CHUNK_BYTES) wholeBlocks++;
      else bytes += length;
    }
    this.#txn.admit(key === undefined && newSize <= size ? "shrink" : "grow", bytes, wholeBlocks);
  }

  /** Writes bytes that lie within one block of a draft file. */
  write(file: InodeChain, offset: number, bytes: Uint8Array): void {
    const inode = file.inode;
    const within = offset % BLOCK_BYTES;
    const key = offset - within;
    const end = offset + bytes.length;
    const isWhole = within === 0 && end >= Math.min(key + BLOCK_BYTES, inode.size);
    if (end > inode.size) this.resize(file, end, isWhole ? key : undefined);
    if (inode.isDirect) return inode.u.set(bytes, offset);
    if (!isWhole) return this.#draft(file, key, inode.size).set(bytes, within);
    const block = this.#txn.writer.writeData(inode, key, bytes);
    if (block) this.#txn.tree.put(file, block);
    else this.#txn.tree.remove(file, highOf(key), key >>> 0);
  }

  /** Sets a draft file's size. The block at `replaced`, if given, is about to be overwritten. */
  resize(file: InodeChain, newSize: number, replaced?: number): void {
    const inode = file.inode;
    const kept = Math.min(inode.size, newSize);
    const tail = roundDown(kept, BLOCK_BYTES);
    if (newSize <= DIRECT_BYTES) {
      inode.u = this.#blockAt(file, 0).subarray(0, kept);
      inode.op_flags |= OP_DIRECTDATA;
      file.children = [];
    } else if (inode.isDirect) {
      if (kept > 0 && replaced !== 0) this.#draft(file, 0, newSize);
      inode.u = NOTHING;
      inode.op_flags &= ~OP_DIRECTDATA;
    } else {
      // Also where the block keeps its size: DragonFly may have left bytes past the old end.
      const changes = kept > tail && tail !== replaced && newSize !== inode.size;
      if (changes && this.#find(file, tail)) this.#draft(file, tail, newSize);
      // A crash of DragonFly may have left whole blocks past the old end, too.
      const end = roundUp(kept, BLOCK_BYTES);
      const { tree } = this.#txn;
      const hasMore = Math.max(inode.size, newSize) > end &&
        tree.scan(file, highOf(end), end >>> 0, 64, () => true);
      if (hasMore) tree.removeFrom(file, highOf(end), end >>> 0);
    }
    inode.size = newSize;
  }

  #find(file: Chain, key: number): Chain | undefined {
    const block = this.#txn.tree.find(file, highOf(key), key >>> 0);
    if (!block || (block.type === BlockType.data && block.keybits === MAX_RADIX)) return block;
    throw new BlockError("block-type", block, "stands where a block of file data should");
  }

  /** The bytes from `key` on, possibly in scratch space. Zeros follow them. */
  #blockAt(file: Chain, key: number, remember = false): Uint8Array {
    const inode = this.#txn.tree.inode(file);
    if (inode.isDirect) return key === 0 ? inode.u : NOTHING;
    const block = this.#find(file, key);
    if (!block || block.data) return block?.data ?? NOTHING;
    if (this.#recent?.chain === block) return this.#recent.bytes;
    const bytes = readData(this.#txn.media, block);
    if (!this.#txn.options.readOnly) this.#txn.writer.noteData(block);
    if (remember) this.#recent = { chain: block, bytes: new Uint8Array(bytes) };
    return bytes;
  }

  /** The block at `key` as bytes that may be changed, sized for a file of `size` bytes. */
  #draft(file: InodeChain, key: number, size: number): Uint8Array {
    const { tree, allocator } = this.#txn;
    const length = plainBytes(size, key);
    const kept = Math.min(size, file.inode.size) - key;
    const old = file.inode.isDirect ? undefined : this.#find(file, key);
    if (old?.data?.length === length && tree.owns(old)) return old.data.fill(0, kept);

    const draft = newChain(BlockType.data, highOf(key), key >>> 0, MAX_RADIX);
    draft.data = new Uint8Array(length);
    draft.data.set(this.#blockAt(file, key).subarray(0, Math.min(kept, length)));
    const isHeld = (old?.data?.length ?? 0) > CHUNK_BYTES;
    if (length > CHUNK_BYTES && !isHeld) allocator.hold();
    tree.put(file, tree.adopt(draft, length > CHUNK_BYTES ? 0 : length));
    return draft.data;
  }
}
