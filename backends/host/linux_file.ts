/** Open files on Linux, and the kernel's structures that describe any file. */
import type { Extent } from "../../core/device/device.ts";
import { typeOfMode } from "../../core/fs/filesystem.ts";
import { FileFlag } from "../../core/fs/flags.ts";
import { decodeName } from "../../core/fs/names.ts";
import { attempt, C, check, cString, errno, lastError, libc } from "./libc.ts";
import type { HostStat, UnnamedFile } from "./system.ts";

/** Each flag that Linux has, with its bit in both `statx` and chattr(1). */
const FLAG_BITS = [[FileFlag.schg, 0x10], [FileFlag.sappnd, 0x20], [FileFlag.nodump, 0x40]];
export const LINUX_FLAGS: number = FileFlag.schg | FileFlag.sappnd | FileFlag.nodump;

/** The offsets in `struct statx`, which are the same on every processor. */
const STATX = {
  mask: 0,
  attributes: 8,
  nlink: 16,
  uid: 20,
  gid: 24,
  mode: 28,
  ino: 32,
  size: 40,
  blocks: 48,
  atime: 64,
  btime: 80,
  ctime: 96,
  mtime: 112,
  rdevMajor: 128,
  rdevMinor: 132,
  dev: 136,
};

/** What the kernel answers into. No list of attribute names is longer. */
export const reply: Uint8Array = new Uint8Array(65536);
export const replyView: DataView = new DataView(reply.buffer);
const times = new BigInt64Array(4);

const u32 = (at: number): number => replyView.getUint32(at, true);
const i64 = (at: number): number => replyView.getInt32(at + 4, true) * 2 ** 32 + u32(at);
const timeUs = (at: number): number => i64(at) * 1e6 + Math.floor(u32(at + 8) / 1000);

/** Undefined on failure, which leaves its `errno`. */
export function statx(fd: number, name: string, options: number): HostStat | undefined {
  if (attempt(() => libc.statx(fd, cString(name), options, C.STATX_ALL, reply)) < 0) return;
  const mode = replyView.getUint16(STATX.mode, true);
  let flags = 0;
  for (const [flag, bit] of FLAG_BITS) if (u32(STATX.attributes) & bit) flags |= flag;
  return {
    type: typeOfMode(mode) ?? "file",
    mode: mode & 0o7777,
    uid: u32(STATX.uid),
    gid: u32(STATX.gid),
    flags,
    atimeUs: timeUs(STATX.atime),
    mtimeUs: timeUs(STATX.mtime),
    ctimeUs: timeUs(STATX.ctime),
    birthtimeUs: timeUs(u32(STATX.mask) & C.STATX_BTIME ? STATX.btime : STATX.mtime),
    size: i64(STATX.size),
    allocated: i64(STATX.blocks) * 512,
    nlink: u32(STATX.nlink),
    dev: replyView.getBigUint64(STATX.dev, true),
    ino: replyView.getBigUint64(STATX.ino, true),
    major: u32(STATX.rdevMajor),
    minor: u32(STATX.rdevMinor),
  };
}

export function timespecs(atimeUs: number, mtimeUs: number): BigInt64Array {
  [atimeUs, mtimeUs].forEach((us, i) => {
    const seconds = Math.floor(us / 1e6);
    times[2 * i] = BigInt(seconds);
    times[2 * i + 1] = BigInt(Math.min(Math.max(Math.floor(us - seconds * 1e6), 0), 999_999) * 1e3);
  });
  return times;
}

/** Splits the answer of a `listxattr` call. A file system without them gives none. */
export function xattrNames(length: number): string[] {
  return length > 0 ? decodeName(reply, 0, length - 1).split("\0") : [];
}

export class LinuxFile implements UnnamedFile {
  #fd: number;
  #isLocked = false;
  readonly #path: string;

  constructor(fd: number, path: string) {
    this.#fd = fd;
    this.#path = path;
  }

  stat(): HostStat {
    const stat = statx(this.#fd, "", C.AT_EMPTY_PATH);
    if (!stat) throw lastError("fstat", this.#path);
    return stat;
  }

  read(into: Uint8Array, offset?: number): number {
    const length = BigInt(into.length);
    for (;;) {
      const count = offset === undefined
        ? libc.read(this.#fd, into, length)
        : libc.pread(this.#fd, into, length, BigInt(offset));
      if (count >= 0) return count;
      this.#awaitRetry("read", C.POLLIN);
    }
  }

  write(bytes: Uint8Array, offset?: number): number {
    const length = BigInt(bytes.length);
    for (;;) {
      const count = offset === undefined
        ? libc.write(this.#fd, bytes, length)
        : libc.pwrite(this.#fd, bytes, length, BigInt(offset));
      if (count >= 0) return count;
      this.#awaitRetry("write", C.POLLOUT);
    }
  }

  truncate(size: number): void {
    check("ftruncate", this.#path, () => libc.ftruncate(this.#fd, BigInt(size)));
  }

  sync(): void {
    check("fsync", this.#path, () => libc.fsync(this.#fd));
  }

  extents(size: number): Extent[] {
    const extents: Extent[] = [];
    for (let end = 0; end < size;) {
      const offset = Number(libc.lseek(this.#fd, BigInt(end), C.SEEK_DATA));
      if (offset >= size || (offset < 0 && errno() === C.ENXIO)) break;
      const hole = offset < end ? -1 : Number(libc.lseek(this.#fd, BigInt(offset), C.SEEK_HOLE));
      // A file system that cannot answer, or answers nonsense, gets read in full.
      if (hole <= offset || offset < end) return [{ offset: 0, length: size }];
      end = Math.min(hole, size);
      extents.push({ offset, length: end - offset });
    }
    return extents;
  }

  punch(offset: number, length: number): boolean {
    const how = C.FALLOC_FL_PUNCH_HOLE | C.FALLOC_FL_KEEP_SIZE;
    const result = attempt(() => libc.fallocate(this.#fd, how, BigInt(offset), BigInt(length)));
    if (result === 0) return true;
    if (errno() === C.ENOTSUP || errno() === C.ENOSYS || errno() === C.EINVAL) return false;
    throw lastError("fallocate", this.#path);
  }

  tryLock(): boolean {
    if (attempt(() => libc.flock(this.#fd, C.LOCK_EX | C.LOCK_NB)) === 0) {
      return this.#isLocked = true;
    }
    if (errno() === C.EAGAIN) return false;
    throw lastError("flock", this.#path);
  }

  geometry(): { size: number; sectorSize: number } {
    this.#ioctl(C.BLKGETSIZE64);
    const size = i64(0);
    this.#ioctl(C.BLKSSZGET);
    return { size, sectorSize: u32(0) };
  }

  setOwner(uid: number, gid: number): void {
    check("chown", this.#path, () => libc.fchown(this.#fd, uid >>> 0, gid >>> 0));
  }

  setMode(mode: number): void {
    check("chmod", this.#path, () => libc.fchmod(this.#fd, mode));
  }

  setTimes(atimeUs: number, mtimeUs: number): void {
    check("utime", this.#path, () => libc.futimens(this.#fd, timespecs(atimeUs, mtimeUs)));
  }

  setFlags(flags: number): void {
    this.#ioctl(C.FS_IOC_GETFLAGS);
    let bits = u32(0);
    for (const [flag, bit] of FLAG_BITS) bits = flags & flag ? bits | bit : bits & ~bit;
    replyView.setUint32(0, bits, true);
    this.#ioctl(C.FS_IOC_SETFLAGS);
  }

  xattrs(): string[] {
    return xattrNames(attempt(() => libc.flistxattr(this.#fd, reply, BigInt(reply.length))));
  }

  linkAs(path: string): void {
    const [from, to] = [cString(`/proc/self/fd/${this.#fd}`), cString(path, 1)];
    check("link", path, () => libc.linkat(C.AT_FDCWD, from, C.AT_FDCWD, to, C.AT_SYMLINK_FOLLOW));
  }

  close(): void {
    const fd = this.#fd;
    this.#fd = -1;
    // A child that another thread is starting shares the descriptor, and so the lock, until its exec.
    if (fd >= 0 && this.#isLocked) libc.flock(fd, C.LOCK_UN);
    // Linux frees the descriptor even when `close` fails, so it is never repeated.
    if (fd >= 0 && libc.close(fd) < 0 && errno() !== C.EINTR) throw lastError("close", this.#path);
  }

  #ioctl(request: bigint): void {
    check("ioctl", this.#path, () => libc.ioctl(this.#fd, request, reply));
  }

  /** An inherited pipe or terminal may be non-blocking. */
  #awaitRetry(syscall: string, event: number): void {
    if (errno() === C.EAGAIN) libc.poll(Int32Array.of(this.#fd, event), 1n, -1);
    else if (errno() !== C.EINTR) throw lastError(syscall, this.#path);
  }
}
