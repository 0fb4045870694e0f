/** One mount's conversation with the kernel, over any `FileSystem`. */
import { C, errno, libc } from "../../host/libc.ts";
import { mountLibc } from "../../host/libc_mount.ts";
import { closeWatched } from "../../host/readiness.ts";
import { FsError, hasCode } from "../../../core/fs/errors.ts";
import { type Answer, atMost, type Finish } from "./answer.ts";
import type { Root } from "./bounds.ts";
import { DataOperations } from "./data.ts";
import { FileOperations } from "./files.ts";
import { agree } from "./handshake.ts";
import { KernelCache } from "./kernel_cache.ts";
import { NameOperations } from "./names.ts";
import { Nodes, StaleNode } from "./nodes.ts";
import type { MountGroup } from "./mount_group.ts";
import { Errno, Op, Reply, Request } from "./protocol.ts";

const NO_REPLY = -1;
/** Room for any answer that comes after a wait. */
const LATE_REPLY_BYTES = 256;
/** How long an error waits for the kernel to forget what a failed device has lost. */
const FAILURE_WAIT_MS = 1000;
const CHANGES_NAMES: ReadonlySet<number> = new Set(
  [Op.MKNOD, Op.MKDIR, Op.SYMLINK, Op.CREATE, Op.LINK, Op.UNLINK, Op.RMDIR, Op.RENAME, Op.RENAME2],
);

const STORES: ReadonlySet<number> = new Set(
  [...CHANGES_NAMES, Op.SETATTR, Op.FSYNC, Op.FSYNCDIR, Op.SYNCFS],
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

/** What a session needs from its server. */
export interface SessionHost {
  readonly traffic: Traffic;
  readonly group: MountGroup<KernelCache>;
  /** Hears of damage, device failures and faults of ours, which programs see as EIO. */
  report(error: unknown): void;
  /** Why nothing more can be stored, if that is so. */
  failure(): Error | undefined;
  /** Called after an error. Returns a wait if it has just ended all writing. */
  noticeFailure(): Promise<void> | undefined;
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
  readonly #data: DataOperations;
  readonly #server: SessionHost;
  #lateAnswers = 0;

  constructor(fd: number, root: Root, server: SessionHost) {
    this.fd = fd;
    this.nodes = new Nodes(root);
    this.cache = new KernelCache(this.nodes, server.group, () => this.fd);
    this.#data = new DataOperations(this.cache, server.traffic);
    this.#names = new NameOperations(this.cache, this.#data);
    this.#files = new FileOperations(this.cache, this.#data);
    this.#server = server;
  }

  /** Whether it has work under way that needs the event loop. */
  get isWaiting(): boolean {
    return this.#lateAnswers > 0 || this.cache.isNotifying;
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
    this.#server.traffic.requests++;
    this.#conclude(request.unique, reply, () => {
      const answer = this.#dispatch(opcode);
      if (this.syncsNames && CHANGES_NAMES.has(opcode)) this.nodes.fs.commit();
      return answer;
    });
    return true;
  }

  /** Cuts the connection, so that whatever still uses the mount gets ENOTCONN. */
  end(): void {
    if (this.fd < 0) return;
    closeWatched(this.fd);
    this.fd = -1;
    this.#server.group.caches.delete(this.cache);
    try {
      this.nodes.clear();
    } catch (error) {
      this.#server.report(error);
    }
  }

  /** Runs a handler, and sends its answer now or when its wait is over. */
  #conclude(unique: bigint, into: Reply, handle: (into: Reply) => Answer): void {
    let answer: Answer;
    into.clear();
    try {
      answer = handle(into);
    } catch (error) {
      const status = this.#errnoOf(error);
      const noticed = this.#server.noticeFailure();
      answer = noticed ? atMost(FAILURE_WAIT_MS, noticed).then(() => () => status) : status;
    }
    if (answer instanceof Promise) return void this.#concludeLater(unique, answer);
    if (answer === NO_REPLY) return;
    if (answer) into.clear();
    libc.write(this.fd, into.seal(-(answer ?? 0), unique).bytes, BigInt(into.length));
  }

  async #concludeLater(unique: bigint, wait: Promise<Finish>): Promise<void> {
    this.#lateAnswers++;
    const finish = await wait.catch((error) => () => this.#errnoOf(error));
    this.#lateAnswers--;
    if (this.fd >= 0) this.#conclude(unique, new Reply(LATE_REPLY_BYTES), finish);
  }

  #dispatch(opcode: number): Answer {
    const failure = this.#server.failure();
    // What was not committed is lost, so even a sync must fail.
    if (failure && STORES.has(opcode)) throw failure;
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
        return this.#data.release(this.nodes.get(request.nodeId), request);
      case Op.STATFS:
        return this.#files.statfs(reply, failure !== undefined);
      case Op.SYNCFS:
      case Op.DESTROY:
        return this.nodes.fs.commit();
      default:
        return this.#dispatchOnNode(opcode);
    }
  }

  #dispatchOnNode(opcode: number): Answer {
    const node = this.nodes.get(request.nodeId);
    const names = this.#names;
    const files = this.#files;
    switch (opcode) {
      case Op.LOOKUP:
        return names.lookup(node, request, reply);
      case Op.GETATTR:
        return files.getAttributes(node, request, reply);
      case Op.ACCESS:
        return files.access(node, request);
      case Op.SETATTR:
        return files.setAttributes(node, request, reply);
      case Op.OPEN:
        return this.#data.open(node, request.u32(), reply);
      case Op.READ:
        return this.#data.read(node, request, reply);
      case Op.WRITE:
        return this.#data.write(node, request, reply);
      case Op.FSYNC:
      case Op.FSYNCDIR:
        return this.nodes.fs.fsync(node.ino);
      case Op.READLINK:
        return files.readlink(node, reply);
      case Op.LSEEK:
        return this.#data.seek(node, request, reply);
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
      this.#server.report(error);
    }
    return NO_REPLY;
  }

  #agree(): Answer {
    const pageBytes = mountLibc().getpagesize();
    const terms = agree(request, reply, { readOnly: this.nodes.fs.readOnly, pageBytes });
    if (!terms) return Errno.EPROTO;
    this.#data.mapsDirectFiles = terms.mapsDirectFiles;
  }

  #errnoOf(thrown: unknown): number {
    // After a device error the volume is open only for reading, but that error is the reason.
    const error = hasCode(thrown, "EROFS") ? this.#server.failure() ?? thrown : thrown;
    if (error instanceof StaleNode) return Errno.ESTALE;
    if (error instanceof FsError && error.code !== "EIO") return -error.errno;
    this.#server.report(error);
    return Errno.EIO;
  }
}
