/** An archive's bytes: recognized, decompressed, and handed out in the lengths asked for. */
import { builtin } from "../../base/builtin.ts";
import { InputError } from "../../fs/errors.ts";
import { KiB } from "../../base/size.ts";
import { BLOCK_BYTES, isHeader } from "./header.ts";

/** Pieces of any length, each valid only until the next is asked for. */
export type ByteSource = Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

const GZIP_MAGIC = [0x1f, 0x8b];

/** What people may take for a tar, and the command that makes it one. */
const OTHER_FORMATS: [magic: number[], what: string, command: string][] = [
  [[0xfd, 0x37, 0x7a, 0x58, 0x5a], "compressed with xz", "xz -dc "],
  [[0x42, 0x5a, 0x68], "compressed with bzip2", "bzip2 -dc "],
  [[0x28, 0xb5, 0x2f, 0xfd], "compressed with zstd", "zstd -dc "],
  [[0x04, 0x22, 0x4d, 0x18], "compressed with lz4", "lz4 -dc "],
  [[0x1f, 0x9d], "compressed with compress", "gzip -dc "],
  [GZIP_MAGIC, "compressed with gzip twice", "gzip -dc "],
  [[0x50, 0x4b], "a zip archive", "bsdtar -cf - @"],
  [[0x30, 0x37, 0x30, 0x37, 0x30], "a cpio archive", "bsdtar -cf - @"],
];

function startsWith(bytes: Uint8Array, magic: number[]): boolean {
  return magic.every((byte, i) => bytes[i] === byte);
}

/** The complaint about a file whose first bytes are no tar header. */
export function notATar(name: string, start: Uint8Array): InputError {
  if (start.length === 0) return new InputError(`${name} is empty`);
  const [, what, command] = OTHER_FORMATS.find(([magic]) => startsWith(start, magic)) ?? [];
  return new InputError(
    what === undefined
      ? `${name} is not a tar archive`
      : `${name} is ${what}; pipe the output of '${command}FILE' in instead`,
  );
}

export class ByteReader {
  /** How many bytes have been read or skipped. */
  position = 0;
  readonly #pieces: Iterator<Uint8Array> | AsyncIterator<Uint8Array>;
  #piece: Uint8Array = new Uint8Array(0);

  constructor(source: ByteSource) {
    this.#pieces = Symbol.iterator in source
      ? source[Symbol.iterator]()
      : source[Symbol.asyncIterator]();
  }

  /** From one to `limit` bytes, valid until the next call, or none at the end. */
  async take(limit: number): Promise<Uint8Array> {
    while (this.#piece.length === 0) {
      const next = await this.#pieces.next();
      if (next.done) break;
      this.#piece = next.value;
    }
    const taken = this.#piece.subarray(0, limit);
    this.#piece = this.#piece.subarray(taken.length);
    this.position += taken.length;
    return taken;
  }

  /** Reads `length` bytes, or drops them if there is no `into`. Falls short only at the end. */
  async read(length: number, into?: Uint8Array): Promise<number> {
    let done = 0;
    while (done < length) {
      const piece = await this.take(length - done);
      if (piece.length === 0) break;
      into?.set(piece, done);
      done += piece.length;
    }
    return done;
  }

  async close(): Promise<void> {
    await this.#pieces.return?.();
  }
}

/** The bytes of `source`, gunzipped if their start calls for it. */
export async function* decompressed(source: ByteSource, name: string): AsyncGenerator<Uint8Array> {
  const reader = new ByteReader(source);
  try {
    const block = new Uint8Array(BLOCK_BYTES);
    const start = block.subarray(0, await reader.read(BLOCK_BYTES, block));
    const whole = async function* (): AsyncGenerator<Uint8Array> {
      for (let piece: Uint8Array = start; piece.length > 0; piece = await reader.take(Infinity)) {
        yield piece;
      }
    };
    yield* startsWith(start, GZIP_MAGIC) && !isHeader(start) ? gunzip(whole(), name) : whole();
  } finally {
    await reader.close();
  }
}

async function* gunzip(
  pieces: AsyncIterable<Uint8Array>,
  name: string,
): AsyncGenerator<Uint8Array> {
  const { pipeline, Readable } = builtin("node:stream");
  // The stream reads ahead, so it needs pieces of its own.
  const copies = async function* (): AsyncGenerator<Uint8Array> {
    for await (const piece of pieces) yield new Uint8Array(piece);
  };
  try {
    yield* pipeline(
      Readable.from(copies(), { highWaterMark: 1 }),
      builtin("node:zlib").createGunzip({ chunkSize: 64 * KiB }),
      () => {/* A failure also ends the iteration, below. */},
    );
  } catch (error) {
    const { code, message } = error as { code?: string; message: string };
    if (code === "Z_BUF_ERROR") {
      throw new InputError(`${name} is truncated: its gzip data ends early`);
    }
    if (code?.startsWith("Z_")) throw new InputError(`${name} has damaged gzip data: ${message}`);
    throw error;
  }
}
