/**
 * The live inodes in memory, of all PFSs. An inode changes many times in a transaction, and a block
 * may be written in many pieces, so both wait here and become records when they are settled.
 */
import { allocate } from "../../codec/struct.ts";
import { isZero } from "../../codec/wasm.ts";
import { CorruptionError, FsError } from "../../fs/errors.ts";
import { MiB } from "../../base/size.ts";
import type { Cursor } from "./cursor.ts";
import { Inode, type PendingBlock } from "./inode.ts";
import { type ObjectRef, Tid } from "../ondisk/key.ts";
import {
  blockBytesAt,
  InodeData,
  OBJECT_TYPE,
  RecordType,
  VolumeFlag,
  Zone,
  zoneFor,
} from "../ondisk/layout.ts";
import { Records } from "./records.ts";
import type { Deferred, Transaction } from "./transaction.ts";

const MAX_CACHED = 1024;
/** How many large files stay cached when the rest go, since counting their records is slow. */
const MAX_KEPT = 256;
const MAX_PENDING_BYTES = 4 * MiB;

export class Inodes implements Deferred {
  readonly txn: Transaction;
  readonly store: Records;
  /** The inodes that have lost their last link and are not deleted yet, by identity. */
  readonly orphans = new Map<number | string, ObjectRef>();
  /** Whether orphans from a crash are yet to be found. Commits then keep the header's OPEN flag. */
  inheritsOrphans = false;
  /** The PFSs that have become slaves, or been destroyed, since they could be mounted. */
  readonly frozen = new Set<number>();
  /**
   * One test for each `FileSystem`, of whether it has an object open. Several can reach the same
   * object, through links to its PFS.
   */
  readonly holders: ((ref: ObjectRef) => boolean)[] = [];
  /** For each PFS, how many calls of `retain` have had no `release` yet. */
  readonly retainedIn = new Map<number, number>();
  /** Counts the symlinks made and deleted, so that a cached scan of them can be invalidated. */
  symlinkChanges = 0;
  // These are replaced, not cleared: V8 would keep all that they had held until its next full GC.
  #cache = new Map<number | string, Inode>();
  #dirty = new Set<Inode>();
  #pendingBlocks = 0;
  #pendingSmall = 0;
  #pendingLarge = 0;

  constructor(txn: Transaction) {
    this.txn = txn;
    this.store = new Records(txn);
    txn.deferred = this;
  }

  get records(): number {
    return this.#dirty.size + this.#pendingBlocks;
  }

  bytesIn(zone: number): number {
    // Small records do not cross buffers, which wastes less than they take.
    if (zone === Zone.SMALL_DATA) return 2 * this.#pendingSmall;
    return zone === Zone.LARGE_DATA ? this.#pendingLarge : 0;
  }

  /** The result is valid until the next trim. An inode of the past is not cached. */
  find(ref: ObjectRef): Inode | undefined {
    const isLive = ref.asOf === Tid.LIVE;
    let inode = isLive ? this.#cache.get(ref.identity) : undefined;
    if (inode) return inode;
    const record = this.store.find(ref.inodeKey())?.record;
    if (!record) return undefined;
    if (record.data_len !== InodeData.SIZE) {
      throw new CorruptionError(`an inode is ${record.data_len} bytes long`);
    }
    const data = allocate(InodeData);
    data.page.bytes.set(this.store.read(record), data.at);
    inode = new Inode(ref, data, true);
    if (isLive) this.#cache.set(ref.identity, inode);
    return inode;
  }

  get(ref: ObjectRef): Inode {
    const inode = this.find(ref);
    if (inode) return inode;
    throw new FsError("ENOENT");
  }

  edit(ref: ObjectRef): Inode {
    const inode = this.get(ref);
    this.#dirty.add(inode);
    return inode;
  }

  add(ref: ObjectRef, data: InodeData): Inode {
    const inode = new Inode(ref, data, false);
    this.#cache.set(ref.identity, inode);
    this.#dirty.add(inode);
    this.txn.media.header.vol0_stat_inodes++;
    if (data.obj_type === OBJECT_TYPE.symlink) this.symlinkChanges++;
    return inode;
  }

  isRetained(ref: ObjectRef): boolean {
    return this.holders.some((holds) => holds(ref));
  }

  /** Deletes an inode that has no other live record. */
  remove(inode: Inode): void {
    const { ref } = inode;
    if (inode.isStored) this.store.delete(this.recordOf(inode), inode.keepsHistory);
    this.#cache.delete(ref.identity);
    this.#dirty.delete(inode);
    this.orphans.delete(ref.identity);
    this.txn.media.header.vol0_stat_inodes--;
    if (inode.data.obj_type === OBJECT_TYPE.symlink) this.symlinkChanges++;
  }

  /** Sets or, without a block, drops what is pending at an offset of an inode being edited. */
  setPending(inode: Inode, start: number, block?: PendingBlock): void {
    this.#countPending(inode.pending?.get(start), -1);
    this.#countPending(block, 1);
    if (block) (inode.pending ??= new Map()).set(start, block);
    else inode.pending?.delete(start);
  }

  /** The live record within the block at `start`. */
  findBlock({ ref, storedEnd }: Inode, start: number): Cursor | undefined {
    if (start >= storedEnd) return undefined;
    const [first, last] = [start + 1, start + blockBytesAt(start)];
    return this.store.scan(ref.dataKey(first, Tid.ZERO), ref.dataKey(last), Tid.LIVE, () => true);
  }

  /**
   * Makes `bytes` the block at `start`. A block of zeros becomes a hole, unless it ends the file:
   * `hammer recover` makes a file only as long as its records.
   */
  storeBlock(inode: Inode, start: number, bytes: Uint8Array): void {
    const old = this.findBlock(inode, start);
    const length = start + bytes.length < inode.data.size && isZero(bytes) ? 0 : bytes.length;
    const key = inode.ref.dataKey(start + length);
    if (inode.storedBytes !== undefined) inode.storedBytes += length - (old?.record.data_len ?? 0);
    if (length === 0) return old && this.store.delete(old, inode.keepsHistory);
    inode.storedEnd = Math.max(inode.storedEnd, start + length);
    if (old) this.store.replace(old, key, bytes, inode.keepsHistory);
    else this.store.add(key, inode.data.obj_type, bytes);
  }

  settle(): void {
    for (const inode of this.#dirty) {
      for (const [start, { bytes }] of inode.pending ?? []) {
        this.storeBlock(inode, start, bytes);
        this.setPending(inode, start);
      }
      const { ref, data } = inode;
      const bytes = data.slice(0, InodeData.SIZE);
      if (!inode.isStored) this.store.add(ref.inodeKey(), data.obj_type, bytes);
      else this.store.replace(this.recordOf(inode), ref.inodeKey(), bytes, inode.keepsHistory);
      inode.isStored = true;
      this.txn.media.counters.inodeFlushes++;
    }
    this.#dirty = new Set();
    const { header } = this.txn.media;
    const others = header.vol_flags & ~VolumeFlag.OPEN;
    const hasOrphans = this.orphans.size > 0 || this.inheritsOrphans;
    header.vol_flags = hasOrphans ? others | VolumeFlag.OPEN : others;
  }

  /** Settles, and empties the cache, so that records can be changed directly. */
  forget(): void {
    this.txn.settle();
    this.#cache = new Map();
  }

  trim(): void {
    const isFull = this.#cache.size > MAX_CACHED;
    if (!isFull && this.#pendingSmall + this.#pendingLarge <= MAX_PENDING_BYTES) return;
    if (!this.txn.media.failure) this.txn.settle();
    if (!isFull || this.records > 0) return;
    const kept = [...this.#cache.values()].filter(({ storedBytes = 0 }) => storedBytes > 16 * MiB);
    this.#cache = new Map(kept.slice(-MAX_KEPT).map((inode) => [inode.ref.identity, inode]));
  }

  /** Whether the open transaction has changed an inode, so that a further change takes no space. */
  isUncommitted(ref: ObjectRef): boolean {
    const inode = this.get(ref);
    return this.#dirty.has(inode) || this.txn.hasCreated(this.recordOf(inode).record);
  }

  recordOf({ ref }: Inode): Cursor {
    const cursor = this.store.find(ref.inodeKey());
    if (cursor) return cursor;
    throw new CorruptionError(`the record of inode ${ref.id} is out of reach`);
  }

  #countPending(block: PendingBlock | undefined, sign: number): void {
    if (!block) return;
    const { length } = block.bytes;
    this.#pendingBlocks += sign;
    if (zoneFor(RecordType.DATA, length) === Zone.SMALL_DATA) this.#pendingSmall += sign * length;
    else this.#pendingLarge += sign * length;
  }
}
