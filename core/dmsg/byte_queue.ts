/** Collects the bytes of a stream until a whole message or record can be taken from it. */
import { NOTHING } from "./layout.ts";

/**
 * The queue has no limit of its own. Its users keep it small by taking each message once it is
 * whole.
 */
export class ByteQueue {
  #buffer = NOTHING;
  #start = 0;
  #end = 0;

  get length(): number {
    return this.#end - this.#start;
  }

  /** The queue may keep `bytes`, and change them. */
  push(bytes: Uint8Array): void {
    const { length } = this;
    if (length === 0) {
      [this.#buffer, this.#start, this.#end] = [bytes, 0, bytes.length];
      return;
    }
    if (this.#end + bytes.length > this.#buffer.length) {
      // The buffer is never reused, so that what has been taken is never overwritten.
      const larger = new Uint8Array(2 * (length + bytes.length));
      larger.set(this.peek(length));
      [this.#buffer, this.#start, this.#end] = [larger, 0, length];
    }
    this.#buffer.set(bytes, this.#end);
    this.#end += bytes.length;
  }

  peek(length: number): Uint8Array {
    return this.#buffer.subarray(this.#start, this.#start + length);
  }

  take(length: number): Uint8Array {
    const bytes = this.peek(length);
    this.#start += length;
    if (this.length === 0) [this.#buffer, this.#start, this.#end] = [NOTHING, 0, 0];
    return bytes;
  }
}
