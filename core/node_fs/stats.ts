/** `fs.Stats`, and the result of `statfs`. */
import { type FileType, type InodeStat, type SpaceUsage, TYPE_BITS } from "../fs/filesystem.ts";
import { type Options, toOptions } from "./arguments.ts";

/** Not 0, which programs that look for the same file under two names take for "unknown". */
const DEVICE = 1;
const IO_BYTES = 65536;
const SECTOR_BYTES = 512;
/** The unit of `statfs`, and about the least that one more file takes. */
const FRAGMENT_BYTES = 1024;
/** "HAM2". */
const STATFS_TYPE = 0x4841_4d32;
const TIMES = ["atime", "mtime", "ctime", "birthtime"] as const;

/** The questions that `Stats` and `Dirent` both answer. */
export abstract class Typed {
  protected abstract is(type: FileType): boolean;

  isFile(): boolean {
    return this.is("file");
  }
  isDirectory(): boolean {
    return this.is("directory");
  }
  isSymbolicLink(): boolean {
    return this.is("symlink");
  }
  isFIFO(): boolean {
    return this.is("fifo");
  }
  isSocket(): boolean {
    return this.is("socket");
  }
  isCharacterDevice(): boolean {
    return this.is("character");
  }
  isBlockDevice(): boolean {
    return this.is("block");
  }
}

export class Stats extends Typed {
  dev: number | bigint;
  mode: number | bigint;
  nlink: number | bigint;
  uid: number | bigint;
  gid: number | bigint;
  rdev: number | bigint;
  blksize: number | bigint;
  ino: number | bigint;
  size: number | bigint;
  blocks: number | bigint;
  atimeMs: number | bigint;
  mtimeMs: number | bigint;
  ctimeMs: number | bigint;
  birthtimeMs: number | bigint;
  atime: Date;
  mtime: Date;
  ctime: Date;
  birthtime: Date;

  constructor(inode: InodeStat, { bigint }: Options) {
    super();
    const cast = bigint ? (value: number) => BigInt(Math.floor(value)) : Number;
    const date = (us: number) => new Date(bigint ? Math.floor(us / 1000) : Math.round(us / 1000));
    this.dev = cast(DEVICE);
    this.mode = cast(TYPE_BITS[inode.type] | inode.mode);
    this.nlink = cast(inode.nlink);
    this.uid = cast(inode.uid);
    this.gid = cast(inode.gid);
    this.rdev = bigint ? deviceNumber(inode) : Number(deviceNumber(inode));
    this.blksize = cast(IO_BYTES);
    this.ino = cast(inode.ino);
    this.size = cast(inode.size);
    this.blocks = cast(Math.ceil(inode.allocated / SECTOR_BYTES));
    this.atimeMs = cast(inode.atimeUs / 1000);
    this.mtimeMs = cast(inode.mtimeUs / 1000);
    this.ctimeMs = cast(inode.ctimeUs / 1000);
    this.birthtimeMs = cast(inode.birthtimeUs / 1000);
    this.atime = date(inode.atimeUs);
    this.mtime = date(inode.mtimeUs);
    this.ctime = date(inode.ctimeUs);
    this.birthtime = date(inode.birthtimeUs);
    if (!bigint) return;
    for (const time of TIMES) Reflect.set(this, `${time}Ns`, BigInt(inode[`${time}Us`]) * 1000n);
  }

  protected is(type: FileType): boolean {
    return (Number(this.mode) & 0o170000) === TYPE_BITS[type];
  }
}

/** Linux's `makedev`. */
function deviceNumber({ major, minor }: InodeStat): bigint {
  if (major === 0 && minor === 0) return 0n;
  const [high, low] = [BigInt(major), BigInt(minor)];
  return (high >> 12n << 44n) | (low >> 8n << 20n) | (high & 0xfffn) << 8n | (low & 0xffn);
}

export function toStatFs(usage: SpaceUsage, options: unknown): Record<string, number | bigint> {
  const cast = toOptions(options).bigint ? BigInt : Number;
  const fragments = (bytes: number) => Math.floor(bytes / FRAGMENT_BYTES);
  return {
    type: cast(STATFS_TYPE),
    bsize: cast(FRAGMENT_BYTES),
    blocks: cast(fragments(usage.total)),
    bfree: cast(fragments(usage.free)),
    bavail: cast(fragments(usage.available)),
    files: cast(usage.files + fragments(usage.available)),
    ffree: cast(fragments(usage.available)),
  };
}
