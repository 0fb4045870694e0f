/**
 * The format of DragonFly's mirror stream, which carries the changes of a PFS (pseudo file system)
 * from a source to a target. It is a series of frames, each a 16-byte head and a body, padded to 8
 * bytes. One batch of changes looks like this:
 *
 *     source: PFSD         PFSD  {REC | PASS | SKIP}  SYNC or IDLE          ...and again, or TERM
 *     target:       [PFSD]                                         [UPDATE]
 *
 * The target speaks only on a two-way link. The second PFSD gives the TID (transaction id) that the
 * batch reaches. `FrameType` says what each frame means.
 */
import { bytes, Page, struct, u32 } from "../../codec/struct.ts";
import { crc32 } from "../../codec/wasm.ts";
import { HammerfsError } from "../../fs/errors.ts";
import { roundUp } from "../../base/size.ts";
import { Key } from "../ondisk/key.ts";
import { Element, LARGE_BLOCK_BYTES, PfsData } from "../ondisk/layout.ts";
import { joinCrcs } from "./crc_join.ts";

export const SIGNATURE = 0x4dd9_7272;
export const PFS_VERSION = 1;
export const FRAME_ALIGN = 8;
/** The part of an element that is a key. */
export const KEY_BYTES: number = Element.OFFSET.create_ts;

export const FrameType = {
  /** A new B-Tree record, with its data. */
  REC: 1,
  /** The settings of the sender's PFS. */
  PFSD: 2,
  /** The TID that the target has committed. */
  UPDATE: 3,
  /** The end of a batch that is to be committed. */
  SYNC: 4,
  /** A range of keys in which nothing has changed. */
  SKIP: 5,
  /** A record that the target should already have, without its data. */
  PASS: 6,
  /** The end of the stream. */
  TERM: 7,
  /** The end of a batch that is empty, or is to be dropped. */
  IDLE: 8,
} as const;
/** Flags of a REC: the source could not vouch for its data, or left the data out. */
export const FrameFlag = { CRC_ERROR: 0x8000_0000, NO_DATA: 0x1000_0000 } as const;

export class Head extends struct(16, { signature: u32, rec_crc: u32, rec_size: u32, type: u32 }) {}

export class PfsBody extends struct(300, {
  version: u32,
  reserved01: u32,
  pfsd: bytes(PfsData.SIZE),
}) {}

/** Where the data of a REC starts. */
export const DATA_AT: number = Head.SIZE + Element.SIZE;
export const MAX_FRAME_BYTES: number = DATA_AT + LARGE_BLOCK_BYTES;

/** The size of each type of frame, apart from a REC's data. */
export const FRAME_BYTES: Readonly<Record<number, number>> = {
  [FrameType.REC]: DATA_AT,
  [FrameType.PASS]: DATA_AT,
  [FrameType.SKIP]: Head.SIZE + 2 * KEY_BYTES,
  [FrameType.PFSD]: Head.SIZE + PfsBody.SIZE,
  [FrameType.UPDATE]: Head.SIZE + 8,
  [FrameType.SYNC]: Head.SIZE + 8,
  [FrameType.TERM]: Head.SIZE + 8,
  [FrameType.IDLE]: Head.SIZE + 8,
};

/** A mirror stream that is cut short, damaged, or against the protocol. */
export class MirrorStreamError extends HammerfsError {
  /** The name of this class. */
  override name = "MirrorStreamError";

  /** `problem` completes the sentence "the mirror stream…". */
  constructor(problem: string) {
    super("EIO", `the mirror stream ${problem}`);
  }
}

/** The CRC of a frame, given that of the `dataBytes` at its end. */
export function frameCrc(head: Head, dataBytes: number, dataCrc: number): number {
  const from = Head.OFFSET.rec_size;
  return joinCrcs(crc32(head.slice(from, head.rec_size - dataBytes - from)), dataCrc, dataBytes);
}

/** Collects frames, to be written together. */
export class FrameWriter {
  #page = new Page(new Uint8Array(4096));
  length = 0;

  /**
   * Returns the frames and empties the writer. The result is valid until the next frame is added.
   */
  take(): Uint8Array {
    const frames = this.#page.bytes.subarray(0, this.length);
    this.length = 0;
    return frames;
  }

  pfs(data: PfsData): this {
    const head = this.#begin(FrameType.PFSD);
    const body = new PfsBody(head.page, head.at + Head.SIZE);
    body.version = PFS_VERSION;
    body.pfsd = data.slice(0, PfsData.SIZE);
    return this.#seal(head);
  }

  /**
   * Adds an UPDATE, SYNC, IDLE or TERM. Only UPDATE uses the TID; DragonFly puts 1 in the others.
   */
  mark(type: number, tid = 1n): this {
    const head = this.#begin(type);
    head.page.view.setBigUint64(head.at + Head.SIZE, tid, true);
    return this.#seal(head);
  }

  skip(first: Key, end: Key): this {
    const head = this.#begin(FrameType.SKIP);
    first.store(new Element(head.page, head.at + Head.SIZE));
    end.store(new Element(head.page, head.at + Head.SIZE + KEY_BYTES));
    return this.#seal(head);
  }

  /** Adds a REC, or without `data` a PASS. `amend` may change the copy of the element. */
  record(
    record: Element,
    data: Uint8Array | undefined,
    amend: (copy: Element, dataCrc: number) => void,
  ): this {
    const head = this.#begin(data ? FrameType.REC : FrameType.PASS, data?.length);
    const dataCrc = data ? crc32(data) : 0;
    head.page.bytes.set(record.slice(0, Element.SIZE), head.at + Head.SIZE);
    if (data) head.page.bytes.set(data, head.at + DATA_AT);
    amend(new Element(head.page, head.at + Head.SIZE), dataCrc);
    return this.#seal(head, data?.length, dataCrc);
  }

  #begin(type: number, dataBytes = 0): Head {
    const size = FRAME_BYTES[type] + dataBytes;
    const [at, end] = [this.length, this.length + roundUp(size, FRAME_ALIGN)];
    if (end > this.#page.bytes.length) {
      const larger = new Uint8Array(2 * end);
      larger.set(this.#page.bytes.subarray(0, at));
      this.#page = new Page(larger);
    }
    this.#page.bytes.fill(0, at, at + FRAME_BYTES[type]).fill(0, at + size, end);
    this.length = end;
    const head = new Head(this.#page, at);
    head.signature = SIGNATURE;
    head.rec_size = size;
    head.type = type;
    return head;
  }

  #seal(head: Head, dataBytes = 0, dataCrc = 0): this {
    head.rec_crc = frameCrc(head, dataBytes, dataCrc);
    return this;
  }
}

/** The key that an element of the source's PFS has in the target's, whose id is `pfs`. */
export function keyIn(pfs: number, element: Element): Key {
  const { localization, objectHigh, objectLow, type, high, low, tid } = Key.of(element);
  const moved = pfs * 0x1_0000 + (localization & 0xffff);
  return new Key(moved, objectHigh, objectLow, type, high, low, tid);
}
