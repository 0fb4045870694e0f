/** `fs.promises` and its `FileHandle`. */
import { builtin } from "../base/builtin.ts";
import { FsError } from "../fs/errors.ts";
import { checkSignal, isView, toEncodingOptions, toOptions } from "./arguments.ts";
import { promiseTransfer } from "./callbacks.ts";
import { constants } from "./constants.ts";
import { createReadStream, createWriteStream, type Descriptor } from "./streams.ts";
import { type Call, type Calls, PROMISED } from "./types.ts";

const WEB_CHUNK_BYTES = 65536;

/** `copy` starts a `cp`, which may have to wait for its filter. */
export function promiseCalls(calls: Calls, copy: Call): object {
  const promised = (call: Call): Call => (...args) =>
    new Promise((resolve) => resolve(call(...args)));
  const unwrap = (file: unknown) => file instanceof FileHandle ? descriptorOf(file, "read") : file;
  return {
    ...Object.fromEntries(PROMISED.map((name) => [name, promised(calls[name])])),
    constants,
    cp: promised(copy),
    realpath: promised(calls.realpathNative),
    open: promised((...args) => new FileHandle(calls, calls.open(...args) as number)),
    readFile: promised((file, options) => calls.readFile(unwrap(file), options)),
    writeFile: promised((file, data, options) => store(calls, unwrap(file), data, options, "w")),
    appendFile: promised((file, data, options) => store(calls, unwrap(file), data, options, "a")),
  };
}

/** `writeFile` and `appendFile`, whose data may here also be an iterable or a stream. */
async function store(
  calls: Calls,
  file: unknown,
  data: unknown,
  given: unknown,
  defaultFlag: string,
): Promise<void> {
  const options = toEncodingOptions(given);
  const flag = options.flag || defaultFlag;
  if (!isChunked(data)) return void calls.writeFile(file, data, { ...options, flag });
  checkSignal(options);
  const fd = typeof file === "number" ? file : calls.open(file, flag, options.mode);
  try {
    const { encoding, signal } = options;
    for await (const chunk of data) calls.writeFile(fd, chunk, { encoding, signal });
    if (options.flush) calls.fsync(fd);
  } finally {
    if (fd !== file) calls.close(fd);
  }
}

function isChunked(data: unknown): data is AsyncIterable<unknown> {
  if (typeof data !== "object" || data === null || isView(data)) return false;
  return Symbol.iterator in data || Symbol.asyncIterator in data;
}

function descriptorOf({ fd }: FileHandle, syscall: string): number {
  if (fd < 0) throw new FsError("EBADF", "file closed").during(syscall);
  return fd;
}

class FileHandle implements Descriptor {
  readonly #calls: Calls;
  #fd: number;

  constructor(calls: Calls, fd: number) {
    this.#calls = calls;
    this.#fd = fd;
  }

  /** -1 once closed. */
  get fd(): number {
    return this.#fd;
  }

  chmod(mode: unknown): Promise<unknown> {
    return this.#call("fchmod", mode);
  }
  chown(uid: unknown, gid: unknown): Promise<unknown> {
    return this.#call("fchown", uid, gid);
  }
  utimes(atime: unknown, mtime: unknown): Promise<unknown> {
    return this.#call("futimes", atime, mtime);
  }
  stat(options?: unknown): Promise<unknown> {
    return this.#call("fstat", options);
  }
  truncate(length?: unknown): Promise<unknown> {
    return this.#call("ftruncate", length);
  }
  sync(): Promise<unknown> {
    return this.#call("fsync");
  }
  datasync(): Promise<unknown> {
    return this.#call("fdatasync");
  }
  readFile(options?: unknown): Promise<unknown> {
    return this.#call("readFile", options);
  }
  async writeFile(data: unknown, options?: unknown): Promise<void> {
    await store(this.#calls, descriptorOf(this, "writeFile"), data, options, "w");
  }
  appendFile(data: unknown, options?: unknown): Promise<void> {
    return this.writeFile(data, options);
  }
  read(...args: unknown[]): Promise<object> {
    return this.#transfer("read", args);
  }
  readv(...args: unknown[]): Promise<object> {
    return this.#transfer("readv", args);
  }
  write(...args: unknown[]): Promise<object> {
    return this.#transfer("write", args);
  }
  writev(...args: unknown[]): Promise<object> {
    return this.#transfer("writev", args);
  }

  createReadStream(options?: unknown): NodeJS.ReadableStream {
    return createReadStream(this.#calls, undefined, { ...toEncodingOptions(options), fd: this });
  }

  createWriteStream(options?: unknown): NodeJS.WritableStream {
    return createWriteStream(this.#calls, undefined, { ...toEncodingOptions(options), fd: this });
  }

  readLines(options?: unknown): AsyncIterable<string> {
    const { createInterface } = builtin("node:readline");
    return createInterface({ input: this.createReadStream(options), crlfDelay: Infinity });
  }

  readableWebStream(options?: unknown): ReadableStream<Uint8Array> {
    const { autoClose } = toOptions(options);
    const finish = () => autoClose ? this.close() : undefined;
    return new ReadableStream({
      type: "bytes",
      autoAllocateChunkSize: WEB_CHUNK_BYTES,
      cancel: finish,
      pull: async (controller) => {
        const request = controller.byobRequest!;
        const count = await this.#call("read", request.view) as number;
        if (count === 0) {
          await finish();
          controller.close();
        }
        request.respond(count);
      },
    });
  }

  async close(): Promise<void> {
    if (this.#fd < 0) return;
    const closing = this.#call("close");
    this.#fd = -1;
    await closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #call(name: string, ...args: unknown[]): Promise<unknown> {
    return new Promise((resolve) => resolve(this.#calls[name](descriptorOf(this, name), ...args)));
  }

  async #transfer(name: string, args: unknown[]): Promise<object> {
    return await promiseTransfer(this.#calls, name, descriptorOf(this, name), args);
  }
}
