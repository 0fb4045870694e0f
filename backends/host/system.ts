/**
 * What hammerfs needs from the host's file systems. `linux.ts` gives all of it through libc, and
 * `portable.ts` what `node:fs` can. Failures are `FsError`s that name the call and the path; what
 * a host cannot do fails with ENOTSUP.
 */
import type { Extent } from "../../core/device/device.ts";
import type { Attributes, FileType } from "../../core/fs/filesystem.ts";

export const STDIO_NAMES: readonly string[] = [
  "standard input",
  "standard output",
  "standard error",
];

export interface HostStat extends Attributes {
  type: FileType;
  size: number;
  /** The bytes that the file takes on its medium. */
  allocated: number;
  nlink: number;
  /** Together, the identity of the file. */
  dev: bigint;
  ino: bigint;
  /** A device node's numbers; otherwise 0. */
  major: number;
  minor: number;
}

export interface OpenOptions {
  /** For writing as well as reading. */
  write?: boolean;
  /** The mode of the file to make. It must not exist. Implies `write`. */
  create?: number;
  /** Refuses a symlink, and does not wait for a FIFO's writer. */
  plain?: boolean;
  /** Claims a block device against mounts and other claims. */
  exclusive?: boolean;
}

/** A file of any type. A symlink stands for itself. */
export interface HostInode {
  /** -1 leaves an id as it is. */
  setOwner(uid: number, gid: number): void;
  setMode(mode: number): void;
  setTimes(atimeUs: number, mtimeUs: number): void;
  /** The names of its extended attributes, where the host can list them. */
  xattrs(): string[];
}

export interface HostFile extends HostInode {
  stat(): HostStat;
  /** One transfer, which may be short. Without an offset, at the file's position. */
  read(into: Uint8Array, offset?: number): number;
  write(bytes: Uint8Array, offset?: number): number;
  truncate(size: number): void;
  sync(): void;
  /** The parts of the first `size` bytes that are not known to be holes. */
  extents(size: number): Extent[];
  /** Turns a range into a hole. False if the host cannot. */
  punch(offset: number, length: number): boolean;
  /** Takes the writer's lock, which lasts until `close`. False if another holds it. */
  tryLock(): boolean;
  /** Of a block device. */
  geometry(): { size: number; sectorSize: number };
  close(): void;
}

/** A file with no name, which vanishes when it is closed unless it was given one. */
export interface UnnamedFile extends HostFile {
  /** Fails if the name is taken. */
  linkAs(path: string): void;
}

/** Each `name` is relative to the directory. Only `open` follows a final symlink unasked. */
export interface HostDirectory {
  /** What messages call it. */
  readonly path: string;
  /** Undefined if there is no such file. */
  stat(name: string, follow?: boolean): HostStat | undefined;
  list(): string[];
  readlink(name: string): string;
  inode(name: string): HostInode;
  /** Sets those of the flags that are in `System.flags`, on a regular file or a directory. */
  setFlags(name: string, flags: number): void;
  open(name: string, options?: OpenOptions): HostFile;
  openDirectory(name: string, follow?: boolean): HostDirectory;
  /** Undefined where the host or the file system has no such files. `label` is for messages. */
  openUnnamed(label: string, mode: number): UnnamedFile | undefined;
  mkdir(name: string, mode: number): void;
  symlink(name: string, target: string): void;
  mknod(name: string, type: FileType, mode: number, major: number, minor: number): void;
  link(name: string, to: HostDirectory, newName: string): void;
  rename(name: string, newName: string): void;
  unlink(name: string): void;
  rmdir(name: string): void;
  /** Makes its entries durable. */
  sync(): void;
  close(): void;
}

export interface System {
  /** The working directory, in which a name may be any path. */
  readonly cwd: HostDirectory;
  /** The `FileFlag`s that it can see and set. */
  readonly flags: number;
  readonly listsXattrs: boolean;
  /** Whether `extents` knows where a file's holes are. */
  readonly findsHoles: boolean;
  readonly timeResolutionUs: number;
  /** Whether it can handle names that are not UTF-8. */
  readonly bytesInNames: boolean;
  /** Whether an open directory stays the same one when another file takes its name. */
  readonly holdsDirectories: boolean;
  /** Standard input, output or error. */
  stdio(fd: 0 | 1 | 2): Pick<HostFile, "read" | "write">;
}

/** Reads until it has `least` bytes or the file ends, and returns how many it got. */
export function readAtLeast(
  file: HostFile,
  into: Uint8Array,
  offset: number,
  least: number = into.length,
): number {
  let done = 0;
  do {
    const count = file.read(done === 0 ? into : into.subarray(done), offset + done);
    if (count === 0) break;
    done += count;
  } while (done < least);
  return done;
}

export function writeFully(file: Pick<HostFile, "write">, bytes: Uint8Array, at?: number): void {
  for (let done = 0; done < bytes.length;) {
    const rest = done === 0 ? bytes : bytes.subarray(done);
    done += file.write(rest, at === undefined ? undefined : at + done);
  }
}

/** Runs `use`, and closes the handle whatever happens. */
export function closing<H extends { close(): void }, T>(handle: H, use: (handle: H) => T): T {
  try {
    return use(handle);
  } finally {
    handle.close();
  }
}

/** A hidden name for a file that is about to replace another. */
export function temporaryName(): string {
  return `.hammerfs-${crypto.randomUUID().slice(-12)}.tmp`;
}
