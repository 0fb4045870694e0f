/** `createReadStream` and `createWriteStream`. */
import { Buffer } from "node:buffer";
import type { Readable, Writable } from "node:stream";
import { builtin } from "../base/builtin.ts";
import {
  type Encoding,
  MAX_INT32,
  type Options,
  toBoolean,
  toEncodingOptions,
  toInteger,
  toPath,
} from "./arguments.ts";
import { invalidValue, outOfRange } from "./errors.ts";
import type { Calls } from "./types.ts";

const READ_BYTES = 65536;

type Done = (error?: Error | null) => void;

/** A `FileHandle`, which a stream must close by its own method. */
export interface Descriptor {
  readonly fd: number;
  close(): Promise<void>;
}

export function createReadStream(calls: Calls, path: unknown, given: unknown): Readable {
  const options = toEncodingOptions(given);
  const file = new StreamedFile(calls, path, options, "r");
  const { start } = file;
  const end = (options.end ?? Infinity) === Infinity ? Infinity : toInteger(options.end, "end");
  if (start !== undefined && start > end) throw outOfRange("start", `<= "end" (${end})`, start);
  const stream = new (builtin("node:stream").Readable)({
    highWaterMark: READ_BYTES,
    ...file.streamOptions(),
    encoding: options.encoding as Encoding | undefined,
    read(size) {
      const chunk = Buffer.allocUnsafeSlow(Math.min(size, end + 1 - (start ?? 0) - file.moved));
      later(() => file.transfer("read", chunk), (error, count) => {
        if (error) this.destroy(error);
        else this.push(count ? chunk.subarray(0, count) : null);
      });
    },
  });
  return file.attach(stream, "bytesRead", () => stream.destroy());
}

export function createWriteStream(calls: Calls, path: unknown, given: unknown): Writable {
  const options = toEncodingOptions(given);
  const file = new StreamedFile(calls, path, options, "w");
  const flush = toBoolean(options.flush ?? false, "options.flush");
  const stream = new (builtin("node:stream").Writable)({
    ...file.streamOptions(),
    defaultEncoding: (options.encoding ?? "utf8") as Encoding,
    write: (chunk, _encoding, done) => later(() => file.transfer("write", chunk), done),
    final: (done) => later(() => flush && calls.fsync(file.fd), (error) => done(error)),
  });
  return file.attach(stream, "bytesWritten", () => {
    if (options.autoClose === false) stream.once("finish", () => stream.destroy());
    stream.end();
  });
}

/** Streams expect their I/O to finish after the call that starts it. */
function later<T>(run: () => T, done: (error: Error | null, result?: T) => void): void {
  try {
    const result = run();
    queueMicrotask(() => done(null, result));
  } catch (error) {
    queueMicrotask(() => done(error as Error));
  }
}

/** What the two kinds of stream share: opening, the position, closing, and their properties. */
class StreamedFile {
  readonly start: number | undefined;
  fd: number | null = null;
  moved = 0;
  readonly #calls: Calls;
  readonly #options: Options;
  readonly #flags: unknown;
  readonly #path: string | undefined;
  readonly #handle: Descriptor | undefined;
  #stream!: Readable | Writable;

  constructor(calls: Calls, path: unknown, options: Options, defaultFlags: string) {
    const { fd, flags, fs, start } = options;
    if (fs) throw invalidValue("options.fs", fs, "is not supported");
    this.#calls = calls;
    this.#options = options;
    this.#flags = flags ?? defaultFlags;
    if (start !== undefined) this.start = toInteger(start, "start");
    if (fd === undefined || fd === null) this.#path = toPath(path);
    else {
      if (typeof fd === "object") this.#handle = fd as Descriptor;
      this.fd = toInteger(this.#handle?.fd ?? fd, "fd", 0, MAX_INT32);
    }
  }

  streamOptions() {
    const { autoClose, emitClose, highWaterMark, signal } = this.#options;
    return {
      ...highWaterMark !== undefined && { highWaterMark: highWaterMark as number },
      autoDestroy: autoClose !== false,
      emitClose: emitClose !== false,
      signal: signal as AbortSignal | undefined,
      construct: (done: Done) => this.#open(done),
      destroy: (error: Error | null, done: Done) =>
        this.#close((failure) => done(error ?? failure)),
    };
  }

  attach<S extends Readable | Writable>(stream: S, counter: string, stop: () => void): S {
    this.#stream = stream;
    const close = (callback?: Done) => {
      if (callback && stream.closed) queueMicrotask(callback);
      else if (callback) stream.once("close", callback);
      stop();
    };
    return Object.defineProperties(Object.assign(stream, { path: this.#path, close }), {
      fd: { get: () => this.fd },
      pending: { get: () => this.fd === null },
      [counter]: { get: () => this.moved },
    });
  }

  transfer(name: "read" | "write", bytes: Uint8Array): number {
    const position = this.start === undefined ? null : this.start + this.moved;
    const count = this.#calls[name](this.fd, bytes, 0, bytes.length, position) as number;
    this.moved += count;
    return count;
  }

  #open(done: Done): void {
    if (this.fd !== null) return done();
    later(() => this.#calls.open(this.#path, this.#flags, this.#options.mode), (error, fd) => {
      if (error) return done(error);
      this.fd = fd as number;
      done();
      this.#stream.emit("open", fd);
      this.#stream.emit("ready");
    });
  }

  #close(done: Done): void {
    const { fd } = this;
    this.fd = null;
    if (this.#handle) this.#handle.close().then(() => done(), done);
    else later(() => fd !== null && this.#calls.close(fd), done);
  }
}
