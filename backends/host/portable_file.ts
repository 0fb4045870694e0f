/** Open files through `node:fs`, and the conversions that describe any file. */
import type { BigIntStats } from "node:fs";
import type { Extent } from "../../core/device/device.ts";
import { FsError, hasCode } from "../../core/fs/errors.ts";
import { typeOfMode } from "../../core/fs/filesystem.ts";
import { call, fs, onDeno, onWindows } from "./node.ts";
import { punchByCommand } from "./portable_holes.ts";
import { takeLock } from "./portable_lock.ts";
import type { HostFile, HostStat } from "./system.ts";

/** `node:fs` takes lengths as 32-bit integers. */
const MAX_TRANSFER_BYTES = 2 ** 30;

export function toStat(stats: BigIntStats): HostStat {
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
export function seconds(us: number): string {
  return String((onDeno ? us : us + (us < 0 ? -0.5 : 0.5)) / 1e6);
}

export function unsupported(syscall: string, path: string): FsError {
  return new FsError("ENOTSUP").during(syscall, path);
}

export class PortableFile implements HostFile {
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

  punch(offset: number, length: number): boolean {
    if (punchByCommand(this.#fd, offset, length)) return true;
    const { size } = this.stat();
    // A crash between these two leaves the file empty, which is harmless only if all of it was to go.
    if (offset > 0 || length < size) return false;
    this.truncate(0);
    this.truncate(size);
    return true;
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
