/**
 * A read cache for walks over a whole tree, which follow a few ascending streams (nodes, inodes,
 * data) and also jump about (the entries of a large directory). It reads ahead only on a stream.
 */
import { Page } from "../../codec/struct.ts";
import { DeviceError } from "../../fs/errors.ts";
import { BUFFER_BYTES } from "./layout.ts";
import { bufferBytes, type Media } from "./media.ts";

/** Small, because each jump reads a page for the few dozen bytes of one entry. */
const PAGE_BYTES = 512;
const STREAMS = 8;
/** Up to here, a loop is quicker than making a view to copy from. */
const SHORT_BYTES = 192;

export class PageCache {
  /** Page `n` of the media can lie only in slot `n` modulo the number of slots. */
  readonly slab: Page;
  readonly #media: Media;
  /** One more than the page in each slot, or 0. */
  readonly #tags: Float64Array;
  readonly #aheadPages: number;
  /** The pages at which the latest reads ended. */
  readonly #ends = new Float64Array(STREAMS).fill(-1);
  #nextStream = 0;

  constructor(media: Media, bytes: number, aheadBytes: number) {
    const size = 2 ** Math.floor(Math.log2(Math.max(bytes, BUFFER_BYTES)));
    this.#media = media;
    this.slab = new Page(new Uint8Array(size));
    this.#tags = new Float64Array(size / PAGE_BYTES);
    this.#aheadPages = Math.ceil(aheadBytes / PAGE_BYTES);
  }

  /** Where in `slab` some bytes of one buffer lie, until the next call. */
  locate(address: number, length: number): number {
    const tags = this.#tags;
    const first = Math.floor(address / PAGE_BYTES);
    const within = address - first * PAGE_BYTES;
    const slot = first & (tags.length - 1);
    const count = Math.ceil((within + length) / PAGE_BYTES);
    for (let i = 0; i < count; i++) {
      if (tags[slot + i] !== first + i + 1) this.#load(first + i, slot + i, count - i);
    }
    return slot * PAGE_BYTES + within;
  }

  /** Copies some bytes of one buffer to a place in a page. */
  copy(address: number, length: number, { bytes, view }: Page, to = 0): void {
    const at = this.locate(address, length);
    if (length > SHORT_BYTES) return bytes.set(this.slab.bytes.subarray(at, at + length), to);
    const from = this.slab.view;
    let i = 0;
    for (; i + 4 <= length; i += 4) view.setInt32(to + i, from.getInt32(at + i, true), true);
    for (; i < length; i++) bytes[to + i] = from.getUint8(at + i);
  }

  /** All that is needed is read at once, or its second page would pass for a stream. */
  #load(page: number, slot: number, needed: number): void {
    let stream = this.#ends.indexOf(page);
    const ahead = stream < 0 ? 0 : Math.min(this.#aheadPages, this.#tags.length - slot);
    let count = Math.max(ahead, needed);
    if (stream < 0) stream = this.#nextStream = (this.#nextStream + 1) % STREAMS;
    try {
      count = this.#read(page, slot, count);
    } catch (error) {
      // A bad sector further on must not fail a page that is good.
      if (count === needed || !(error instanceof DeviceError)) throw error;
      count = this.#read(page, slot, needed);
    }
    for (let i = 0; i < count; i++) this.#tags[slot + i] = page + i + 1;
    this.#ends[stream] = page + count;
  }

  /** Returns how many pages were read, which is fewer at the end of a volume. */
  #read(page: number, slot: number, count: number): number {
    const start = page * PAGE_BYTES;
    const { base, header } = this.#media.memberAt(start);
    const length = Math.min(count * PAGE_BYTES, base + bufferBytes(header) - start);
    const at = slot * PAGE_BYTES;
    this.#tags.fill(0, slot, slot + count);
    this.#media.read(start, this.slab.bytes.subarray(at, at + length));
    return Math.ceil(length / PAGE_BYTES);
  }
}
