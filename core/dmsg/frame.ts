/** Turns messages into bytes and back, with their padding, two CRCs and sequence number. */
import { Page } from "../codec/struct.ts";
import { crc32c } from "../codec/wasm.ts";
import { KiB, roundUp } from "../base/size.ts";
import { ByteQueue } from "./byte_queue.ts";
import { LinkError } from "./errors.ts";
import {
  ALIGN,
  COMMAND_MASK,
  Header,
  MAGIC,
  MAX_AUX_BYTES,
  MAX_HEADER_BYTES,
  Message,
  SWAPPED_MAGIC,
} from "./layout.ts";

const CRC_PIECE_BYTES = 64 * KiB;

/** `crc32c` takes a limited length. XOR-ing a CRC into the start of the next piece continues it. */
function crcOf(bytes: Uint8Array): number {
  const { view } = new Page(bytes);
  let crc = 0;
  for (let at = 0; at < bytes.length; at += CRC_PIECE_BYTES) {
    const word = view.getUint32(at, true);
    view.setUint32(at, word ^ crc, true);
    crc = crc32c(bytes.subarray(at, at + CRC_PIECE_BYTES));
    view.setUint32(at, word, true);
  }
  return crc;
}

export interface Envelope {
  flags: number;
  msgid: bigint;
  circuit: bigint;
  /** How many messages the link has carried in this direction. */
  sequence: number;
}

export function encodeFrame({ command, page, aux }: Message, envelope: Envelope): Uint8Array {
  if (aux.length > MAX_AUX_BYTES) throw new RangeError("a message was given more than 1 MiB");
  const size = page.bytes.length;
  const frame = new Page(new Uint8Array(size + roundUp(aux.length, ALIGN)));
  frame.bytes.set(page.bytes);
  frame.bytes.set(aux, size);
  frame.view.setBigUint64(Header.OFFSET.msgid, envelope.msgid, true);
  frame.view.setBigUint64(Header.OFFSET.circuit, envelope.circuit, true);
  const header = new Header(frame);
  header.magic = MAGIC;
  header.salt = envelope.sequence & 0xff;
  header.cmd = command | envelope.flags;
  header.aux_bytes = aux.length;
  header.aux_crc = crcOf(frame.bytes.subarray(size));
  header.hdr_crc = 0;
  header.hdr_crc = crcOf(frame.bytes.subarray(0, size));
  return frame.bytes;
}

/** Finds the messages in a stream. It never waits for more than one message's worth of bytes. */
export class FrameReader {
  readonly #queue = new ByteQueue();
  /** A verified header whose data has yet to arrive. */
  #header: Header | undefined;
  #sequence = 0;

  /** Whether part of a message has arrived. */
  get isMidway(): boolean {
    return this.#header !== undefined || this.#queue.length > 0;
  }

  push(bytes: Uint8Array): void {
    this.#queue.push(bytes);
  }

  /** The next whole message. After a `LinkError` the stream cannot be read on. */
  next(): Message | undefined {
    const header = this.#header ??= this.#nextHeader();
    if (!header) return undefined;
    const padded = roundUp(header.aux_bytes, ALIGN);
    if (this.#queue.length < padded) return undefined;
    const aux = this.#queue.take(padded);
    if (padded > 0 && crcOf(aux) !== header.aux_crc) throw bad("has data that fails its CRC");
    this.#header = undefined;
    return new Message(header.cmd & COMMAND_MASK, aux.subarray(0, header.aux_bytes), header.page);
  }

  #nextHeader(): Header | undefined {
    if (this.#queue.length < ALIGN) return undefined;
    const { magic, cmd, aux_bytes } = new Header(new Page(this.#queue.peek(ALIGN)));
    if (magic === SWAPPED_MAGIC) throw bad("comes from a big-endian machine");
    if (magic !== MAGIC) throw bad("has no DMSG magic number; does only one end use a key?");
    const size = (cmd & 0xff) * ALIGN;
    if (size === 0 || size > MAX_HEADER_BYTES) throw bad(`has a header of ${size} bytes`);
    if (aux_bytes > MAX_AUX_BYTES) throw bad(`has ${aux_bytes} bytes of data`);
    if (this.#queue.length < size) return undefined;
    const header = new Header(new Page(new Uint8Array(this.#queue.take(size))));
    const stored = header.hdr_crc;
    header.hdr_crc = 0;
    if (crcOf(header.page.bytes) !== stored) throw bad("has a header that fails its CRC");
    if ((header.salt & 0xff) !== (this.#sequence++ & 0xff)) throw bad("is out of sequence");
    return header;
  }
}

function bad(problem: string): LinkError {
  return new LinkError(`a message ${problem}`);
}
