/** One mount's conversation with the kernel, over any `FileSystem`. */
import { C, errno, libc } from "../../../backends/host/libc.ts";
import { closeWatched } from "../../../backends/host/readiness.ts";
import { FsError } from "../../../core/errors.ts";
import type { FileSystem } from "../../../core/filesystem.ts";
import { FileOperations } from "./files.ts";
import { KernelCache } from "./kernel_cache.ts";
import { NameOperations } from "./names.ts";
import { Nodes, StaleNode } from "./nodes.ts";
import { Errno, Feature, MAX_TRANSFER_BYTES, Op, Reply, Request, VERSION } from "./protocol.ts";

const NO_REPLY = -1;
const PAGE_BYTES = 4096;
const MAX_BACKGROUND = 16;
const TIME_STEP_NS = 1000;
const CHANGES_NAMES: ReadonlySet<number> = new Set(
  [Op.MKNOD, Op.MKDIR, Op.SYMLINK, Op.CREATE, Op.LINK, Op.UNLINK, Op.RMDIR, Op.RENAME, Op.RENAME2],
);

/** One request is answered at a time, so all sessions share these. */
const request = new Request();
const reply = new Reply();
const REQUEST_CAPACITY = BigInt(request.bytes.length);

/** Running totals, which the sessions of one server share. */
export interface Traffic {
  requests: number;
  writtenBytes: number;
}

export class Session {
  /** The descriptor of /dev/fuse, or -1 once the session has ended. */
  fd: number;
  /** Whether each change to a directory is committed before it is answered. */
  syncsNames = false;
  readonly nodes: Nodes;
  readonly cache: KernelCache;
  readonly #names: NameOperations;
  readonly #files: FileOperations;
  readonly #traffic: Traffic;
  readonly #report: (error: unknown) => void;

  /** `report` hears of damage, device failures and faults of ours, which programs see as EIO. */
  constructor(
    fd: number,
    { fs, ino }: { fs: FileSystem; ino: number },
    traffic: Traffic,
    report: (error: unknown) => void,
  ) {
    this.fd = fd;
    this.nodes = new Nodes(fs, ino);
    this.cache = new KernelCache(this.nodes);
    this.#names = new NameOperations(this.nodes, this.cache);
    this.#files = new FileOperations(this.nodes, this.cache);
    this.#traffic = traffic;
    this.#report = report;
  }

  /** Answers one request, if there is one. Ends the session if the mount is gone. */
  answer(): boolean {
    if (this.fd < 0) return false;
    if (libc.read(this.fd, request.bytes, REQUEST_CAPACITY) < 0) {
      // ENOENT is a request that was withdrawn.
      if (errno() !== C.EAGAIN && errno() !== C.EINTR && errno() !== C.ENOENT) this.end();
      return false;
    }
    const opcode = request.begin();
    reply.clear();
    let status: number;
    try {
      status = this.#dispatch(opcode) ?? 0;
      if (this.syncsNames && CHANGES_NAMES.has(opcode)) this.nodes.fs.commit();
    } catch (error) {
      status = this.#errnoOf(error);
    }
    this.#traffic.requests++;
    if (status === NO_REPLY) return true;
    if (status !== 0) reply.clear();
    libc.write(this.fd, reply.seal(-status, request).bytes, BigInt(reply.length));
    return true;
  }

  /** Cuts the connection, so that whatever still uses the mount gets ENOTCONN. */
  end(): void {
    if (this.fd < 0) return;
    closeWatched(this.fd);
    this.fd = -1;
    try {
      this.nodes.clear();
    } catch (error) {
      this.#report(error);
    }
  }

  /** Returns an errno or `NO_REPLY`, where the request does not simply succeed. */
  #dispatch(opcode: number): number | void {
    switch (opcode) {
      case Op.FORGET:
        return this.#forget(request.nodeId);
      case Op.BATCH_FORGET:
        for (let count = request.i64() % 2 ** 32; count > 0; count--) this.#forget(request.i64());
        return NO_REPLY;
      case Op.INTERRUPT:
        return NO_REPLY;
      case Op.INIT:
        return this.#agree();
      case Op.RELEASEDIR:
        this.#names.closeDirectory(request);
        return void this.nodes.get(request.nodeId).opens--;
      case Op.RELEASE:
        return void this.nodes.get(request.nodeId).opens--;
      case Op.STATFS:
        return this.#files.statfs(reply);
      case Op.SYNCFS:
      case Op.DESTROY:
        return this.nodes.fs.commit();
      default:
        return this.#dispatchOnNode(opcode);
    }
  }

  #dispatchOnNode(opcode: number): number | void {
    const node = this.nodes.get(request.nodeId);
    const names = this.#names;
    const files = this.#files;
    switch (opcode) {
      case Op.LOOKUP:
        return names.lookup(node, request, reply);
      case Op.GETATTR:
        return files.getAttributes(node, reply);
      case Op.SETATTR:
        return files.setAttributes(node, request, reply);
      case Op.OPEN:
        return files.open(node, request, reply);
      case Op.READ:
        return files.read(node, request, reply);
      case Op.WRITE:
        return void (this.#traffic.writtenBytes += files.write(node, request, reply));
      case Op.FSYNC:
      case Op.FSYNCDIR:
        return this.nodes.fs.fsync(node.ino);
      case Op.READLINK:
        return files.readlink(node, reply);
      case Op.LSEEK:
        return files.seek(node, request, reply);
      case Op.IOCTL:
        return files.ioctl(node, request, reply);
      case Op.CREATE:
        return names.create(node, request, reply);
      case Op.MKNOD:
        return names.mknod(node, request, reply);
      case Op.MKDIR:
        return names.mkdir(node, request, reply);
      case Op.SYMLINK:
        return names.symlink(node, request, reply);
      case Op.LINK:
        return names.link(node, request, reply);
      case Op.UNLINK:
      case Op.RMDIR:
        return names.remove(node, request, opcode === Op.RMDIR ? "rmdir" : "unlink");
      case Op.RENAME:
      case Op.RENAME2:
        return names.rename(node, request, opcode === Op.RENAME2);
      case Op.OPENDIR:
        return names.openDirectory(node, reply);
      case Op.READDIR:
      case Op.READDIRPLUS:
        return names.readDirectory(node, request, reply, opcode === Op.READDIRPLUS);
      default:
        // The kernel remembers this, and does without: no extended attributes, no fallocate.
        return Errno.ENOSYS;
    }
  }

  #forget(id: number): number {
    try {
      this.nodes.forget(id, request.i64());
    } catch (error) {
      this.#report(error);
    }
    return NO_REPLY;
  }

  /** Writes are not left to the kernel's cache, so that a full file system fails the `write`. */
  #agree(): number | void {
    const [major, minor, readahead, offered] = [0, 1, 2, 3].map(() => request.u32());
    if (major !== VERSION.major || minor < VERSION.oldestMinor) return Errno.EPROTO;
    const wanted = Feature.ASYNC_READ | Feature.BIG_WRITES | Feature.HAS_IOCTL_DIR |
      Feature.DO_READDIRPLUS | Feature.READDIRPLUS_AUTO | Feature.MAX_PAGES |
      // A slave's files change under the programs that have them open.
      (this.nodes.fs.readOnly ? Feature.AUTO_INVAL_DATA : 0);
    reply.u32(VERSION.major).u32(VERSION.minor).u32(readahead).u32(offered & wanted)
      .u32(MAX_BACKGROUND | MAX_BACKGROUND << 16).u32(MAX_TRANSFER_BYTES).u32(TIME_STEP_NS)
      .u32(MAX_TRANSFER_BYTES / PAGE_BYTES).zeros(32);
  }

  #errnoOf(error: unknown): number {
    if (error instanceof StaleNode) return Errno.ESTALE;
    if (error instanceof FsError && error.code !== "EIO") return -error.errno;
    this.#report(error);
    return Errno.EIO;
  }
}
