/**
 * Slots in shared memory, which one thread fills and another empties in the same order. While a
 * full slot waits its turn, any thread may borrow it once to do some of the reader's work.
 */
import { KiB } from "../../core/base/size.ts";

export const SLOT_DATA_BYTES: number = 512 * KiB;
const SLOT_TEXT_BYTES = 128 * KiB;
/** A slot's tables have a row for each kibibyte of its data. */
const ROWS = SLOT_DATA_BYTES / KiB;
const SLOT_BYTES = 2 * SLOT_DATA_BYTES + SLOT_TEXT_BYTES + 3 * 4 * ROWS;
export const SLOTS = 8;

/** The control words. Every change increments CHANGES, the only word that a thread waits on. */
const [CHANGES, STOPPED, NEWEST, ATTENDED, STATES, TEXT_LENGTHS] = [0, 1, 2, 3, 8, 8 + SLOTS];
const CONTROL_BYTES = 128;
const [EMPTY, FULL, BORROWED, RETURNED, READING] = [0, 1, 2, 3, 4];

export interface Slot {
  readonly index: number;
  readonly data: Uint8Array;
  readonly text: Uint8Array;
  /** Where each block of over 1 KiB lies in `data`, indexed by the kibibyte in which it starts. */
  readonly blockStarts: Int32Array;
  readonly blockLengths: Int32Array;
  /** A borrower's output. Each result has the offset that its block has in `data`. */
  readonly results: Uint8Array;
  readonly resultLengths: Int32Array;
}

export class Ring {
  readonly memory: SharedArrayBuffer;
  readonly #control: Int32Array;
  readonly #slots: Slot[];
  /** The slot that this thread fills or reads next. */
  #cursor = 0;

  constructor(
    memory: SharedArrayBuffer = new SharedArrayBuffer(CONTROL_BYTES + SLOTS * SLOT_BYTES),
  ) {
    this.memory = memory;
    this.#control = new Int32Array(memory, 0, CONTROL_BYTES / 4);
    let at = CONTROL_BYTES;
    const bytes = (length: number): Uint8Array =>
      new Uint8Array(memory, (at += length) - length, length);
    const table = (): Int32Array => new Int32Array(memory, bytes(4 * ROWS).byteOffset, ROWS);
    this.#slots = Array.from({ length: SLOTS }, (_, index) => ({
      index,
      data: bytes(SLOT_DATA_BYTES),
      text: bytes(SLOT_TEXT_BYTES),
      blockStarts: table(),
      blockLengths: table(),
      results: bytes(SLOT_DATA_BYTES),
      resultLengths: table(),
    }));
  }

  get isStopped(): boolean {
    return Atomics.load(this.#control, STOPPED) !== 0;
  }

  /** Whether the reader has begun, so that a wait for it will end. */
  get isAttended(): boolean {
    return Atomics.load(this.#control, ATTENDED) !== 0;
  }

  attend(): void {
    this.#set(ATTENDED, 1);
  }

  /** Tells the other threads to give up. */
  stop(): void {
    this.#set(STOPPED, 1);
  }

  /** The next slot to fill, if it is empty and so are `spare` more. */
  toFill(spare = 0): Slot | undefined {
    const last = (this.#cursor + spare) % SLOTS;
    const isEmpty = Atomics.load(this.#control, STATES + last) === EMPTY;
    return isEmpty ? this.#slots[this.#cursor] : undefined;
  }

  filled({ index }: Slot, textLength: number): void {
    this.#control[TEXT_LENGTHS + index] = textLength;
    this.#control[NEWEST] = index;
    this.#pass(index, FULL);
  }

  /** The next slot to read, if it is full and nobody has borrowed it. */
  toRead(): Slot | undefined {
    const index = this.#cursor;
    const isOurs = this.#change(index, FULL, READING) || this.#change(index, RETURNED, READING);
    return isOurs ? this.#slots[index] : undefined;
  }

  textOf({ index, text }: Slot): Uint8Array {
    return text.subarray(0, this.#control[TEXT_LENGTHS + index]);
  }

  emptied({ index }: Slot): void {
    this.#pass(index, EMPTY);
  }

  /** Works on the full slot that the reader will need last. Returns whether there was one. */
  borrow(work: (slot: Slot) => void): boolean {
    const newest = this.#control[NEWEST];
    for (let age = 0; age < SLOTS; age++) {
      const index = (newest + SLOTS - age) % SLOTS;
      if (!this.#change(index, FULL, BORROWED)) continue;
      work(this.#slots[index]);
      this.#set(STATES + index, RETURNED);
      return true;
    }
    return false;
  }

  /**
   * Waits for a slot, doing `whileIdle` as long as that finds work. Undefined if the ring has been
   * stopped, or if nothing has happened for `timeoutMs`.
   */
  wait(
    find: () => Slot | undefined,
    whileIdle?: () => boolean,
    timeoutMs: number = Infinity,
  ): Slot | undefined {
    for (;;) {
      const changes = Atomics.load(this.#control, CHANGES);
      if (this.isStopped) return undefined;
      const slot = find();
      if (slot) return slot;
      if (whileIdle?.()) continue;
      if (Atomics.wait(this.#control, CHANGES, changes, timeoutMs) === "timed-out") {
        return undefined;
      }
    }
  }

  #change(index: number, from: number, to: number): boolean {
    return Atomics.compareExchange(this.#control, STATES + index, from, to) === from;
  }

  #pass(index: number, state: number): void {
    this.#cursor = (index + 1) % SLOTS;
    this.#set(STATES + index, state);
  }

  #set(word: number, value: number): void {
    Atomics.store(this.#control, word, value);
    Atomics.add(this.#control, CHANGES, 1);
    Atomics.notify(this.#control, CHANGES);
  }
}
