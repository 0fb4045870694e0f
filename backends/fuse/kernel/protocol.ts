/** FUSE's messages, as `linux/fuse.h` lays them out. Every processor that we run on is little-endian. */
import { type InodeStat, TYPE_BITS } from "../../../core/fs/filesystem.ts";
import { decodeName, encodeName } from "../../../core/fs/names.ts";
import { MiB } from "../../../core/base/size.ts";

export const VERSION = { major: 7, minor: 31, oldestMinor: 23 };
export const ROOT_ID = 1;
export const MAX_TRANSFER_BYTES = MiB;
/** How long the kernel may trust a name or attributes. It bounds how stale they can be. */
export const VALID_SECONDS = 1;

export const Op = {
  LOOKUP: 1,
  FORGET: 2,
  GETATTR: 3,
  SETATTR: 4,
  READLINK: 5,
  SYMLINK: 6,
  MKNOD: 8,
  MKDIR: 9,
  UNLINK: 10,
  RMDIR: 11,
  RENAME: 12,
  LINK: 13,
  OPEN: 14,
  READ: 15,
  WRITE: 16,
  STATFS: 17,
  RELEASE: 18,
  FSYNC: 20,
  INIT: 26,
  OPENDIR: 27,
  READDIR: 28,
  RELEASEDIR: 29,
  FSYNCDIR: 30,
  ACCESS: 34,
  CREATE: 35,
  INTERRUPT: 36,
  DESTROY: 38,
  IOCTL: 39,
  BATCH_FORGET: 42,
  READDIRPLUS: 44,
  RENAME2: 45,
  LSEEK: 46,
  SYNCFS: 50,
} as const;

export const Feature = {
  ASYNC_READ: 1 << 0,
  BIG_WRITES: 1 << 5,
  HAS_IOCTL_DIR: 1 << 11,
  AUTO_INVAL_DATA: 1 << 12,
  DO_READDIRPLUS: 1 << 13,
  READDIRPLUS_AUTO: 1 << 14,
  MAX_PAGES: 1 << 22,
  INIT_EXT: 1 << 30,
} as const;

export const Change = {
  MODE: 1 << 0,
  UID: 1 << 1,
  GID: 1 << 2,
  SIZE: 1 << 3,
  ATIME: 1 << 4,
  MTIME: 1 << 5,
  ATIME_NOW: 1 << 7,
  MTIME_NOW: 1 << 8,
} as const;

export const OpenFlag = { DIRECT_IO: 1 << 0, KEEP_CACHE: 1 << 1, NOFLUSH: 1 << 5 } as const;
/** CACHE marks a page that was changed through a mapping. */
export const WriteFlag = { CACHE: 1 << 0, KILL_SET_ID: 1 << 2 } as const;
export const Notice = { INVAL_INODE: 2, INVAL_ENTRY: 3 } as const;
export const Errno = { EIO: 5, ENOTTY: 25, ENOSYS: 38, EPROTO: 71, ESTALE: 116 } as const;

export const ENTRY_BYTES = 128;
const IN_HEADER_BYTES = 40;
const OUT_HEADER_BYTES = 16;
const SLACK_BYTES = 4096;
const PREFERRED_IO_BYTES = 65536;
const TWO_32 = 2 ** 32;

/** A file's attributes as the kernel is to see them, and for how long it may trust them. */
export interface Shown {
  stat: InodeStat;
  nlink: number;
  /** In units of 512 bytes. */
  blocks: number;
  seconds: number;
}

/** The request being answered. Its arguments are read in the order of their structure's fields. */
export class Request {
  readonly bytes: Uint8Array = new Uint8Array(MAX_TRANSFER_BYTES + SLACK_BYTES);
  readonly view: DataView = new DataView(this.bytes.buffer);
  #at = 0;

  /** Starts on the arguments of a request that has just been read, and returns its opcode. */
  begin(): number {
    this.#at = IN_HEADER_BYTES;
    return this.view.getUint32(4, true);
  }

  /** What its answer must bear. */
  get unique(): bigint {
    return this.view.getBigUint64(8, true);
  }

  get nodeId(): number {
    return this.#i64(16);
  }

  get uid(): number {
    return this.view.getUint32(24, true);
  }

  get gid(): number {
    return this.view.getUint32(28, true);
  }

  /** The thread that waits for the answer. */
  get pid(): number {
    return this.view.getUint32(32, true);
  }

  u32(): number {
    return this.view.getUint32((this.#at += 4) - 4, true);
  }

  /** Inexact from 2^53, which is beyond every size and offset that a file can have. */
  i64(): number {
    return this.#i64((this.#at += 8) - 8);
  }

  skip(bytes: number): this {
    this.#at += bytes;
    return this;
  }

  name(): string {
    const start = this.#at;
    this.#at = this.bytes.indexOf(0, start) + 1;
    return decodeName(this.bytes, start, this.#at - 1);
  }

  data(length: number): Uint8Array {
    return this.bytes.subarray(this.#at, this.#at += length);
  }

  #i64(at: number): number {
    return this.view.getInt32(at + 4, true) * TWO_32 + this.view.getUint32(at, true);
  }
}

/** An answer or a notice, written field by field. */
export class Reply {
  bytes: Uint8Array;
  #view: DataView;
  length: number = OUT_HEADER_BYTES;

  constructor(capacity: number = MAX_TRANSFER_BYTES + SLACK_BYTES) {
    this.bytes = new Uint8Array(new ArrayBuffer(OUT_HEADER_BYTES + capacity));
    this.#view = new DataView(this.bytes.buffer);
  }

  get bodyBytes(): number {
    return this.length - OUT_HEADER_BYTES;
  }

  clear(): void {
    this.length = OUT_HEADER_BYTES;
  }

  /** Fills in the header. `status` is 0, a negated errno or, without a request, a `Notice`. */
  seal(status: number, unique = 0n): this {
    const view = this.#view;
    view.setUint32(0, this.length, true);
    view.setInt32(4, status, true);
    view.setBigUint64(8, unique, true);
    return this;
  }

  u32(value: number): this {
    this.#view.setUint32((this.length += 4) - 4, value, true);
    return this;
  }

  i64(value: number): this {
    return this.u32(value >>> 0).u32(Math.floor(value / TWO_32));
  }

  zeros(count: number): this {
    this.bytes.fill(0, this.length, this.length += count);
    return this;
  }

  data(bytes: Uint8Array): this {
    this.bytes.set(bytes, this.length);
    this.length += bytes.length;
    return this;
  }

  text(text: string): this {
    return this.data(encodeName(text));
  }

  /**
   * Room for `count` bytes. The caller adds to `length` what it has used. A kernel before 4.20 takes
   * no limit and asks for up to 32 pages, and would take a shorter answer for the end of the file.
   */
  room(count: number): Uint8Array {
    if (this.length + count > this.bytes.length) {
      const old = this.bytes.subarray(0, this.length);
      this.bytes = new Uint8Array(this.length + count);
      this.bytes.set(old);
      this.#view = new DataView(this.bytes.buffer);
    }
    return this.bytes.subarray(this.length, this.length + count);
  }

  /** `fuse_entry_out`. Without a node, it says that the name does not exist. */
  entry(nodeId: number, nameSeconds: number, shown?: Shown): this {
    this.i64(nodeId).i64(0).i64(nameSeconds).i64(shown?.seconds ?? 0).i64(0);
    return shown ? this.#attr(shown) : this.zeros(ENTRY_BYTES - 40);
  }

  /** `fuse_attr_out`. */
  attributes(shown: Shown): this {
    return this.i64(shown.seconds).i64(0).#attr(shown);
  }

  #attr({ stat, nlink, blocks }: Shown): this {
    const { atimeUs, mtimeUs, ctimeUs, major, minor } = stat;
    return this.i64(stat.ino).i64(stat.size).i64(blocks)
      .i64(secondsOf(atimeUs)).i64(secondsOf(mtimeUs)).i64(secondsOf(ctimeUs))
      .u32(nanosecondsOf(atimeUs)).u32(nanosecondsOf(mtimeUs)).u32(nanosecondsOf(ctimeUs))
      .u32(TYPE_BITS[stat.type] | stat.mode).u32(nlink).u32(stat.uid).u32(stat.gid)
      .u32(minor & 0xff | (major & 0xfff) << 8 | (minor & ~0xff) << 12)
      .u32(PREFERRED_IO_BYTES).u32(0);
  }
}

export function splitDevice(rdev: number): { major: number; minor: number } {
  return { major: rdev >>> 8 & 0xfff, minor: rdev & 0xff | rdev >>> 12 & 0xfff00 };
}

function secondsOf(us: number): number {
  return Math.floor(us / 1e6);
}

function nanosecondsOf(us: number): number {
  return Math.min(Math.max(us - secondsOf(us) * 1e6, 0), 999_999) * 1000;
}
