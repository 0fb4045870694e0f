/** An open file description: its flags and its position. */
import { Buffer } from "node:buffer";
import { FsError } from "../fs/errors.ts";
import type { FileSystem } from "../fs/filesystem.ts";
import { type Access, READ, WRITE } from "../fs/access.ts";
import { MAX_INT32 } from "./arguments.ts";
import { constants } from "./constants.ts";
import { coded } from "./errors.ts";

const { O_WRONLY, O_RDWR, O_APPEND, O_DSYNC } = constants;
const SCRATCH_BYTES = 65536;
let scratch: Buffer | undefined;

/** The permissions, READ and WRITE, that the access mode among open flags stands for. */
export function accessOf(flags: number): number {
  return flags & O_RDWR ? READ | WRITE : flags & O_WRONLY ? WRITE : READ;
}

/** What a descriptor refers to. A position that is undefined means the file's own, which moves. */
export class OpenFile {
  readonly ino: number;
  readonly #fs: FileSystem;
  readonly #access: Access;
  readonly #flags: number;
  readonly #isDirectory: boolean;
  #position = 0;

  constructor(fs: FileSystem, access: Access, ino: number, flags: number, isDirectory: boolean) {
    this.ino = ino;
    this.#fs = fs;
    this.#access = access;
    this.#flags = flags;
    this.#isDirectory = isDirectory;
  }

  read(into: Uint8Array, position?: number): number {
    this.#checkReadable();
    const count = this.#fs.read(this.ino, position ?? this.#position, into);
    if (position === undefined) this.#position += count;
    return count;
  }

  /** With `briefly`, the result is good only until the next such call. */
  readToEnd(briefly = false): Buffer {
    this.#checkReadable();
    const size = Math.max(this.#fs.stat(this.ino).size - this.#position, 0);
    if (size > MAX_INT32) {
      const error = new RangeError(`File size (${size}) is greater than 2 GiB`);
      throw coded("ERR_FS_FILE_TOO_LARGE", error);
    }
    const bytes = briefly && size <= SCRATCH_BYTES
      ? (scratch ??= Buffer.alloc(SCRATCH_BYTES)).subarray(0, size)
      : Buffer.allocUnsafe(size);
    this.read(bytes);
    return bytes;
  }

  /** As on Linux, O_APPEND overrides a position. */
  write(bytes: Uint8Array, position?: number): number {
    if (!(accessOf(this.#flags) & WRITE)) throw new FsError("EBADF");
    if (bytes.length === 0) return 0;
    const wanted = this.#flags & O_APPEND ? undefined : position ?? this.#position;
    const offset = this.#access.write(this.ino, wanted, bytes);
    if (position === undefined) this.#position = offset + bytes.length;
    if (this.#flags & O_DSYNC) this.sync();
    return bytes.length;
  }

  truncate(size: number): void {
    if (!(accessOf(this.#flags) & WRITE)) throw new FsError("EINVAL");
    this.#access.truncate(this.ino, size);
  }

  sync(): void {
    this.#fs.commit();
  }

  #checkReadable(): void {
    if (!(accessOf(this.#flags) & READ)) throw new FsError("EBADF");
    if (this.#isDirectory) throw new FsError("EISDIR");
  }
}
