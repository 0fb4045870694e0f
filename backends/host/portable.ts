/** The host through `node:fs`, for Node, macOS, Windows, and Deno without the FFI permission. */
import type { BigIntStats } from "node:fs";
import type { Extent } from "../../core/device.ts";
import { FsError, hasCode, UnsupportedError } from "../../core/errors.ts";
import { typeOfMode } from "../../core/filesystem.ts";
import { decodeName, joinPath } from "../../core/names.ts";
import { call, fs, nativePath, onDeno, onWindows } from "./node.ts";
import { takeLock } from "./portable_lock.ts";
import {
  closing,
  type HostDirectory,
  type HostFile,
  type HostInode,
  type HostStat,
  type OpenOptions,
  type System,
} from "./system.ts";

const STDIO_NAMES = ["standard input", "standard output", "standard error"];
/** `node:fs` takes lengths as 32-bit integers. */
const MAX_TRANSFER_BYTES = 2 ** 30;

export function portableSystem(): System {
  return {
    cwd: new PortableDirectory(""),
    flags: 0,
    listsXattrs: false,
    timeResolutionUs: onDeno ? 1000 : 1,
    bytesInNames: !onDeno,
    stdio: (fd) => new PortableFile(fd, STDIO_NAMES[fd]),
  };
}

function toStat(stats: BigIntStats): HostStat {
  const us = (ns: bigint): number => Number((ns < 0n ? ns - 999n : ns) / 1000n);
  const [major, minor] = splitDevice(stats.rdev ?? 0n);
  return {
    type: typeOfMode(Number(stats.mode)) ?? "file",
    mode: Number(stats.mode) & 0o7777,
    uid: Number(stats.uid),
    gid: Number(stats.gid),
    flags: 0,
    atimeUs: us(stats.atimeNs),
    mtimeUs: us(stats.mtimeNs),
    ctimeUs: us(stats.ctimeNs),
    birthtimeUs: us(stats.birthtimeNs || stats.mtimeNs),
    size: Number(stats.size),
    allocated: Number(stats.blocks) * 512,
    nlink: Number(stats.nlink),
    dev: stats.dev,
    ino: stats.ino,
    major: Number(major),
    minor: Number(minor),
  };
}

function splitDevice(rdev: bigint): [major: bigint, minor: bigint] {
  if (globalThis.process.platform === "darwin") return [(rdev >> 24n) & 0xffn, rdev & 0xff_ffffn];
  return [(rdev >> 8n) & 0xfffn, (rdev & 0xffn) | ((rdev >> 12n) & 0xf_ff00n)];
}

/**
 * As text, because Node takes a negative number for "now". The half microsecond keeps the time from
 * being rounded down on its way through floating point.
 */
function seconds(us: number): string {
  return String((us + 0.5) / 1e6);
}

function unsupported(syscall: string, path: string): FsError {
  return new FsError("ENOTSUP").during(syscall, path);
}

class PortableFile implements HostFile {
  #fd: number;
  readonly #path: string;
  #unlock: (() => void) | undefined;

  constructor(fd: number, path: string) {
    this.#fd = fd;
    this.#path = path;
  }

  stat(): HostStat {
    return toStat(call("fstat", this.#path, () => fs().fstatSync(this.#fd, { bigint: true })));
  }

  read(into: Uint8Array, offset?: number): number {
    const length = Math.min(into.length, MAX_TRANSFER_BYTES);
    return this.#transfer("read", () => fs().readSync(this.#fd, into, 0, length, offset ?? null));
  }

  write(bytes: Uint8Array, offset?: number): number {
    const length = Math.min(bytes.length, MAX_TRANSFER_BYTES);
    return this.#transfer("write", () => fs().writeSync(this.#fd, bytes, 0, length, offset));
  }

  truncate(size: number): void {
    call("ftruncate", this.#path, () => fs().ftruncateSync(this.#fd, size));
  }

  sync(): void {
    call("fsync", this.#path, () => fs().fsyncSync(this.#fd));
  }

  extents(size: number): Extent[] {
    return size > 0 ? [{ offset: 0, length: size }] : [];
  }

  punch(): boolean {
    return false;
  }

  tryLock(): boolean {
    this.#unlock ??= call("lock", this.#path, () => takeLock(this.#path, this.#fd));
    return this.#unlock !== undefined;
  }

  geometry(): never {
    throw unsupported("ioctl", this.#path);
  }

  setOwner(uid: number, gid: number): void {
    if (onWindows()) throw unsupported("chown", this.#path);
    call("chown", this.#path, () => fs().fchownSync(this.#fd, uid, gid));
  }

  setMode(mode: number): void {
    call("chmod", this.#path, () => fs().fchmodSync(this.#fd, mode));
  }

  setTimes(atimeUs: number, mtimeUs: number): void {
    call("utime", this.#path, () => fs().futimesSync(this.#fd, seconds(atimeUs), seconds(mtimeUs)));
  }

  xattrs(): string[] {
    return [];
  }

  close(): void {
    const fd = this.#fd;
    if (fd < 0) return;
    this.#fd = -1;
    try {
      call("close", this.#path, () => fs().closeSync(fd));
    } finally {
      this.#unlock?.();
    }
  }

  /** An inherited pipe or terminal may be non-blocking, and there is no way to poll it. */
  #transfer(syscall: string, transfer: () => number): number {
    for (;;) {
      try {
        return call(syscall, this.#path, transfer);
      } catch (error) {
        // How Windows ends a pipe.
        if (((error as Error).cause as { code?: string })?.code === "EOF") return 0;
        if (!hasCode(error, "EAGAIN")) throw error;
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2);
      }
    }
  }
}

/** Only a path, so it cannot guard against another process that swaps a directory meanwhile. */
class PortableDirectory implements HostDirectory {
  readonly path: string;

  constructor(path: string) {
    this.path = path;
  }

  stat(name: string, follow = false): HostStat | undefined {
    try {
      const stats = this.#call("stat", name, (path) => {
        return (follow ? fs().statSync : fs().lstatSync)(path, { bigint: true });
      });
      return toStat(stats);
    } catch (error) {
      if (hasCode(error, "ENOENT", "ENOTDIR")) return undefined;
      throw error;
    }
  }

  list(): string[] {
    const names = this.#call("readdir", "", (path) => fs().readdirSync(path, "buffer"));
    return names.map((name) => decodeName(name));
  }

  readlink(name: string): string {
    return decodeName(this.#call("readlink", name, (path) => fs().readlinkSync(path, "buffer")));
  }

  inode(name: string): HostInode {
    return {
      setOwner: (uid, gid) => {
        if (onWindows()) throw unsupported("chown", this.#pathOf(name));
        this.#call("chown", name, (path) => fs().lchownSync(path, uid, gid));
      },
      setMode: (mode) => {
        if (this.stat(name)?.type === "symlink") return;
        this.#call("chmod", name, (path) => fs().chmodSync(path, mode));
      },
      setTimes: (atimeUs, mtimeUs) =>
        this.#call("utime", name, (path) => {
          fs().lutimesSync(path, seconds(atimeUs), seconds(mtimeUs));
        }),
      xattrs: () => [],
    };
  }

  setFlags(name: string): never {
    throw unsupported("chflags", this.#pathOf(name));
  }

  open(name: string, { write, create, plain, exclusive }: OpenOptions = {}): HostFile {
    if (exclusive) throw unsupported("open", this.#pathOf(name));
    const { O_RDWR, O_CREAT, O_EXCL, O_NOFOLLOW = 0, O_NONBLOCK = 0 } = fs().constants;
    const flags = (write ? O_RDWR : 0) | (create === undefined ? 0 : O_RDWR | O_CREAT | O_EXCL) |
      (plain ? O_NOFOLLOW | O_NONBLOCK : 0);
    const fd = this.#call("open", name, (path) => fs().openSync(path, flags, create));
    return new PortableFile(fd, this.#pathOf(name));
  }

  openDirectory(name: string, follow = false): HostDirectory {
    const type = this.stat(name, follow)?.type;
    if (type === "directory") return new PortableDirectory(this.#pathOf(name));
    throw new FsError(type ? "ENOTDIR" : "ENOENT").during("opendir", this.#pathOf(name));
  }

  openUnnamed(): undefined {
    return undefined;
  }

  mkdir(name: string, mode: number): void {
    this.#call("mkdir", name, (path) => fs().mkdirSync(path, mode));
  }

  symlink(name: string, target: string): void {
    this.#call("symlink", name, (path) => fs().symlinkSync(nativePath(target), path));
  }

  mknod(name: string): never {
    throw unsupported("mknod", this.#pathOf(name));
  }

  link(name: string, to: HostDirectory, newName: string): void {
    // macOS would link to what a symlink points at, which may be anywhere.
    if (globalThis.process.platform !== "linux" && this.stat(name)?.type === "symlink") {
      return to.symlink(newName, this.readlink(name));
    }
    (to as PortableDirectory).#call("link", newName, (path) => {
      fs().linkSync(nativePath(this.#pathOf(name)), path);
    });
  }

  rename(name: string, newName: string): void {
    this.#call("rename", newName, (path) => fs().renameSync(nativePath(this.#pathOf(name)), path));
  }

  unlink(name: string): void {
    this.#call("unlink", name, (path) => fs().unlinkSync(path));
  }

  rmdir(name: string): void {
    this.#call("rmdir", name, (path) => fs().rmdirSync(path));
  }

  sync(): void {
    // Windows cannot open a directory, and journals its entries unasked.
    if (!onWindows()) closing(this.open("."), (self) => self.sync());
  }

  close(): void {}

  #call<T>(syscall: string, name: string, use: (path: string) => T): T {
    const path = this.#pathOf(name);
    return call(syscall, path, () => use(nativePath(path)));
  }

  #pathOf(name: string): string {
    // On Windows these would reach another directory, a stream or a device.
    if (this.path !== "" && onWindows() && WINDOWS_SPECIAL.test(name) && name !== ".") {
      throw new UnsupportedError(`Windows cannot have a file named '${name}'`);
    }
    return joinPath(this.path, name);
  }
}

const WINDOWS_SPECIAL = /[\\:]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/i;
