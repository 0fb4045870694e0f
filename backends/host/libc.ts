/** The binding to Linux's C library: its functions, constants, strings and errors. */
import { codeOfErrno, FsError } from "../../core/fs/errors.ts";
import { encodeName } from "../../core/fs/names.ts";

/** Counts are declared as `i32`, which spares a BigInt: Linux moves under 2 GiB in one call. */
const SYMBOLS = {
  __errno_location: { parameters: [], result: "pointer" },
  strerror: { parameters: ["i32"], result: "pointer" },
  openat: { parameters: ["i32", "buffer", "i32", "u32"], result: "i32" },
  close: { parameters: ["i32"], result: "i32" },
  read: { parameters: ["i32", "buffer", "usize"], result: "i32" },
  write: { parameters: ["i32", "buffer", "usize"], result: "i32" },
  pread: { parameters: ["i32", "buffer", "usize", "i64"], result: "i32" },
  pwrite: { parameters: ["i32", "buffer", "usize", "i64"], result: "i32" },
  poll: { parameters: ["buffer", "usize", "i32"], result: "i32" },
  lseek: { parameters: ["i32", "i64", "i32"], result: "i64" },
  ftruncate: { parameters: ["i32", "i64"], result: "i32" },
  fallocate: { parameters: ["i32", "i32", "i64", "i64"], result: "i32" },
  fsync: { parameters: ["i32"], result: "i32" },
  flock: { parameters: ["i32", "i32"], result: "i32" },
  ioctl: { parameters: ["i32", "u64", "buffer"], result: "i32" },
  statx: { parameters: ["i32", "buffer", "i32", "u32", "buffer"], result: "i32" },
  getdents64: { parameters: ["i32", "buffer", "usize"], result: "i32" },
  readlinkat: { parameters: ["i32", "buffer", "buffer", "usize"], result: "i32" },
  flistxattr: { parameters: ["i32", "buffer", "usize"], result: "i32" },
  llistxattr: { parameters: ["buffer", "buffer", "usize"], result: "i32" },
  mkdirat: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  symlinkat: { parameters: ["buffer", "i32", "buffer"], result: "i32" },
  linkat: { parameters: ["i32", "buffer", "i32", "buffer", "i32"], result: "i32" },
  renameat: { parameters: ["i32", "buffer", "i32", "buffer"], result: "i32" },
  unlinkat: { parameters: ["i32", "buffer", "i32"], result: "i32" },
  fchown: { parameters: ["i32", "u32", "u32"], result: "i32" },
  fchownat: { parameters: ["i32", "buffer", "u32", "u32", "i32"], result: "i32" },
  fchmod: { parameters: ["i32", "u32"], result: "i32" },
  fchmodat: { parameters: ["i32", "buffer", "u32", "i32"], result: "i32" },
  futimens: { parameters: ["i32", "buffer"], result: "i32" },
  utimensat: { parameters: ["i32", "buffer", "buffer", "i32"], result: "i32" },
  /** Only for mknodat, which glibc did not export before 2.33. */
  syscall: { parameters: ["i64", "i64", "buffer", "u64", "u64"], result: "i32" },
} as const;

/** The constants that differ between processors. */
const BY_ARCH = {
  x86_64: { O_DIRECTORY: 0o200000, O_NOFOLLOW: 0o400000, SYS_mknodat: 259n },
  aarch64: { O_DIRECTORY: 0o40000, O_NOFOLLOW: 0o100000, SYS_mknodat: 33n },
};

export const C = {
  O_RDWR: 0o2,
  O_CREAT: 0o100,
  O_EXCL: 0o200,
  O_NOCTTY: 0o400,
  O_NONBLOCK: 0o4000,
  O_CLOEXEC: 0o2000000,
  O_PATH: 0o10000000,
  /** With O_DIRECTORY. */
  O_TMPFILE: 0o20000000,
  AT_FDCWD: -100,
  AT_SYMLINK_NOFOLLOW: 0x100,
  AT_REMOVEDIR: 0x200,
  AT_SYMLINK_FOLLOW: 0x400,
  AT_EMPTY_PATH: 0x1000,
  SEEK_DATA: 3,
  SEEK_HOLE: 4,
  LOCK_EX: 2,
  LOCK_NB: 4,
  LOCK_UN: 8,
  FALLOC_FL_KEEP_SIZE: 1,
  FALLOC_FL_PUNCH_HOLE: 2,
  POLLIN: 1,
  POLLOUT: 4,
  BLKSSZGET: 0x1268n,
  BLKGETSIZE64: 0x8008_1272n,
  FS_IOC_GETFLAGS: 0x8008_6601n,
  FS_IOC_SETFLAGS: 0x4008_6602n,
  /** The basic fields and the birth time. */
  STATX_ALL: 0xfff,
  STATX_BTIME: 0x800,
  ENOENT: 2,
  EINTR: 4,
  EIO: 5,
  ENXIO: 6,
  EAGAIN: 11,
  EBUSY: 16,
  ENOTDIR: 20,
  EINVAL: 22,
  ENOTTY: 25,
  ENOSYS: 38,
  ENOTSUP: 95,
} as const;

const PATH_MAX = 4096;

type Libc = Deno.DynamicLibrary<typeof SYMBOLS>["symbols"];

/** Each function is bound on first use: binding all would add milliseconds to every command. */
export const libc: Libc = Object.create(
  new Proxy({}, {
    get(_target: object, name: keyof Libc): unknown {
      const value = Deno.dlopen("libc.so.6", { [name]: SYMBOLS[name] }).symbols[name];
      Object.defineProperty(libc, name, { value });
      return value;
    },
  }),
);
export const arch: typeof BY_ARCH.x86_64 = BY_ARCH[globalThis.Deno?.build.arch];
/** Set by `loadLibc`. */
let errnoCell: Int32Array;
let strings: Uint8Array[];

/** Returns whether libc can be used. It never asks for a permission. */
export function loadLibc(): boolean {
  if (errnoCell) return true;
  if (typeof Deno === "undefined" || Deno.build.os !== "linux") return false;
  if (Deno.permissions.querySync({ name: "ffi" }).state !== "granted") return false;
  if (!arch) return false;
  try {
    libc.getdents64; // The newest of the functions.
  } catch {
    return false; // Not glibc, or one older than 2.30.
  }
  const location = libc.__errno_location();
  if (!location) return false;
  errnoCell = new Int32Array(Deno.UnsafePointerView.getArrayBuffer(location, 4));
  strings = [new Uint8Array(PATH_MAX), new Uint8Array(PATH_MAX)];
  return true;
}

export function errno(): number {
  return errnoCell[0];
}

/** `text` as a C string, valid until the next use of the same slot. */
export function cString(text: string, slot: 0 | 1 = 0): Uint8Array {
  const buffer = strings[slot];
  let length = 0;
  for (; length < text.length && length < PATH_MAX; length++) {
    const code = text.charCodeAt(length);
    if (code === 0 || code >= 0x80) break;
    buffer[length] = code;
  }
  if (length < text.length) {
    if (text.includes("\0")) throw new FsError("EINVAL", "a path cannot hold a zero byte");
    const bytes = encodeName(text);
    buffer.set(bytes.subarray(0, PATH_MAX));
    length = bytes.length;
  }
  // A path that fills the buffer has no terminator, and the kernel answers ENAMETOOLONG.
  if (length < PATH_MAX) buffer[length] = 0;
  return buffer;
}

/** The error of the call that just failed. */
export function lastError(syscall: string, path: string): FsError {
  const number = errno() === C.ENOTTY || errno() === C.ENOSYS ? C.ENOTSUP : errno();
  const code = codeOfErrno(number);
  const unlisted = code === "EIO" && number !== C.EIO;
  const text = unlisted ? libc.strerror(number) : null;
  const reason = text ? Deno.UnsafePointerView.getCString(text) : undefined;
  return new FsError(code, reason?.toLowerCase()).during(syscall, path);
}

/** Makes a call, again whenever a signal interrupts it. */
export function attempt(call: () => number): number {
  for (;;) {
    const result = call();
    if (result >= 0 || errno() !== C.EINTR) return result;
  }
}

/** Like `attempt`, but a failure is thrown. */
export function check(syscall: string, path: string, call: () => number): number {
  const result = attempt(call);
  if (result < 0) throw lastError(syscall, path);
  return result;
}
