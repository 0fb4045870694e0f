/** A hash table of bounded size, from two 32-bit words to the key of a record. */
import { Page } from "../../codec/struct.ts";
import { Key } from "../ondisk/key.ts";
import { Element } from "../ondisk/layout.ts";

/** A slot is the part of an element that holds its key. The two words replace `delete_tid`. */
const SLOT_BYTES = Element.OFFSET.create_ts;
const WORDS_AT = Element.OFFSET.delete_tid;
const USED_AT = Element.OFFSET.btype;
const LEAST_SLOTS = 64;
const MAX_LOAD = 0.75;
const MAX_BYTES = 2 ** 31;

export class RecordTable {
  readonly #maxSlots: number;
  #page = new Page(new Uint8Array(LEAST_SLOTS * SLOT_BYTES));
  #slots = LEAST_SLOTS;
  #count = 0;

  /** `memory` also covers the old table, while its entries move to a new one. */
  constructor(memory: number) {
    this.#maxSlots = Math.max(
      Math.floor(Math.min(memory / 2, MAX_BYTES) / SLOT_BYTES),
      LEAST_SLOTS,
    );
  }

  get isFull(): boolean {
    return this.#count >= this.#maxSlots * MAX_LOAD;
  }

  has(a: number, b: number): boolean {
    return this.#isUsed(this.#find(a, b));
  }

  get(a: number, b: number): Key | undefined {
    const at = this.#find(a, b);
    return this.#isUsed(at) ? Key.of(new Element(this.#page, at)) : undefined;
  }

  /** The table must not be full. */
  set(a: number, b: number, record: Element): void {
    if (this.#count >= this.#slots * MAX_LOAD) {
      this.#rebuild(Math.min(this.#slots * 2, this.#maxSlots), () => true);
    }
    this.#store(a, b, record.slice(0, SLOT_BYTES));
  }

  /** Drops the entries whose first word is not wanted. */
  retain(isWanted: (a: number) => boolean): void {
    this.#rebuild(this.#slots, isWanted);
  }

  #rebuild(slots: number, isWanted: (a: number) => boolean): void {
    const { bytes, view } = this.#page;
    this.#page = new Page(new Uint8Array(slots * SLOT_BYTES));
    this.#slots = slots;
    this.#count = 0;
    for (let at = 0; at < bytes.length; at += SLOT_BYTES) {
      const [a, b] = [view.getUint32(at + WORDS_AT), view.getUint32(at + WORDS_AT + 4)];
      if (bytes[at + USED_AT] && isWanted(a)) {
        this.#store(a, b, bytes.subarray(at, at + SLOT_BYTES));
      }
    }
  }

  #store(a: number, b: number, key: Uint8Array): void {
    const at = this.#find(a, b);
    const { bytes, view } = this.#page;
    if (!this.#isUsed(at)) this.#count++;
    bytes.set(key, at);
    bytes[at + USED_AT] = 1;
    view.setUint32(at + WORDS_AT, a);
    view.setUint32(at + WORDS_AT + 4, b);
  }

  #find(a: number, b: number): number {
    const { view } = this.#page;
    for (let slot = mix(mix(a) ^ b) % this.#slots;; slot = (slot + 1) % this.#slots) {
      const at = slot * SLOT_BYTES;
      if (!this.#isUsed(at)) return at;
      if (view.getUint32(at + WORDS_AT) === a && view.getUint32(at + WORDS_AT + 4) === b) return at;
    }
  }

  #isUsed(at: number): boolean {
    return this.#page.bytes[at + USED_AT] !== 0;
  }
}

/** Spreads a word evenly, and never gives two words the same result. */
export function mix(word: number): number {
  word = Math.imul(word ^ word >>> 16, 0x85eb_ca6b);
  word = Math.imul(word ^ word >>> 13, 0xc2b2_ae35);
  return (word ^ word >>> 16) >>> 0;
}
