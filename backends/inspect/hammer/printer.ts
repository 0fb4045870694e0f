/** Builds lines as bytes. A dump has millions of them, and strings would take most of its time. */
import type { Struct } from "../../../core/codec/struct.ts";
import { decodeName, encodeName } from "../../../core/fs/names.ts";
import type { Output } from "../output.ts";

const BUFFER_BYTES = 1 << 16;
/** The most that one call adds before the buffer is flushed. */
const SLACK_BYTES = 256;

/** The four digits of each 16-bit number, in the order in which they lie in memory. */
const DIGITS = new Uint32Array(1 << 16);
const PAIRS = Uint16Array.from({ length: 256 }, (_, byte) => {
  const text = byte.toString(16).padStart(2, "0");
  return text.charCodeAt(0) | text.charCodeAt(1) << 8;
});
for (let i = 0; i < DIGITS.length; i++) DIGITS[i] = PAIRS[i >> 8] | PAIRS[i & 0xff] << 16;

/** A text of fixed width, with places for fields of a structure. */
export interface Form {
  readonly bytes: Uint8Array;
  /** For each field: where its digits go, its offset, and its size. */
  readonly fields: Int32Array;
}

/** In `text`, `{name}` is an 8-byte field in hexadecimal, and `{name:4}` or `{name:1}` a shorter. */
export function form(text: string, offsets: Readonly<Record<string, number>> = {}): Form {
  const fields: number[] = [];
  let growth = 0;
  const blank = text.replace(/\{(\w+)(?::([14]))?\}/g, (mark, name, digit, at) => {
    const size = Number(digit ?? 8);
    fields.push(at + growth, offsets[name], size);
    growth += 2 * size - mark.length;
    return "0".repeat(2 * size);
  });
  return { bytes: encodeName(blank), fields: Int32Array.from(fields) };
}

/** Runs `body`, and writes what it printed even if it throws. */
export function withPrinter(output: Output, body: (out: Printer) => void): void {
  const out = new Printer(output);
  try {
    body(out);
  } finally {
    out.flush();
  }
}

class Printer {
  readonly #bytes = new Uint8Array(BUFFER_BYTES + SLACK_BYTES);
  readonly #view = new DataView(this.#bytes.buffer);
  readonly #output: Output;
  #length = 0;

  constructor(output: Output) {
    this.#output = output;
  }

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

  /** A form, filled in from a structure if it has fields. */
  fill({ bytes, fields }: Form, struct?: Struct): this {
    const start = this.#length;
    this.#bytes.set(bytes, start);
    if (struct) {
      const { page: { view }, at } = struct;
      for (let i = 0; i < fields.length; i += 3) {
        this.#putField(start + fields[i], view, at + fields[i + 1], fields[i + 2]);
      }
    }
    return this.#advance(bytes.length);
  }

  /** A field of 1, 4 or 8 bytes in hexadecimal, two digits for each. */
  field({ page: { view }, at }: Struct, offset: number, size = 8): this {
    this.#putField(this.#length, view, at + offset, size);
    return this.#advance(2 * size);
  }

  /** A 32-bit number as eight hexadecimal digits. */
  word(value: number): this {
    this.#putWord(this.#length, value);
    return this.#advance(8);
  }

  decimal(value: number): this {
    if (value < 0 || value > 0x7fff_ffff) return this.text(`${value}`);
    const bytes = this.#bytes;
    const start = this.#length;
    let digits = 1;
    for (let rest = value | 0; rest >= 10; rest = rest / 10 | 0) digits++;
    for (let at = start + digits - 1, rest = value | 0; at >= start; at--) {
      const next = rest / 10 | 0;
      bytes[at] = 0x30 + rest - next * 10;
      rest = next;
    }
    return this.#advance(digits);
  }

  /** Text from an image, up to a zero byte or `end`. It is escaped if the caller asked. */
  name(bytes: Uint8Array, start: number, end: number): this {
    for (let at = start; at < end && bytes[at] !== 0; at++) {
      if (bytes[at] >= 0x20 && bytes[at] < 0x7f) {
        this.byte(bytes[at]);
        continue;
      }
      const rest = decodeName(bytes, at, end).split("\0", 1)[0];
      for (const byte of encodeName(this.#output.shown(rest))) this.byte(byte);
      break;
    }
    return this;
  }

  flush(): void {
    const length = this.#length;
    this.#length = 0;
    if (length > 0) this.#output.write(this.#bytes.subarray(0, length));
  }

  #putField(to: number, view: DataView, at: number, size: number): void {
    if (size === 1) return this.#view.setUint16(to, PAIRS[view.getUint8(at)], true);
    this.#putWord(to, view.getInt32(at + size - 4, true));
    if (size === 8) this.#putWord(to + 8, view.getInt32(at, true));
  }

  #putWord(to: number, value: number): void {
    this.#view.setUint32(to, DIGITS[value >>> 16], true);
    this.#view.setUint32(to + 4, DIGITS[value & 0xffff], true);
  }

  #advance(count: number): this {
    if ((this.#length += count) >= BUFFER_BYTES) this.flush();
    return this;
  }
}

export type { Printer };
