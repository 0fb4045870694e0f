/**
 * The cache of 16 KiB buffers: nodes, the blockmap, and all data but large blocks.
 *
 * A change to bytes that the last commit uses *pins* its buffer until the next commit, which logs
 * them first. Any other change may reach the device at any time, since nothing there refers to it.
 * Buffers are evicted only by `trim` and `discard`, so a reference to one is valid until then.
 */
import { Page } from "../../codec/struct.ts";
import { nodeSeal } from "../ondisk/crc.ts";
import { BIG_BLOCK_BYTES, BUFFER_BYTES, Node, NODE_BYTES, NodeType } from "../ondisk/layout.ts";
import type { Media } from "../ondisk/media.ts";

/**
 * How many unpinned buffers the cache keeps: 16 MiB of them at first, and more when evicted ones
 * are needed again. It grows to 40 MiB, or to 100 MiB where an eviction also costs a write.
 */
const [LEAST_LIMIT, READING_LIMIT, MOST_LIMIT] = [1024, 2560, 6400];
const EVICTED_AT_ONCE = 384;
/** Scratch space for short reads, enough for an inode or a directory entry. */
const few = new Uint8Array(288);
const QUARTERS = [0, 1, 2, 3];

export class Buffer extends Page {
  readonly address: number;
  /** The nodes in it that have been verified, by quarter. */
  readonly nodes: (Node | undefined)[] = [undefined, undefined, undefined, undefined];
  isDirty = false;
  /** A bit for each quarter that has to be logged. */
  pinned = 0;
  /** A bit for each quarter that is a node with an outdated CRC. */
  unsealed = 0;
  lastUse = 0;
  isBlockmap = false;

  constructor(address: number, bytes: Uint8Array = new Uint8Array(BUFFER_BYTES)) {
    super(bytes);
    this.address = address;
  }

  get isReleased(): boolean {
    return this.bytes.length === 0;
  }

  /**
   * Frees its memory at once, since V8 would let 100 MB of garbage gather. Buffers with internal
   * nodes or blockmap entries are spared, because long walks keep references to them.
   */
  release(): void {
    if (this.isBlockmap || this.nodes.some((node) => node?.type === NodeType.INTERNAL)) return;
    (this.bytes.buffer as ArrayBuffer).transfer?.(0);
  }
}

export class Buffers {
  readonly #media: Media;
  readonly #verify: (buffer: Buffer) => void;
  readonly #cache = new Map<number, Buffer>();
  readonly #dirty = new Set<Buffer>();
  /** The indexes of the latest evicted buffers, each with the limit that reloading it justifies. */
  readonly #evicted = new Map<number, number>();
  #limit = LEAST_LIMIT;
  #clock = 0;
  pinnedBuffers = 0;
  pinnedQuarters = 0;

  /** `verify` throws if a changed buffer must not be written. */
  constructor(media: Media, verify: (buffer: Buffer) => void) {
    this.#media = media;
    this.#verify = verify;
  }

  /** The buffer that holds an address. */
  get(address: number): Buffer {
    const index = Math.floor(address / BUFFER_BYTES);
    let buffer = this.#cache.get(index);
    if (!buffer) {
      buffer = new Buffer(index * BUFFER_BYTES);
      this.#media.read(buffer.address, buffer.bytes);
      this.#cache.set(index, buffer);
      if (this.#limit < (this.#evicted.get(index) ?? 0)) this.#limit++;
      this.#evicted.delete(index);
    }
    buffer.lastUse = ++this.#clock;
    return buffer;
  }

  /**
   * Returns bytes within one buffer, valid until the next call. A short read does not reload an
   * evicted buffer: listing a large directory, whose names lie in no order, would then read 16 KiB
   * for each name.
   */
  view(address: number, length: number): Uint8Array {
    const at = address % BUFFER_BYTES;
    if (length <= few.length && this.#evicted.has((address - at) / BUFFER_BYTES)) {
      return this.#media.read(address, few.subarray(0, length));
    }
    return this.get(address).bytes.subarray(at, at + length);
  }

  /** Starts a buffer in which nothing is in use, without reading it. */
  create(address: number): void {
    this.#drop(address / BUFFER_BYTES);
    this.#evicted.delete(address / BUFFER_BYTES);
    const buffer = new Buffer(address);
    buffer.lastUse = ++this.#clock;
    this.#cache.set(address / BUFFER_BYTES, buffer);
  }

  /** Notes a change at `at`. It `overwrites` if the last commit uses those bytes. */
  touch(buffer: Buffer, at: number, overwrites: boolean): void {
    if (!buffer.isDirty) this.#dirty.add(buffer);
    buffer.isDirty = true;
    const bit = 1 << (at / NODE_BYTES);
    if (!overwrites || buffer.pinned & bit) return;
    if (!buffer.pinned) this.pinnedBuffers++;
    this.pinnedQuarters++;
    buffer.pinned |= bit;
  }

  /** Forgets a big-block that has been freed, with any changes to it. */
  discard(start: number): void {
    for (let at = 0; at < BIG_BLOCK_BYTES; at += BUFFER_BYTES) {
      this.#drop((start + at) / BUFFER_BYTES);
    }
  }

  /** Empties the cache. Call it only just after a commit. */
  clear(): void {
    this.#cache.clear();
    this.#evicted.clear();
  }

  /** Brings the cache back within its bound. */
  trim(): void {
    if (this.#cache.size - this.pinnedBuffers <= this.#limit) return;
    const oldest = [...this.#cache.values()]
      .filter((buffer) => !buffer.pinned && !(buffer.isDirty && this.#media.failure))
      .sort((a, b) => a.lastUse - b.lastUse).slice(0, EVICTED_AT_ONCE - this.#limit);
    const limits = oldest.map(({ isDirty }) => isDirty ? MOST_LIMIT : READING_LIMIT);
    this.#writeEarly(oldest.filter((buffer) => buffer.isDirty));
    oldest.forEach((buffer, i) => {
      this.#cache.delete(buffer.address / BUFFER_BYTES);
      this.#evicted.set(buffer.address / BUFFER_BYTES, limits[i]);
      buffer.release();
    });
    for (const index of this.#evicted.keys()) {
      if (this.#evicted.size <= MOST_LIMIT) break;
      this.#evicted.delete(index);
    }
  }

  /** Gives each pinned quarter as it is on the device and as it is about to be. */
  forEachPinned(visit: (address: number, before: Page, after: Page) => void): void {
    const stored = new Uint8Array(BUFFER_BYTES);
    for (const buffer of this.#dirty) {
      if (!buffer.pinned) continue;
      this.#seal(buffer);
      this.#media.read(buffer.address, stored);
      for (const quarter of QUARTERS.filter((one) => buffer.pinned & 1 << one)) {
        const at = quarter * NODE_BYTES;
        const part = (bytes: Uint8Array): Page => new Page(bytes.subarray(at, at + NODE_BYTES));
        visit(buffer.address + at, part(stored), part(buffer.bytes));
      }
    }
  }

  writeUnpinned(): void {
    this.#writeEarly([...this.#dirty].filter((buffer) => !buffer.pinned));
  }

  verifyAll(): void {
    for (const buffer of this.#dirty) this.#verify(buffer);
  }

  /** Call it only after `verifyAll`, and once the pinned buffers are logged. */
  writeAll(): void {
    this.#write([...this.#dirty]);
  }

  /** Takes over a copy of another cache's changes. */
  copyFrom(other: Buffers): void {
    for (const { address, bytes, pinned, unsealed } of other.#dirty) {
      const copy = new Buffer(address, bytes.slice());
      this.#cache.set(address / BUFFER_BYTES, copy);
      copy.unsealed = unsealed;
      for (const one of QUARTERS) this.touch(copy, one * NODE_BYTES, (pinned & 1 << one) !== 0);
    }
    for (const buffer of this.#dirty) this.#seal(buffer);
  }

  get isDirty(): boolean {
    return this.#dirty.size > 0;
  }

  /** Writes buffers ahead of the commit, which will not look at them again. */
  #writeEarly(buffers: Buffer[]): void {
    try {
      for (const buffer of buffers) this.#verify(buffer);
    } catch (error) {
      this.#media.failure ??= error as Error;
      throw error;
    }
    this.#write(buffers);
  }

  #write(buffers: Buffer[]): void {
    for (const buffer of buffers.sort((a, b) => a.address - b.address)) {
      this.#seal(buffer);
      this.#media.write(buffer.address, buffer.bytes);
      this.#clean(buffer);
    }
  }

  #seal(buffer: Buffer): void {
    for (let quarter = 0; buffer.unsealed; quarter++, buffer.unsealed >>= 1) {
      if (!(buffer.unsealed & 1)) continue;
      nodeSeal.set(this.#media.version, new Node(buffer, quarter * NODE_BYTES));
    }
  }

  #clean(buffer: Buffer): void {
    if (buffer.pinned) {
      this.pinnedBuffers--;
      this.pinnedQuarters -= QUARTERS.filter((one) => buffer.pinned & 1 << one).length;
    }
    buffer.pinned = 0;
    buffer.isDirty = false;
    this.#dirty.delete(buffer);
  }

  #drop(index: number): void {
    const buffer = this.#cache.get(index);
    if (!buffer) return;
    this.#clean(buffer);
    this.#cache.delete(index);
  }
}
