/**
 * Holds back the new entries of large directories during a build, and stores them in key order.
 * Entries are keyed by hash, so in a directory that outgrows the cache nearly each new one would
 * otherwise read and rewrite a block.
 */
import type { Backlog } from "../../fs/backlog.ts";
import { equalBytes } from "../../codec/struct.ts";
import { Column } from "../../base/column.ts";
import { MiB } from "../../base/size.ts";
import type { Steps } from "../../base/steps.ts";
import { asInode, type Chain } from "./chain.ts";
import { hashBytes, type HashedName } from "../ondisk/names.ts";
import { storeEntry } from "./directory.ts";
import type { InodeIndex } from "./inode_index.ts";
import { INLINE_NAME_BYTES, MIN_BLOCK_BYTES } from "../ondisk/layout.ts";
import type { Transaction } from "./transaction.ts";

/** A directory puts off its entries after it has been given this many. */
const LARGE_DIRECTORY = 4096;
/** A row's number and 32 bits of its key must fit a double together. */
const MAX_ROWS = 2 ** 21;
const MAX_MEMORY = 96 * MiB;
const ROW_MEMORY = 32;
/** A blockref, in blocks that are a quarter full. */
const ENTRY_BYTES = 512;

export class EntryBacklog implements Backlog {
  bytes = 0;
  readonly #txn: Transaction;
  readonly #index: InodeIndex;
  #waiting = new Map<number, Waiting>();
  /** The entries added lately, by directory. */
  readonly #counts = new Map<number, number>();
  #memory = 0;
  #isFull = false;

  constructor(txn: Transaction, index: InodeIndex) {
    this.#txn = txn;
    this.#index = index;
  }

  get isFull(): boolean {
    return this.#isFull;
  }

  /** Returns whether the entry is put off. */
  offer(chain: Chain, name: HashedName, inum: number, objectType: number): boolean {
    const directory = asInode(chain).inode.inum;
    let waiting = this.#waiting.get(directory);
    if (!waiting) {
      if (!this.#isLarge(directory)) return false;
      this.#waiting.set(directory, waiting = new Waiting());
    }
    if (waiting.count === MAX_ROWS) return false;
    waiting.add(name, inum, objectType);
    this.bytes += bytesFor(name);
    this.#memory += ROW_MEMORY + name.bytes.length;
    this.#isFull ||= this.#memory >= MAX_MEMORY || waiting.count === MAX_ROWS;
    return true;
  }

  find(chain: Chain, name: HashedName): [inum: number, objectType: number] | undefined {
    if (this.#waiting.size === 0) return undefined;
    return this.#waiting.get(asInode(chain).inode.inum)?.find(name);
  }

  *store(): Steps<void> {
    const all = this.#waiting;
    this.#waiting = new Map();
    this.#memory = 0;
    this.#isFull = false;
    for (const [directory, waiting] of all) {
      for (const row of waiting.rowsByKey()) {
        yield;
        const name = hashBytes(waiting.nameOf(row));
        this.#txn.admit("grow");
        storeEntry(this.#txn, this.#index.edit(directory), name, ...waiting.targetOf(row));
        this.bytes -= bytesFor(name);
      }
    }
  }

  close(): void {
    this.#txn.tree.backlog = undefined;
  }

  #isLarge(directory: number): boolean {
    const count = (this.#counts.get(directory) ?? 0) + 1;
    // A large directory of small ones must not be forgotten among them.
    if (count === 1 && this.#counts.size >= 2 * LARGE_DIRECTORY) {
      for (const [other, n] of this.#counts) {
        if (n < LARGE_DIRECTORY / 2) this.#counts.delete(other);
      }
      if (this.#counts.size >= LARGE_DIRECTORY) this.#counts.clear();
    }
    this.#counts.set(directory, count);
    return count > LARGE_DIRECTORY;
  }
}

function bytesFor({ bytes }: HashedName): number {
  return ENTRY_BYTES + (bytes.length > INLINE_NAME_BYTES ? MIN_BLOCK_BYTES : 0);
}

/** One directory's entries, a row each, with a hash table over them. */
class Waiting {
  readonly #highs = new Column(Uint32Array);
  readonly #hashes = new Column(Uint32Array);
  readonly #inums = new Column(Float64Array);
  readonly #types = new Column(Uint8Array);
  readonly #nameEnds = new Column(Uint32Array);
  readonly #names = new Column(Uint8Array);
  /** Each row's number plus one, at or after the slot that its hash picks. At most half full. */
  #table = new Uint32Array(1024);

  get count(): number {
    return this.#highs.length;
  }

  add({ bytes, high, low }: HashedName, inum: number, objectType: number): void {
    this.#highs.push(high);
    this.#hashes.push(mix(high, low));
    this.#inums.push(inum);
    this.#types.push(objectType);
    this.#names.append(bytes);
    this.#nameEnds.push(this.#names.length);
    if (2 * this.count <= this.#table.length) return this.#enter(this.count - 1);
    this.#table = new Uint32Array(2 * this.#table.length);
    for (let row = 0; row < this.count; row++) this.#enter(row);
  }

  find({ bytes, high, low }: HashedName): [inum: number, objectType: number] | undefined {
    const [hash, mask] = [mix(high, low), this.#table.length - 1];
    for (let slot = hash & mask; this.#table[slot] !== 0; slot = (slot + 1) & mask) {
      const row = this.#table[slot] - 1;
      if (this.#hashes.values[row] === hash && equalBytes(this.nameOf(row), bytes)) {
        return this.targetOf(row);
      }
    }
    return undefined;
  }

  nameOf(row: number): Uint8Array {
    const ends = this.#nameEnds.values;
    return this.#names.values.subarray(row === 0 ? 0 : ends[row - 1], ends[row]);
  }

  targetOf(row: number): [inum: number, objectType: number] {
    return [this.#inums.values[row], this.#types.values[row]];
  }

  rowsByKey(): Float64Array {
    const keys = new Float64Array(this.count);
    for (let row = 0; row < keys.length; row++) {
      keys[row] = this.#highs.values[row] * MAX_ROWS + row;
    }
    keys.sort();
    for (let i = 0; i < keys.length; i++) keys[i] %= MAX_ROWS;
    return keys;
  }

  #enter(row: number): void {
    const mask = this.#table.length - 1;
    let slot = this.#hashes.values[row] & mask;
    while (this.#table[slot] !== 0) slot = (slot + 1) & mask;
    this.#table[slot] = row + 1;
  }
}

/** Names made of the same parts in another order share their upper half, and only that. */
function mix(high: number, low: number): number {
  return (high ^ low ^ low >>> 16) >>> 0;
}
