/** Builds lines as bytes. A dump has millions of them, and strings would take most of its time. */
import type { Struct } from "../../core/codec/struct.ts";
import { decodeName, encodeName } from "../../core/names.ts";
import { shown, write } from "../output.ts";

const BUFFER_BYTES = 1 << 16;
/** No one call but `name` adds more than this. */
const SLACK_BYTES = 256;

/** The two digits of each byte. */
const DIGITS = Uint16Array.from({ length: 256 }, (_, byte) => {
  const text = byte.toString(16).padStart(2, "0");
  return text.charCodeAt(0) << 8 | text.charCodeAt(1);
});

/** Runs `body`, and writes what it printed even if it throws. */
export function withPrinter(body: (out: Printer) => void): void {
  const out = new Printer();
  try {
    body(out);
  } finally {
    out.flush();
  }
}

class Printer {
  readonly #bytes = new Uint8Array(BUFFER_BYTES + SLACK_BYTES);
  readonly #view = new DataView(this.#bytes.buffer);
  #length = 0;

  /** A short ASCII text. */
  text(text: string): this {
    const bytes = this.#bytes;
    const start = this.#length;
    for (let i = 0; i < text.length; i++) bytes[start + i] = text.charCodeAt(i);
    return this.#advance(text.length);
  }

  byte(code: number): this {
    this.#bytes[this.#length] = code;
    return this.#advance(1);
  }

  /** A field of a structure in hexadecimal, two digits for each of its bytes. */
  field({ page: { bytes }, at }: Struct, offset: number, size = 8): this {
    const view = this.#view;
    let to = this.#length;
    for (let from = at + offset + size - 1; from >= at + offset; from--, to += 2) {
      view.setUint16(to, DIGITS[bytes[from]]);
    }
    return this.#advance(2 * size);
  }

  /** A 32-bit number as eight hexadecimal digits. */
  word(value: number): this {
    for (let i = 0; i < 4; i++) {
      this.#view.setUint16(this.#length + 2 * i, DIGITS[value >>> (24 - 8 * i) & 0xff]);
    }
    return this.#advance(8);
  }

  decimal(value: number): this {
    if (value < 0 || value > 0x7fff_ffff) return this.text(`${value}`);
    let digits = 1;
    for (let limit = 10; value >= limit; limit *= 10) digits++;
    for (let at = this.#length + digits - 1, rest = value | 0; at >= this.#length; at--) {
      this.#bytes[at] = 0x30 + rest % 10;
      rest = rest / 10 | 0;
    }
    return this.#advance(digits);
  }

  /** Text from an image, up to a zero byte or `end`. It is escaped on a terminal. */
  name(bytes: Uint8Array, start: number, end: number): this {
    for (let at = start; at < end && bytes[at] !== 0; at++) {
      if (bytes[at] >= 0x20 && bytes[at] < 0x7f) {
        this.byte(bytes[at]);
        continue;
      }
      const rest = decodeName(bytes, at, end).split("\0", 1)[0];
      for (const byte of encodeName(shown(rest))) this.byte(byte);
      break;
    }
    return this;
  }

  flush(): void {
    const length = this.#length;
    this.#length = 0;
    if (length > 0) write(this.#bytes.subarray(0, length));
  }

  #advance(count: number): this {
    if ((this.#length += count) >= BUFFER_BYTES) this.flush();
    return this;
  }
}

export type { Printer };
