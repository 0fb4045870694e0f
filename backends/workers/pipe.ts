/** Sends a tree's events to another thread through a ring: file data as bytes, the rest as JSON. */
import { FsError } from "../../core/fs/errors.ts";
import { KiB, roundUp } from "../../core/base/size.ts";
import { CHUNK_ALIGN, type TreeEntry, type TreeEvent } from "../../core/tree/events.ts";
import { type Ring, type Slot, SLOT_DATA_BYTES, SLOTS } from "./ring.ts";

/** The most messages in a batch, chosen so that their JSON usually fits one slot. */
const MAX_MESSAGES = 256;
/** Copying from or to shared memory is slow unless both sides are aligned. */
const ALIGN = 64;

/** The messages that are not tree events. */
export type Notice =
  | { kind: "loss"; what: string; path: string }
  | { kind: "settle" }
  /** `error` is the JSON that `encode` makes of it. */
  | { kind: "end"; error?: unknown }
  | { kind: "abort" };

/** A chunk: its offset in the file, and where its bytes lie in the slot. */
type ChunkSpan = [offset: number, start: number, length: number];
/** A file without holes. As an object it would take twice as long to write and to parse. */
type PlainFile = [path: string, size: number, ...attributes: number[]];
type Message = TreeEntry | Notice | ChunkSpan | PlainFile;

const encoder = new TextEncoder();
const decoder = new TextDecoder();

export class PipeWriter {
  readonly #ring: Ring;
  readonly #whileIdle: (() => boolean) | undefined;
  #slot: Slot | undefined;
  #used = 0;
  #messages: Message[] = [];

  /** Each call throws EPIPE once the ring is stopped. */
  constructor(ring: Ring, whileIdle?: () => boolean) {
    this.#ring = ring;
    this.#whileIdle = whileIdle;
  }

  send(event: TreeEvent | Notice): void {
    if (event.kind === "chunk") this.#sendBytes(event.offset, event.bytes);
    else this.#messages.push(event.kind === "entry" && flatten(event) || event);
    if (this.#messages.length >= MAX_MESSAGES || event.kind === "end" || event.kind === "abort") {
      this.#flush();
    }
  }

  /** Whether a slot's worth more can be sent without waiting. */
  get hasRoom(): boolean {
    return this.#ring.isStopped || this.#ring.toFill(1) !== undefined;
  }

  /** Waits until the reader has dealt with all that was sent. */
  drain(): void {
    if (this.#messages.length > 0) this.#flush();
    if (!this.#ring.wait(() => this.#ring.toFill(SLOTS - 1))) throw new FsError("EPIPE");
  }

  #sendBytes(offset: number, bytes: Uint8Array): void {
    for (let done = 0; done < bytes.length;) {
      const room = SLOT_DATA_BYTES - this.#used;
      const length = bytes.length - done <= room ? bytes.length - done : room - room % CHUNK_ALIGN;
      if (length === 0) {
        this.#flush();
        continue;
      }
      const start = this.#used;
      const { data, blockStarts, blockLengths } = this.#slot ??= this.#take();
      data.set(length === bytes.length ? bytes : bytes.subarray(done, done + length), start);
      for (let at = start; start + length - at > KiB; at += CHUNK_ALIGN) {
        blockStarts[at >> 10] = at;
        blockLengths[at >> 10] = Math.min(CHUNK_ALIGN, start + length - at);
      }
      this.#messages.push([offset + done, start, length]);
      this.#used = roundUp(start + length, ALIGN);
      done += length;
    }
  }

  /** Text that is too long for one slot goes on in the next. Its end is marked by a newline. */
  #flush(): void {
    const text = encoder.encode(`${JSON.stringify(this.#messages)}\n`);
    for (let done = 0; done < text.length;) {
      const slot = this.#slot ?? this.#take();
      const piece = text.subarray(done, done += slot.text.length);
      slot.text.set(piece);
      this.#ring.filled(slot, piece.length);
      this.#slot = undefined;
    }
    this.#messages = [];
    this.#used = 0;
  }

  #take(): Slot {
    const slot = this.#ring.wait(() => this.#ring.toFill(), this.#whileIdle);
    if (!slot) throw new FsError("EPIPE");
    slot.blockLengths.fill(0);
    slot.resultLengths.fill(0);
    return slot;
  }
}

export class PipeReader {
  /** The slot that the bytes of the last batch lie in. */
  slot: Slot | undefined;
  readonly #ring: Ring;
  readonly #whileIdle: (() => boolean) | undefined;
  /** The start of a long text, and the bytes that go with it. */
  #partial: { text: string; data: Uint8Array } | undefined;

  constructor(ring: Ring, whileIdle?: () => boolean) {
    this.#ring = ring;
    this.#whileIdle = whileIdle;
  }

  /** The next batch, valid until the next call. Undefined if stopped or timed out. */
  receive(timeoutMs?: number): (TreeEvent | Notice)[] | undefined {
    const ring = this.#ring;
    if (this.slot) ring.emptied(this.slot);
    const slot = this.slot = ring.wait(() => ring.toRead(), this.#whileIdle, timeoutMs);
    if (!slot) return undefined;
    const piece = ring.textOf(slot).slice();
    const isLast = piece.at(-1) === 0x0a;
    const text = (this.#partial?.text ?? "") + decoder.decode(piece, { stream: !isLast });
    const data = this.#partial?.data ?? (isLast ? slot.data : slot.data.slice());
    this.#partial = isLast ? undefined : { text, data };
    if (!isLast) return [];
    return JSON.parse(text).map((message: Message) => {
      if (!Array.isArray(message)) return message;
      if (isPlainFile(message)) return unflatten(message);
      const bytes = data.subarray(message[1], message[1] + message[2]);
      return { kind: "chunk", offset: message[0], bytes };
    });
  }
}

function flatten({ path, type, size, extents, linkTo, attributes }: TreeEntry): PlainFile | false {
  if (type !== "file" || linkTo !== undefined || (extents[0]?.length ?? 0) !== size) return false;
  const { mode, uid, gid, flags, atimeUs, mtimeUs, ctimeUs, birthtimeUs } = attributes;
  const file = [path, size, mode, uid, gid, flags, atimeUs, mtimeUs, ctimeUs, birthtimeUs];
  return !file.includes(undefined) && file as PlainFile;
}

function isPlainFile(message: ChunkSpan | PlainFile): message is PlainFile {
  return typeof message[0] === "string";
}

function unflatten(file: PlainFile): TreeEntry {
  const [path, size, mode, uid, gid, flags, atimeUs, mtimeUs, ctimeUs, birthtimeUs] = file;
  const attributes = { mode, uid, gid, flags, atimeUs, mtimeUs, ctimeUs, birthtimeUs };
  const extents = size > 0 ? [{ offset: 0, length: size }] : [];
  return { kind: "entry", path, type: "file", attributes, size, extents };
}
