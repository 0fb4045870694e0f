/**
 * Answers the requests about a file's data. The kernel has checked the permissions, and file flags
 * are enforced here. Nothing is kept for an open file: its handle says how it was opened.
 */
import type { Extent } from "../../../core/device/device.ts";
import { FsError } from "../../../core/fs/errors.ts";
import type { FileSystem } from "../../../core/fs/filesystem.ts";
import { APPEND_ONLY, IMMUTABLE } from "../../../core/fs/flags.ts";
import { HammerFileSystem } from "../../../core/hammer/filesystem.ts";
import { blockBytesAt } from "../../../core/hammer/ondisk/layout.ts";
import { KiB } from "../../../core/base/size.ts";
import { Access, WRITE } from "../../../core/fs/access.ts";
import { type Answer, atMost } from "./answer.ts";
import type { KernelCache } from "./kernel_cache.ts";
import type { Node } from "./nodes.ts";
import { OpenFlag, type Reply, type Request, WriteFlag } from "./protocol.ts";

const O_ACCMODE = 3;
const O_WRONLY = 1;
const O_RDWR = 2;
const O_APPEND = 0o2000;
const SEEK_DATA = 3;
const HAMMER2_BLOCK_BYTES = 64 * KiB;
/** Any user but root, whose writes take a file's set-id bits away. */
const UNPRIVILEGED = { uid: -1, gid: -1 };
/** How long a refusal waits for the kernel to drop its pages. One may be locked until it answers. */
const REFUSAL_WAIT_MS = 100;
/** How long a change waits for the other mounts, so that no circle of locks can last. */
const ALIAS_WAIT_MS = 5000;

/** The bits of a file's handle. */
const Handle = { READS_PAGES: 1, MAY_MAP: 2, DIRECT: 4 } as const;

export class DataOperations {
  /** Whether a file that bypasses the kernel's cache can still be mapped. */
  mapsDirectFiles = false;
  readonly #cache: KernelCache;
  readonly #traffic: { writtenBytes: number };

  constructor(cache: KernelCache, traffic: { writtenBytes: number }) {
    this.#cache = cache;
    this.#traffic = traffic;
  }

  get #fs(): FileSystem {
    return this.#cache.nodes.fs;
  }

  open(node: Node, flags: number, reply: Reply): void {
    if (flags & O_ACCMODE) {
      new Access(this.#fs).checkOpen(node.ino, WRITE, (flags & O_APPEND) !== 0);
      if (node.fileId.isPast) throw new FsError("EROFS");
    }
    this.opened(node, flags, reply);
  }

  /** Answers for a file that may be opened. */
  opened(node: Node, flags: number, reply: Reply): void {
    const cache = this.#cache;
    const { epoch, hasFollower } = cache.nodes;
    const access = flags & O_ACCMODE;
    // Through its cache the kernel splits a write at pages, and another mount's could come between.
    const isDirect = flags & O_APPEND && cache.isShared(node) &&
      (access === O_WRONLY || access === O_RDWR && this.mapsDirectFiles);
    const handle = (isDirect ? Handle.DIRECT : 0) | (access === O_RDWR ? Handle.MAY_MAP : 0) |
      (isDirect && access === O_WRONLY ? 0 : Handle.READS_PAGES);
    const keep = node.cachedIn === epoch && !hasFollower ? OpenFlag.KEEP_CACHE : 0;
    count(node, handle, 1);
    node.cachedIn = epoch;
    if (handle & Handle.MAY_MAP && node.looksEmpty) cache.dropAttributes(node);
    reply.i64(handle).u32(OpenFlag.NOFLUSH | keep | (isDirect ? OpenFlag.DIRECT_IO : 0)).u32(0);
  }

  release(node: Node, request: Request): void {
    count(node, request.i64(), -1);
  }

  read({ ino }: Node, request: Request, reply: Reply): void {
    const offset = request.skip(8).i64();
    if (offset > Number.MAX_SAFE_INTEGER) return;
    const count = this.#fs.read(ino, offset, reply.room(request.u32()));
    reply.length += count;
  }

  /** The answer is short if the space ran out on the way. */
  write(node: Node, request: Request, reply: Reply): Answer {
    const [fs, cache] = [this.#fs, this.#cache];
    const [handle, asked, length, how] = [
      request.i64(),
      request.i64(),
      request.u32(),
      request.u32(),
    ];
    const flags = request.skip(8).u32();
    const bytes = request.skip(4).data(length);
    const isMapped = (how & WriteFlag.CACHE) !== 0;
    const isDirect = !isMapped && (handle & Handle.DIRECT) !== 0;
    // The kernel does not know where the file ends if it has changed elsewhere.
    const end = node.hasChangedElsewhere || cache.isShared(node)
      ? fs.stat(node.ino).size
      : undefined;
    const offset = end !== undefined && flags & O_APPEND && !isMapped ? end : asked;
    const wanted = end !== undefined && isMapped ? Math.min(end - offset, length) : length;
    const user = how & WriteFlag.KILL_SET_ID ? UNPRIVILEGED : undefined;
    const { stored, error } = this.#store(
      node,
      offset,
      bytes.subarray(0, Math.max(wanted, 0)),
      user,
    );
    this.#traffic.writtenBytes += stored;

    // The kernel has put the bytes in its pages already, whether or not they were stored there.
    const waits: (Promise<void> | undefined)[] = [];
    if (isDirect) waits.push(cache.outdate(node, offset, length));
    else if (offset !== asked) cache.outdate(node, Math.min(offset, asked), 0);
    else if (error) waits.push(this.#disown(node, offset + stored, length - stored, isMapped));
    if (stored > 0) waits.push(this.changed(node, offset, stored, !isDirect));
    const finish = (reply: Reply): void => {
      if (error && (stored === 0 || isMapped || !(error instanceof FsError))) throw error;
      reply.u32(error ? stored : length).u32(0);
    };
    return waits.some(Boolean) ? Promise.all(waits).then(() => finish) : finish(reply);
  }

  /**
   * Tells the other mounts of a change to a file's data. A length of 0 reaches to the end.
   * `mayLockPages` is for a request whose caller can hold a page's lock until it is answered.
   */
  changed(
    node: Node,
    offset: number,
    length: number,
    mayLockPages: boolean,
  ): Promise<void> | undefined {
    const own = this.#cache;
    node.extents = undefined;
    const waits = own.group.aliasesOf(own, node).flatMap(({ cache, node: alias }) => {
      alias.hasChangedElsewhere = true;
      const dropped = cache.outdate(alias, offset, length);
      // Two such requests in different mounts would each wait for the other's page.
      return dropped && !(mayLockPages && cache.lockingChanges > 0) ? [dropped] : [];
    });
    if (waits.length === 0) return undefined;
    own.lockingChanges += Number(mayLockPages);
    return atMost(ALIAS_WAIT_MS, Promise.all(waits))
      .then(() => void (own.lockingChanges -= Number(mayLockPages)));
  }

  /** Only SEEK_DATA and SEEK_HOLE come here. */
  seek(node: Node, request: Request, reply: Reply): Answer {
    const offset = request.skip(8).i64();
    const wantsData = request.u32() === SEEK_DATA;
    const finish = (reply: Reply): void => {
      const { start, end, size } = this.#nextHole(node, offset);
      if (!wantsData) reply.i64(start);
      else if (start > offset) reply.i64(offset);
      else if (end < size) reply.i64(end);
      else throw new FsError("ENXIO");
    };
    const mappers = this.#cache.mappersOf(node);
    if (mappers.length === 0) return finish(reply);
    const { start, end } = this.#nextHole(node, offset);
    if (start === end || wantsData && start > offset) return finish(reply);

    // A hole may have been filled through a mapping, which the kernel writes only when it is told to.
    const known = node.extents;
    const collect = (offset: number, length: number): Promise<unknown> =>
      Promise.all(mappers.map((one) => one.cache.dropPages(one.node, offset, length)));
    return collect(start, end - start)
      .then(() => node.extents === known ? undefined : collect(offset, 0))
      .then(() => finish);
  }

  /** Stores block by block, because an engine that fails does not say how far it got. */
  #store(
    { ino, flags }: Node,
    offset: number,
    bytes: Uint8Array,
    user: typeof UNPRIVILEGED | undefined,
  ): { stored: number; error?: unknown } {
    const fs = this.#fs;
    const writer = user || flags & (IMMUTABLE | APPEND_ONLY) ? new Access(fs, user) : fs;
    let stored = 0;
    try {
      if (offset + bytes.length > Number.MAX_SAFE_INTEGER) throw new FsError("EFBIG");
      while (stored < bytes.length) {
        const at = offset + stored;
        const blockBytes = fs instanceof HammerFileSystem ? blockBytesAt(at) : HAMMER2_BLOCK_BYTES;
        const piece = bytes.subarray(stored, stored + blockBytes - at % blockBytes);
        writer.write(ino, at, piece);
        stored += piece.length;
      }
      return { stored };
    } catch (error) {
      return { stored, error };
    }
  }

  /** Takes back from the kernel's pages what was not stored. */
  #disown(
    node: Node,
    offset: number,
    length: number,
    isMapped: boolean,
  ): Promise<void> | undefined {
    node.cachedIn = -1;
    const dropped = this.#cache.outdate(node, offset, length);
    // A page that is being written back cannot be dropped before the answer.
    return dropped && !isMapped ? atMost(REFUSAL_WAIT_MS, dropped) : undefined;
  }

  /** The first hole at or after an offset. The end of the file counts as an empty one. */
  #nextHole(node: Node, offset: number): { start: number; end: number; size: number } {
    const { epoch, hasFollower } = this.#cache.nodes;
    // A slave changes without a request, but its files' times and sizes follow their master's.
    const { size, ctimeUs, mtimeUs } = this.#fs.stat(node.ino);
    if (offset < 0 || offset >= size) throw new FsError("ENXIO");
    const version = hasFollower ? `${size} ${ctimeUs} ${mtimeUs}` : epoch;
    if (node.extents?.version !== version) {
      node.extents = { version, list: this.#fs.extents(node.ino) };
    }
    const { list } = node.extents;
    const index = firstEndingAfter(list, offset);
    const next = list[index];
    if (!next || next.offset > offset) return { start: offset, end: next?.offset ?? size, size };
    return { start: next.offset + next.length, end: list[index + 1]?.offset ?? size, size };
  }
}

function count(node: Node, handle: number, change: 1 | -1): void {
  node.opens += change;
  if (handle & Handle.READS_PAGES) node.readers += change;
  if (handle & Handle.MAY_MAP) node.mappers += change;
  if (node.opens === 0) node.extents = undefined;
}

function firstEndingAfter(extents: readonly Extent[], offset: number): number {
  let [low, high] = [0, extents.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (extents[middle].offset + extents[middle].length > offset) high = middle;
    else low = middle + 1;
  }
  return low;
}
