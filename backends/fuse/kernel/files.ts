/** Answers the requests about a file's attributes. File flags are enforced here. */
import { FsError } from "../../../core/fs/errors.ts";
import type { Attributes, FileSystem } from "../../../core/fs/filesystem.ts";
import { APPEND_ONLY, FileFlag, IMMUTABLE } from "../../../core/fs/flags.ts";
import { HammerFileSystem } from "../../../core/hammer/filesystem.ts";
import { MAX_NAME_BYTES } from "../../../core/fs/names.ts";
import { KiB } from "../../../core/base/size.ts";
import { Access, WRITE } from "../../../core/fs/access.ts";
import type { Answer } from "./answer.ts";
import { isTestingWriteAccess } from "./caller.ts";
import type { DataOperations } from "./data.ts";
import type { KernelCache } from "./kernel_cache.ts";
import type { Node, Nodes } from "./nodes.ts";
import { Change, Errno, type Reply, type Request } from "./protocol.ts";

const FROZEN = IMMUTABLE | APPEND_ONLY;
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
  readonly #data: DataOperations;

  constructor(cache: KernelCache, data: DataOperations) {
    this.#nodes = cache.nodes;
    this.#cache = cache;
    this.#data = data;
  }

  get #fs(): FileSystem {
    return this.#nodes.fs;
  }

  getAttributes(node: Node, { pid }: Request, reply: Reply): Answer {
    const stat = this.#fs.stat(node.ino);
    // A directory is also asked about on the way to what it holds, which may well be writable.
    if (!(stat.flags & IMMUTABLE) || stat.type === "directory" || !this.#cache.isWritable) {
      return void reply.attributes(this.#cache.show(node, stat));
    }
    return isTestingWriteAccess(pid).then((isRefused) => (reply) => {
      if (isRefused) throw new FsError("EPERM");
      this.#showAttributes(node, reply);
    });
  }

  /** The kernel asks only on a mount without permissions, whose owner may do what root may. */
  access(node: Node, request: Request): void {
    if (!(request.u32() & WRITE)) return;
    new Access(this.#fs).check(node.ino, WRITE);
    if (node.fileId.isPast) throw new FsError("EROFS");
  }

  setAttributes(node: Node, request: Request, reply: Reply): Answer {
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
    let dropped: Promise<void> | undefined;
    if (valid & Change.SIZE) {
      fs.truncate(node.ino, size);
      dropped = this.#data.changed(node, 0, 0, true);
    }
    fs.setAttributes(node.ino, changes);
    if (!dropped) return this.#showAttributes(node, reply);
    return dropped.then(() => (reply) => this.#showAttributes(node, reply));
  }

  readlink({ ino }: Node, reply: Reply): void {
    const fs = this.#fs;
    const mayExpand = fs instanceof HammerFileSystem && this.#nodes.top.isWhole;
    reply.text(mayExpand ? fs.expandLink(ino) : fs.readlink(ino));
  }

  statfs(reply: Reply, hasFailed: boolean): void {
    const { total, free, files, ...space } = this.#fs.statfs();
    const available = hasFailed ? 0 : space.available;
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
      for (const alias of this.#cache.group.aliasesOf(this.#cache, node)) alias.node.flags = flags;
      this.#cache.dropAttributes(node);
    } else if (command === FS_IOC_GETFLAGS || command === FS_IOC_FSGETXATTR) {
      const field = command === FS_IOC_GETFLAGS ? "bit" : "extended";
      const bits = LINUX_FLAGS.reduce((sum, one) => flags & one.shown ? sum | one[field] : sum, 0);
      reply.u32(bits).zeros(Math.max(capacity - 4, 0));
    } else return Errno.ENOTTY;
    return 0;
  }

  #showAttributes(node: Node, reply: Reply): void {
    reply.attributes(this.#cache.show(node, this.#fs.stat(node.ino)));
  }
}

function timeUs(seconds: number, nanoseconds: number): number {
  const us = seconds * 1e6 + Math.floor(nanoseconds / 1000);
  return Math.min(Math.max(us, -MAX_TIME_US), MAX_TIME_US);
}
