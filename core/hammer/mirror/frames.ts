/** Cuts a mirror stream into verified frames, in a buffer of fixed size. */
import { Page } from "../../codec/struct.ts";
import { crc32 } from "../../codec/wasm.ts";
import { decodeName, escapeName } from "../../fs/names.ts";
import { roundUp } from "../../base/size.ts";
import { Element, PfsData } from "../ondisk/layout.ts";
import {
  DATA_AT,
  FRAME_ALIGN,
  FRAME_BYTES,
  frameCrc,
  FrameType,
  Head,
  KEY_BYTES,
  MAX_FRAME_BYTES,
  MirrorStreamError,
  PFS_VERSION,
  PfsBody,
  SIGNATURE,
} from "./wire.ts";

const BUFFER_BYTES = 4 * MAX_FRAME_BYTES;

/** A view of a frame, valid until more of the stream is read. */
export class Frame extends Head {
  /** The CRC32 of a REC's data. */
  dataCrc = 0;

  /** Its type without the flags. */
  get kind(): number {
    return this.type & 0xff;
  }

  get name(): string {
    return Object.entries(FrameType).find(([, type]) => type === this.kind)?.[0] ?? "unknown";
  }

  /** The record of a REC or a PASS, or the key that a SKIP starts at. */
  get element(): Element {
    return new Element(this.page, this.at + Head.SIZE);
  }

  get skipEnd(): Element {
    return new Element(this.page, this.at + Head.SIZE + KEY_BYTES);
  }

  get data(): Uint8Array {
    return this.slice(DATA_AT, this.rec_size - DATA_AT);
  }

  /** The whole frame as it arrived, with its padding. */
  get padded(): Uint8Array {
    return this.slice(0, roundUp(this.rec_size, FRAME_ALIGN));
  }

  get tid(): bigint {
    return this.exact(Head.SIZE);
  }

  /** A copy of what a PFSD says. */
  pfs(): PfsData {
    const { version, pfsd } = new PfsBody(this.page, this.at + Head.SIZE);
    if (version === PFS_VERSION) return new PfsData(new Page(pfsd.slice()));
    throw new MirrorStreamError(`describes its PFS in version ${version}, not ${PFS_VERSION}`);
  }

  /** Throws unless it is of one of the types. */
  expect(...types: number[]): this {
    if (types.includes(this.kind)) return this;
    throw new MirrorStreamError(`has a ${this.name} frame out of place`);
  }
}

export class FrameReader {
  readonly #read: (into: Uint8Array) => number | Promise<number>;
  readonly #page = new Page(new Uint8Array(BUFFER_BYTES));
  #start = 0;
  #end = 0;
  /** The offset in the stream of the next frame. */
  position = 0;

  /** `read` returns 0 at the end. */
  constructor(read: (into: Uint8Array) => number | Promise<number>) {
    this.#read = read;
  }

  /** The next frame. The stream must not end before it. */
  async next(): Promise<Frame> {
    for (;;) {
      const frame = this.buffered();
      if (frame) return frame;
      if (await this.fill()) continue;
      const received = this.position + this.#end - this.#start;
      throw new MirrorStreamError(received ? `is cut short after ${received} bytes` : "is empty");
    }
  }

  /** Reads once, and returns false at the end. Call it only when `buffered` has no frame. */
  async fill(): Promise<boolean> {
    const { bytes } = this.#page;
    if (this.#start > 0) bytes.copyWithin(0, this.#start, this.#end);
    this.#end -= this.#start;
    this.#start = 0;
    const count = await this.#read(bytes.subarray(this.#end));
    this.#end += count;
    return count > 0;
  }

  /** Whether anything follows. */
  async hasMore(): Promise<boolean> {
    return this.#end > this.#start || await this.fill();
  }

  /** The next frame, if all of it has been read. */
  buffered(): Frame | undefined {
    const available = this.#end - this.#start;
    if (available < Head.SIZE) return undefined;
    const frame = new Frame(this.#page, this.#start);
    if (frame.signature !== SIGNATURE) {
      if (this.position > 0) throw this.#damage("a frame has no signature");
      const text = escapeName(decodeName(frame.slice(0, Head.SIZE)));
      throw new MirrorStreamError(`starts with other data: '${text}'`);
    }
    const { kind, rec_size: size } = frame;
    if (!(kind in FRAME_BYTES)) throw this.#damage(`${kind} is not a type of frame`);
    const dataBytes = size - FRAME_BYTES[kind];
    if (kind === FrameType.REC ? dataBytes < 0 || size > MAX_FRAME_BYTES : dataBytes !== 0) {
      throw this.#damage(`a ${frame.name} frame cannot have ${size} bytes`);
    }
    const padded = roundUp(size, FRAME_ALIGN);
    if (available < padded) return undefined;
    if (dataBytes > 0) frame.dataCrc = crc32(frame.data);
    if (frameCrc(frame, dataBytes, frame.dataCrc) !== frame.rec_crc) {
      throw this.#damage("a frame fails its CRC");
    }
    this.#start += padded;
    this.position += padded;
    return frame;
  }

  #damage(problem: string): MirrorStreamError {
    return new MirrorStreamError(`is damaged at byte ${this.position}: ${problem}`);
  }
}
