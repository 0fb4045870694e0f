/**
 * Reads, writes and truncates the data of files.
 *
 * Each block has at most one live record, which starts where the block does;
 * the rest of the block reads as zeros. A crash of DragonFly, or a truncation on a full file system,
 * can leave old bytes past the end of a file, so they are removed before the file grows over them.
 */
import { isZero, plainBlock } from "../../codec/wasm.ts";
import type { Extent } from "../../device/device.ts";
import { CorruptionError } from "../../fs/errors.ts";
import { roundDown, roundUp } from "../../base/size.ts";
import { admitAdjustment, admitCut } from "./deletion.ts";
import type { Inode } from "./inode.ts";
import type { Inodes } from "./inodes.ts";
import { isLive, type Key, type ObjectRef, Tid } from "../ondisk/key.ts";
import {
  ALIGN_BYTES,
  blockBytesAt,
  type Element,
  LARGE_BLOCK_BYTES,
  Localize,
  RecordType,
  SMALL_FILE_BYTES,
  zoneFor,
} from "../ondisk/layout.ts";

/** How many records a long job handles between two chances to commit or to trim the cache. */
const STEP_RECORDS = 64;

/** The offset of the block that holds a byte of a file. */
export function blockStart(offset: number): number {
  return roundDown(offset, blockBytesAt(offset));
}

/** The length of the record for the block at `start`, in a file of `size` bytes. */
export function recordBytes(size: number, start: number): number {
  return size <= SMALL_FILE_BYTES ? roundUp(size, ALIGN_BYTES) : blockBytesAt(start);
}

export class FileData {
  readonly #inodes: Inodes;

  constructor(inodes: Inodes) {
    this.#inodes = inodes;
  }

  read(inode: Inode, offset: number, into: Uint8Array): number {
    const { store } = this.#inodes;
    const { pending } = inode;
    const end = Math.max(offset, Math.min(offset + into.length, inode.data.size));
    if (end === offset) return 0;
    const copy = (start: number, bytes: Uint8Array): void => {
      const part = bytes.subarray(Math.max(offset - start, 0), end - start);
      into.set(part, Math.max(start - offset, 0));
    };
    let filled = offset;
    this.#scan(inode, offset, end, (record) => {
      const start = record.file_end - record.data_len;
      if (start >= end) return true;
      if (pending?.has(start)) return false;
      if (start > filled) into.fill(0, filled - offset, start - offset);
      copy(start, store.read(record));
      return (filled = record.file_end) >= end;
    });
    if (filled < end) into.fill(0, filled - offset, end - offset);
    for (let at = blockStart(offset); pending?.size && at < end; at += blockBytesAt(at)) {
      const block = pending.get(at);
      if (block && at + block.bytes.length > offset) copy(at, block.bytes);
    }
    return end - offset;
  }

  /** The parts of a file that are no holes. Its pending blocks must have been settled. */
  extents(inode: Inode): Extent[] {
    const extents: Extent[] = [];
    this.#forEachRecord(inode, (record) => {
      const offset = record.file_end - record.data_len;
      const length = Math.min(record.file_end, inode.data.size) - offset;
      const last = extents.at(-1);
      if (offset < (last ? last.offset + last.length : 0) || record.data_len > LARGE_BLOCK_BYTES) {
        throw new CorruptionError(`a data record of ${record.data_len} bytes is out of place`);
      }
      if (length <= 0) return;
      if (last && last.offset + last.length === offset) last.length += length;
      else extents.push({ offset, length });
    });
    return extents;
  }

  allocated(inode: Inode): number {
    if (inode.storedBytes === undefined) {
      let sum = 0;
      if (inode.data.size > 0) this.#forEachRecord(inode, (record) => sum += record.data_len);
      inode.storedBytes = sum;
    }
    let bytes = inode.storedBytes;
    for (const block of inode.pending?.values() ?? []) bytes += block.bytes.length - block.replaces;
    return bytes;
  }

  /**
   * Writes block by block. Each is admitted by itself, so a full file system may take only some.
   */
  write(ref: ObjectRef, offset: number, bytes: Uint8Array): void {
    this.#prepareToGrow(ref, offset + bytes.length);
    for (let done = 0; done < bytes.length;) {
      const at = offset + done;
      const length = Math.min(blockStart(at) + blockBytesAt(at) - at, bytes.length - done);
      const piece = length === bytes.length ? bytes : bytes.subarray(done, done + length);
      this.#inodes.txn.perform(() => this.#writeBlock(ref, at, piece));
      done += length;
    }
  }

  /** A long truncation may commit on the way, with the file cut to a size in between. */
  truncate(ref: ObjectRef, size: number): void {
    const inodes = this.#inodes;
    const { txn } = inodes;
    this.#prepareToGrow(ref, size);
    const start = blockStart(size);
    const isShrinking = size < inodes.get(ref).data.size;
    // Damage among its records shows here, before the first change.
    if (isShrinking) this.allocated(inodes.get(ref));
    const tail = isShrinking && start < size ? this.#cutBlock(inodes.get(ref), size) : undefined;
    txn.perform(() => {
      const hasRoom = isShrinking && admitCut(inodes, ref, tail?.length ?? 0);
      if (isShrinking) this.#cut(ref, size, hasRoom ? tail : undefined);
      else admitAdjustment(inodes, ref);
      const inode = inodes.edit(ref);
      if (tail && !hasRoom) inode.isTrimmed = false;
      inode.data.size = size;
      inode.data.mtime = inode.data.ctime = txn.now();
    });
  }

  /** Deletes an inode without links, with all that it holds. It may commit on the way. */
  reap(ref: ObjectRef): void {
    const inodes = this.#inodes;
    inodes.txn.force(() => {
      inodes.orphans.set(ref.identity, ref);
      this.#discardFrom(ref, 0);
      const inode = inodes.get(ref);
      const [first, last] = ref.range(Localize.MISC, RecordType.DB, 0xffff);
      for (let cursor; (cursor = inodes.store.scan(first, last, Tid.LIVE, () => true));) {
        inodes.store.delete(cursor, inode.keepsHistory);
      }
      inodes.remove(inode);
    });
  }

  /** If `newSize` makes the file longer, removes what an unfinished truncation left past its end. */
  #prepareToGrow(ref: ObjectRef, newSize: number): void {
    const { txn } = this.#inodes;
    const inode = this.#inodes.get(ref);
    const { size } = inode.data;
    if (newSize <= size || inode.storedEnd <= size || !inode.isStored) return;
    if (inode.isTrimmed) return;
    if (this.#hasBytesPastEnd(inode)) {
      const tail = blockStart(size) < size ? this.#cutBlock(inode, size) : undefined;
      txn.perform(() => {
        txn.admit("grow", zoneFor(RecordType.DATA, tail?.length ?? 0), tail?.length ?? 0);
        this.#cut(ref, size, tail);
      });
    }
    inode.isTrimmed = true;
  }

  #hasBytesPastEnd({ ref, data: { size } }: Inode): boolean {
    const { store } = this.#inodes;
    const [, last] = ref.range(Localize.MISC, RecordType.DATA);
    return store.scan(ref.dataKey(size + 1, Tid.ZERO), last, Tid.LIVE, (record) => {
      const start = record.file_end - record.data_len;
      return start >= size || !isZero(store.read(record).subarray(size - start));
    }) !== undefined;
  }

  /** Deletes the blocks past `size`, and stores `tail` as the block in which the file then ends. */
  #cut(ref: ObjectRef, size: number, tail: Uint8Array | undefined): void {
    const inodes = this.#inodes;
    const start = blockStart(size);
    this.#discardFrom(ref, start < size ? start + blockBytesAt(start) : start);
    if (!tail) return;
    const inode = inodes.edit(ref);
    inodes.setPending(inode, start);
    inodes.storeBlock(inode, start, tail);
  }

  #writeBlock(ref: ObjectRef, offset: number, piece: Uint8Array): void {
    const inodes = this.#inodes;
    const start = blockStart(offset);
    let inode = inodes.get(ref);
    const oldSize = inode.data.size;
    const size = Math.max(oldSize, offset + piece.length);
    const length = recordBytes(size, start);
    // A block that reaches the end of a file of known size is unlikely to be written again.
    const isWhole = offset === start &&
      (piece.length === blockBytesAt(start) || start + piece.length === oldSize);
    const block = isWhole ? undefined : this.#loadBlock(inode, start, length);

    inodes.txn.admit("grow", zoneFor(RecordType.DATA, length), length);
    inode = inodes.edit(ref);
    if (block) {
      block.set(piece, offset - start);
      // Admission may have settled the block, which is then the record to replace.
      const replaces = inode.pending?.get(start)?.replaces ??
        inodes.findBlock(inode, start)?.record.data_len ?? 0;
      inodes.setPending(inode, start, { bytes: block, replaces });
    } else {
      inodes.setPending(inode, start);
      inodes.storeBlock(inode, start, padded(piece, length));
    }
    inode.data.size = size;
    inode.data.mtime = inode.data.ctime = inodes.txn.now();
  }

  /** What a block holds, cut or padded to `length`. */
  #loadBlock(inode: Inode, start: number, length: number): Uint8Array {
    const pending = inode.pending?.get(start);
    if (pending?.bytes.length === length) return pending.bytes;
    const bytes = new Uint8Array(length);
    if (pending || start < inode.storedEnd) this.read(inode, start, bytes);
    return bytes;
  }

  /** The last block of a file that is cut to `size`, unless it is a hole. */
  #cutBlock(inode: Inode, size: number): Uint8Array | undefined {
    const start = blockStart(size);
    if (!inode.pending?.has(start) && !this.#inodes.findBlock(inode, start)) return undefined;
    const bytes = new Uint8Array(recordBytes(size, start));
    this.read(inode, start, bytes.subarray(0, size - start));
    return bytes;
  }

  /** Deletes the blocks from `offset` on, the last first, so that each step leaves a valid file. */
  #discardFrom(ref: ObjectRef, offset: number): void {
    const inodes = this.#inodes;
    let inode = inodes.edit(ref);
    for (const start of inode.pending?.keys() ?? []) {
      if (start >= offset) inodes.setPending(inode, start);
    }
    const first = ref.dataKey(offset + 1);
    let last: Key = ref.range(Localize.MISC, RecordType.DATA)[1];
    for (let count = 1; offset < inode.storedEnd; count++) {
      let cursor = inodes.txn.tree.seekBack(last);
      while (cursor && cursor.orderOf(first) <= 0 && !isLive(cursor.record)) {
        if (!cursor.previous()) cursor = undefined;
      }
      if (!cursor || cursor.orderOf(first) > 0) break;
      const { file_end: end, data_len: length } = cursor.record;
      if (length <= 0) throw new CorruptionError(`inode ${ref.id} has a block without data`);
      inodes.store.delete(cursor, inode.keepsHistory);
      if (inode.storedBytes !== undefined) inode.storedBytes -= length;
      inode.data.size = Math.min(inode.data.size, Math.max(end - length, offset));
      last = ref.dataKey(end - 1);
      if (count % STEP_RECORDS > 0) continue;
      inodes.txn.checkpoint();
      inode = inodes.edit(ref);
    }
    inode.storedEnd = Math.min(inode.storedEnd, offset);
  }

  /** Visits the records that may hold the bytes from `offset` to `end`, until `visit` returns true. */
  #scan(inode: Inode, offset: number, end: number, visit: (record: Element) => boolean): void {
    const { store } = this.#inodes;
    const { ref, data: { size } } = inode;
    const firstEnd = blockBytesAt(0);
    // Each length that a small file has had is a key of its own, and a scan would pass them all.
    const first = ref.asOf !== Tid.LIVE && offset < firstEnd &&
      store.find(ref.dataKey(recordBytes(size, 0)))?.record;
    if (first && first.file_end === first.data_len) {
      if (visit(first) || end <= firstEnd) return;
      offset = firstEnd;
    }
    const last = ref.dataKey(end + LARGE_BLOCK_BYTES);
    store.scan(ref.dataKey(offset + 1, Tid.ZERO), last, ref.asOf, visit);
  }

  /** For a file of the past, the cost does not grow with the number of its other versions. */
  #forEachRecord(inode: Inode, visit: (record: Element) => unknown): void {
    const { ref, data: { size } } = inode;
    const { store, txn } = this.#inodes;
    if (ref.asOf === Tid.LIVE) {
      const [first, last] = ref.range(Localize.MISC, RecordType.DATA);
      return store.scanAll(first, last, (record) => isLive(record) && visit(record));
    }
    let count = 0;
    if (size === 0) return;
    this.#scan(inode, 0, size, (record) => {
      visit(record);
      if (++count % STEP_RECORDS === 0) txn.buffers.trim();
      return false;
    });
  }
}

/** The result may lie in the codecs' scratch space. */
function padded(bytes: Uint8Array, length: number): Uint8Array {
  if (bytes.length === length) return bytes;
  plainBlock.bytes.set(bytes);
  return plainBlock.bytes.fill(0, bytes.length, length).subarray(0, length);
}
