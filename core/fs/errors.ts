/** The classes of errors that hammerfs throws, and helpers that add a call and a path to them. */

/** Every failure that hammerfs foresees. The message is one line, fit to show to a user. */
export class HammerfsError extends Error {
  /** The name of the class. */
  override name = "HammerfsError";
  /** The nearest POSIX error code. */
  readonly code: string;

  /** Takes a POSIX code such as "EINVAL", and the whole message. */
  constructor(code: string, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

/** The POSIX codes that an `FsError` can have. */
// deno-fmt-ignore
export type ErrorCode =
  | "EPERM" | "ENOENT" | "EIO" | "ENXIO" | "EBADF" | "EAGAIN" | "ENOMEM" | "EACCES" | "EBUSY"
  | "EEXIST" | "EXDEV" | "ENODEV" | "ENOTDIR" | "EISDIR" | "EINVAL" | "EMFILE" | "ETXTBSY"
  | "EFBIG" | "ENOSPC" | "ESPIPE" | "EROFS" | "EMLINK" | "EPIPE" | "ENAMETOOLONG" | "ENOTEMPTY"
  | "ELOOP" | "ENOTSUP" | "EDQUOT";

/** Linux's number and Node's wording for each code. */
const ERRNO: Readonly<Record<ErrorCode, readonly [number, string]>> = {
  EPERM: [1, "operation not permitted"],
  ENOENT: [2, "no such file or directory"],
  EIO: [5, "i/o error"],
  ENXIO: [6, "no such device or address"],
  EBADF: [9, "bad file descriptor"],
  EAGAIN: [11, "resource temporarily unavailable"],
  ENOMEM: [12, "not enough memory"],
  EACCES: [13, "permission denied"],
  EBUSY: [16, "resource busy or locked"],
  EEXIST: [17, "file already exists"],
  EXDEV: [18, "cross-device link not permitted"],
  ENODEV: [19, "no such device"],
  ENOTDIR: [20, "not a directory"],
  EISDIR: [21, "illegal operation on a directory"],
  EINVAL: [22, "invalid argument"],
  EMFILE: [24, "too many open files"],
  ETXTBSY: [26, "text file is busy"],
  EFBIG: [27, "file too large"],
  ENOSPC: [28, "no space left on device"],
  ESPIPE: [29, "invalid seek"],
  EROFS: [30, "read-only file system"],
  EMLINK: [31, "too many links"],
  EPIPE: [32, "broken pipe"],
  ENAMETOOLONG: [36, "name too long"],
  ENOTEMPTY: [39, "directory not empty"],
  ELOOP: [40, "too many symbolic links encountered"],
  ENOTSUP: [95, "operation not supported"],
  EDQUOT: [122, "disk quota exceeded"],
};

export function codeOfErrno(errno: number): ErrorCode {
  return (Object.keys(ERRNO) as ErrorCode[]).find((code) => ERRNO[code][0] === errno) ?? "EIO";
}

export function isErrorCode(code: unknown): code is ErrorCode {
  return typeof code === "string" && Object.hasOwn(ERRNO, code);
}

/** A refused file operation, with the fields of Node's system errors. */
export class FsError extends HammerfsError {
  /** The name of the class. */
  override name = "FsError";
  /** The POSIX error code. */
  declare readonly code: ErrorCode;
  /** The cause in words, without the code or the path. */
  readonly reason: string;
  /** Linux's number for the code, negated as in Node. */
  readonly errno: number;
  /** The call that failed, such as "open". */
  syscall?: string;
  /** The path that it failed on. */
  path?: string;
  /** The second path of a call that has two, such as "rename". */
  dest?: string;

  /** The reason defaults to Node's wording for the code. */
  constructor(code: ErrorCode, reason: string = ERRNO[code][1], options?: ErrorOptions) {
    super(code, `${code}: ${reason}`, options);
    this.reason = reason;
    this.errno = -ERRNO[code][0];
  }

  /** Says which call failed on which path. The innermost caller to say so is kept. */
  during(syscall: string, path?: string, dest?: string): this {
    if (this.syscall !== undefined) return this;
    this.syscall = syscall;
    this.message += `, ${syscall}`;
    if (path !== undefined) this.message += ` '${this.path = path}'`;
    if (dest !== undefined) this.message += ` -> '${this.dest = dest}'`;
    return this;
  }
}

/** The medium failed to read, write or flush. */
export class DeviceError extends FsError {
  /** The name of the class. */
  override name = "DeviceError";

  /** The code is always EIO. */
  constructor(reason: string, options?: ErrorOptions) {
    super("EIO", reason, options);
  }
}

/** The bytes on the medium break the format. */
export class CorruptionError extends FsError {
  /** The name of the class. */
  override name = "CorruptionError";
  /** The byte offset of the damaged block within the file system, where there is one. */
  readonly offset: number | undefined;

  /** The code is always EIO. An offset is added to the message. */
  constructor(problem: string, offset?: number) {
    super("EIO", offset === undefined ? problem : `${problem} (block 0x${offset.toString(16)})`);
    this.offset = offset;
  }
}

/** Valid input that hammerfs cannot handle. */
export class UnsupportedError extends FsError {
  /** The name of the class. */
  override name = "UnsupportedError";

  /** The code is always ENOTSUP. */
  constructor(reason: string) {
    super("ENOTSUP", reason);
  }
}

/** An option, an archive or a manifest that makes no sense, or a file that is no image. */
export class InputError extends HammerfsError {
  /** The name of the class. */
  override name = "InputError";

  /** The code is always EINVAL. */
  constructor(message: string) {
    super("EINVAL", message);
  }
}

/** Whether `error` is a refused file operation with one of the given codes. */
export function hasCode(error: unknown, ...codes: ErrorCode[]): error is FsError {
  return error instanceof FsError && codes.includes(error.code);
}

/** For a `catch` clause: names the call and path on a file error, and returns it to be thrown. */
export function during(error: unknown, syscall: string, path?: string, dest?: string): unknown {
  return error instanceof FsError ? error.during(syscall, path, dest) : error;
}

/** An error as one line, `PATH: reason`. `subject` stands in for a path that it does not know. */
export function describeError(error: HammerfsError, subject?: string): string {
  const path = error instanceof FsError ? error.path ?? subject : subject;
  const reason = error instanceof FsError ? error.reason : error.message;
  if (path === undefined) return reason;
  const isNamed = [": ", " is ", " has "].some((next) => reason.startsWith(path + next));
  return isNamed ? reason : `${path}: ${reason}`;
}

/** Runs `action`, and names `subject` in a file error that names no path of its own. */
export function about<T>(subject: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (error instanceof FsError) error.path ??= subject;
    throw error;
  }
}
