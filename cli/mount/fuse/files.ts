/**
 * Answers the requests about one file. The kernel has checked the permissions, and file flags are
 * enforced here. Nothing is kept for an open file: its node is all that it needs.
 */
import { FsError } from "../../../core/errors.ts";
import type { Attributes, FileSystem } from "../../../core/filesystem.ts";
import { APPEND_ONLY, FileFlag, IMMUTABLE } from "../../../core/flags.ts";
import { HammerFileSystem } from "../../../core/hammer/filesystem.ts";
import { MAX_NAME_BYTES } from "../../../core/names.ts";
import { KiB } from "../../../core/size.ts";
import { Access, WRITE } from "../../../core/tree/access.ts";
import type { KernelCache } from "./kernel_cache.ts";
import type { Node, Nodes } from "./nodes.ts";
import { Change, Errno, OpenFlag, type Reply, type Request } from "./protocol.ts";

const O_ACCMODE = 3;
const O_APPEND = 0o2000;
const SEEK_DATA = 3;
const FROZEN = IMMUTABLE | APPEND_ONLY;
/** The largest block of either format. */
const PIECE_BYTES = 64 * KiB;
/** The unit of `statfs`, which is also what an inode is reckoned to take. */
const FRAGMENT_BYTES = KiB;
const MAX_TIME_US = 2 ** 62;

const FS_IOC_GETFLAGS = 0x8008_6601;
const FS_IOC_SETFLAGS = 0x4008_6602;
const FS_IOC_FSGETXATTR = 0x801c_581f;
/** For each flag of chattr(1): its bit there and in `fsxattr`, ours that show it, and ours to set. */
const LINUX_FLAGS = [
  { bit: 0x10, extended: 0x08, shown: IMMUTABLE, set: FileFlag.schg },
  { bit: 0x20, extended: 0x10, shown: APPEND_ONLY, set: FileFlag.sappnd },
  { bit: 0x40, extended: 0x80, shown: FileFlag.nodump, set: FileFlag.nodump },
];

export class FileOperations {
  readonly #nodes: Nodes;
  readonly #cache: KernelCache;

  constructor(nodes: Nodes, cache: KernelCache) {
    this.#nodes = nodes;
    this.#cache = cache;
  }

  get #fs(): FileSystem {
    return this.#nodes.fs;
  }

  getAttributes(node: Node, reply: Reply): void {
    const stat = this.#fs.stat(node.ino);
    this.#cache.noteAttributes(node, stat);
    reply.attributes(stat);
  }

  setAttributes(node: Node, request: Request, reply: Reply): void {
    const fs = this.#fs;
    const valid = request.u32();
    const size = request.skip(12).i64();
    const [atime, mtime] = [request.skip(8).i64(), request.i64()];
    const [atimeNs, mtimeNs] = [request.skip(8).u32(), request.u32()];
    const [mode, uid, gid] = [request.skip(4).u32(), request.skip(4).u32(), request.u32()];
    const changes: Partial<Attributes> = {};
    if (valid & Change.MODE) changes.mode = mode & 0o7777;
    if (valid & Change.UID) changes.uid = uid;
    if (valid & Change.GID) changes.gid = gid;
    if (valid & Change.ATIME) {
      changes.atimeUs = valid & Change.ATIME_NOW ? fs.now() : timeUs(atime, atimeNs);
    }
    if (valid & Change.MTIME) {
      changes.mtimeUs = valid & Change.MTIME_NOW ? fs.now() : timeUs(mtime, mtimeNs);
    }
    if (node.flags & FROZEN) throw new FsError("EPERM");
    if (valid & Change.SIZE) {
      node.extents = undefined;
      fs.truncate(node.ino, size);
    }
    fs.setAttributes(node.ino, changes);
    this.getAttributes(node, reply);
  }

  readlink({ ino }: Node, reply: Reply): void {
    const fs = this.#fs;
    reply.text(fs instanceof HammerFileSystem ? fs.expandLink(ino) : fs.readlink(ino));
  }

  open(node: Node, request: Request, reply: Reply): void {
    const fs = this.#fs;
    const flags = request.u32();
    if (flags & O_ACCMODE) {
      new Access(fs).checkOpen(node.ino, WRITE, (flags & O_APPEND) !== 0);
      const isPast = fs instanceof HammerFileSystem && fs.identify(node.ino).asOf !== undefined;
      if (isPast) throw new FsError("EROFS");
    }
    const isCurrent = node.cachedIn === this.#nodes.epoch && !("follows" in fs && fs.follows);
    node.opens++;
    node.cachedIn = this.#nodes.epoch;
    reply.i64(0).u32(OpenFlag.NOFLUSH | (isCurrent ? OpenFlag.KEEP_CACHE : 0)).u32(0);
  }

  read({ ino }: Node, request: Request, reply: Reply): void {
    const offset = request.skip(8).i64();
    if (offset > Number.MAX_SAFE_INTEGER) return;
    const count = this.#fs.read(ino, offset, reply.room(request.u32()));
    reply.length += count;
  }

  /** Returns the number of bytes stored, which is short if the space ran out on the way. */
  write(node: Node, request: Request, reply: Reply): number {
    const fs = this.#fs;
    const offset = request.skip(8).i64();
    const length = request.u32();
    if (offset + length > Number.MAX_SAFE_INTEGER) throw new FsError("EFBIG");
    const writer = node.flags & FROZEN ? new Access(fs) : fs;
    node.extents = undefined;
    request.skip(20);
    let done = 0;
    try {
      while (done < length) {
        const count = Math.min(PIECE_BYTES - (offset + done) % PIECE_BYTES, length - done);
        writer.write(node.ino, offset + done, request.data(count));
        done += count;
      }
    } catch (error) {
      if (done === 0 || !(error instanceof FsError)) throw error;
    }
    reply.u32(done).u32(0);
    return done;
  }

  /** Only SEEK_DATA and SEEK_HOLE come here. */
  seek(node: Node, request: Request, reply: Reply): void {
    const offset = request.skip(8).i64();
    const wantsData = request.u32() === SEEK_DATA;
    if (offset < 0 || offset >= this.#fs.stat(node.ino).size) throw new FsError("ENXIO");
    const extents = node.extents ?? this.#fs.extents(node.ino);
    node.extents = extents.length > 1 && !this.#fs.readOnly ? extents : undefined;
    const next = extents.find((extent) => extent.offset + extent.length > offset);
    if (!wantsData) reply.i64(next && next.offset <= offset ? next.offset + next.length : offset);
    else if (next) reply.i64(Math.max(next.offset, offset));
    else throw new FsError("ENXIO");
  }

  statfs(reply: Reply): void {
    const { total, free, available, files } = this.#fs.statfs();
    const units = (bytes: number): number => Math.floor(bytes / FRAGMENT_BYTES);
    reply.i64(units(total)).i64(units(free)).i64(units(available))
      .i64(files + units(available)).i64(units(available))
      .u32(FRAGMENT_BYTES).u32(MAX_NAME_BYTES).u32(FRAGMENT_BYTES).zeros(28);
  }

  /** Serves lsattr(1) and chattr(1). Returns an errno, or 0. */
  ioctl(node: Node, request: Request, reply: Reply): number {
    const command = request.skip(12).u32();
    const capacity = request.skip(12).u32();
    let { flags } = this.#fs.stat(node.ino);
    reply.zeros(16);
    if (command === FS_IOC_SETFLAGS) {
      let wanted = request.u32();
      for (const { bit, shown, set } of LINUX_FLAGS) {
        if (!(wanted & bit)) flags &= ~shown;
        else if (!(flags & shown)) flags |= set;
        wanted &= ~bit;
      }
      if (wanted) throw new FsError("ENOTSUP");
      new Access(this.#fs, { uid: request.uid, gid: request.gid }).chflags(node.ino, flags);
      node.flags = flags;
    } else if (command === FS_IOC_GETFLAGS || command === FS_IOC_FSGETXATTR) {
      const field = command === FS_IOC_GETFLAGS ? "bit" : "extended";
      const bits = LINUX_FLAGS.reduce((sum, one) => flags & one.shown ? sum | one[field] : sum, 0);
      reply.u32(bits).zeros(Math.max(capacity - 4, 0));
    } else return Errno.ENOTTY;
    return 0;
  }
}

function timeUs(seconds: number, nanoseconds: number): number {
  const us = seconds * 1e6 + Math.floor(nanoseconds / 1000);
  return Math.min(Math.max(us, -MAX_TIME_US), MAX_TIME_US);
}
