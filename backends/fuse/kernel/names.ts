/** Answers the requests about names and directories. The kernel has checked the permissions. */
import { FsError, hasCode } from "../../../core/fs/errors.ts";
import {
  type DirectoryEntry,
  type FileSystem,
  type InodeStat,
  type NewInode,
  TYPE_BITS,
  typeOfMode,
} from "../../../core/fs/filesystem.ts";
import { encodeName, isPlainName } from "../../../core/fs/names.ts";
import { lookupStored } from "../../../core/fs/suffix.ts";
import { Access } from "../../../core/fs/access.ts";
import type { DataOperations } from "./data.ts";
import type { KernelCache } from "./kernel_cache.ts";
import { Listing } from "./listing.ts";
import { type FileId, type Node, type Nodes, StaleNode } from "./nodes.ts";
import { ENTRY_BYTES, type Reply, type Request, splitDevice } from "./protocol.ts";

const RENAME_NOREPLACE = 1;
const O_EXCL = 0o200;
const DIRENT_BYTES = 24;

export class NameOperations {
  readonly #nodes: Nodes;
  readonly #cache: KernelCache;
  readonly #data: DataOperations;
  readonly #listings = new Map<number, Listing>();
  #lastHandle = 0;
  #changes = 0;

  constructor(cache: KernelCache, data: DataOperations) {
    this.#nodes = cache.nodes;
    this.#cache = cache;
    this.#data = data;
  }

  get #fs(): FileSystem {
    return this.#nodes.fs;
  }

  /** Grows whenever a listing that is under way may have gone out of date. */
  get #version(): number {
    return this.#changes + this.#nodes.epoch;
  }

  lookup(parent: Node, request: Request, reply: Reply): void {
    const name = request.name();
    const entry = this.#nodes.lookup(parent.ino, name);
    if (entry && entry.type !== "whiteout") {
      this.#introduce(parent, name, this.#fs.stat(entry.ino), reply);
    } else {
      reply.entry(0, this.#cache.noteName(parent, name, undefined));
    }
  }

  mknod(parent: Node, request: Request, reply: Reply): void {
    const mode = request.u32();
    const type = typeOfMode(mode) ?? "file";
    const numbers = splitDevice(request.u32());
    const device = type === "block" || type === "character" ? numbers : {};
    this.#make(parent, request.skip(8).name(), { type, mode, ...device }, request, reply);
  }

  mkdir(parent: Node, request: Request, reply: Reply): void {
    const mode = request.u32();
    this.#make(parent, request.skip(4).name(), { type: "directory", mode }, request, reply);
  }

  symlink(parent: Node, request: Request, reply: Reply): void {
    const name = request.name();
    const inode = { type: "symlink", mode: 0o777, target: request.name() } as const;
    this.#make(parent, name, inode, request, reply);
  }

  create(parent: Node, request: Request, reply: Reply): void {
    const [flags, mode] = [request.u32(), request.u32()];
    const name = request.skip(8).name();
    try {
      const node = this.#make(parent, name, { type: "file", mode }, request, reply);
      this.#data.opened(node, flags, reply);
    } catch (error) {
      // Another mount has just made the file. The kernel looks again, and checks its permissions.
      throw hasCode(error, "EEXIST") && !(flags & O_EXCL) ? new StaleNode() : error;
    }
  }

  link(parent: Node, request: Request, reply: Reply): void {
    const { ino } = this.#nodes.get(request.i64());
    const name = request.name();
    new Access(this.#fs).link(ino, parent.ino, name);
    this.#introduce(parent, name, this.#fs.stat(ino), reply);
  }

  remove(parent: Node, request: Request, how: "unlink" | "rmdir"): void {
    const name = request.name();
    this.#changes++;
    const victim = how === "unlink" ? this.#sharedVictim(parent, name) : undefined;
    new Access(this.#fs)[how](parent.ino, name);
    if (how === "rmdir") this.#cache.group.links.add(parent, -1);
    this.#letGo(victim);
    this.#cache.noteName(parent, name, undefined);
  }

  rename(parent: Node, request: Request, hasFlags: boolean): void {
    const newParent = this.#nodes.get(request.i64());
    const flags = hasFlags ? request.i64() : 0;
    const [name, newName] = [request.name(), request.name()];
    const fs = this.#fs;
    if (flags & ~RENAME_NOREPLACE) throw new FsError("EINVAL");
    const [moved, replaced] = [
      lookupStored(fs, parent.ino, name),
      lookupStored(fs, newParent.ino, newName),
    ];
    if (flags && replaced) throw new FsError("EEXIST");
    this.#changes++;
    const victim = this.#sharedVictim(newParent, newName);
    new Access(fs).rename(parent.ino, name, newParent.ino, newName);
    if (moved?.type === "directory" && moved.ino !== replaced?.ino) {
      this.#cache.group.links.add(parent, -1);
      if (!replaced) this.#cache.group.links.add(newParent, 1);
    }
    this.#letGo(victim);
    this.#cache.noteName(parent, name, undefined);
    this.#cache.noteName(newParent, newName, moved?.ino);
  }

  openDirectory(directory: Node, reply: Reply): void {
    directory.opens++;
    this.#listings.set(++this.#lastHandle, new Listing());
    reply.i64(this.#lastHandle).i64(0);
  }

  closeDirectory(request: Request): void {
    this.#listings.delete(request.i64());
  }

  readDirectory(directory: Node, request: Request, reply: Reply, withAttributes: boolean): void {
    const listing = this.#listings.get(request.i64());
    if (!listing) throw new FsError("EBADF");
    const start = request.i64();
    const capacity = request.u32();
    reply.room(capacity);
    listing.seek(this.#nodes.top, directory.ino, start, this.#version);
    try {
      for (let position = start, entry; (entry = listing.at(position++));) {
        const name = encodeName(entry.name);
        const padding = -name.length & 7;
        const bytes = (withAttributes ? ENTRY_BYTES : 0) + DIRENT_BYTES + name.length + padding;
        if (reply.bodyBytes + bytes > capacity) break;
        // The kernel would refuse the whole answer for one name that damage has left unusable.
        if (position > 2 && !isPlainName(entry.name)) continue;
        if (withAttributes) {
          const stat = position > 2 ? this.#statListed(directory, entry, listing) : undefined;
          if (stat) this.#introduce(directory, entry.name, stat, reply);
          else reply.zeros(ENTRY_BYTES);
        }
        reply.i64(entry.ino).i64(position).u32(name.length).u32(TYPE_BITS[entry.type] >> 12)
          .data(name).zeros(padding);
      }
    } catch (error) {
      // What came before the damage is delivered, and the next request meets the error.
      if (reply.bodyBytes === 0) throw error;
    }
  }

  /** Undefined if the name has moved on since it was listed, or its inode is damaged. */
  #statListed(directory: Node, { name, ino }: DirectoryEntry, of: Listing): InodeStat | undefined {
    try {
      const isUnchanged = of.startedAt === this.#version && !this.#fs.readOnly &&
        !this.#cache.isShared(directory);
      const isCurrent = isUnchanged || this.#fs.lookup(directory.ino, name)?.ino === ino;
      return isCurrent ? this.#fs.stat(ino) : undefined;
    } catch (error) {
      if (error instanceof FsError) return undefined;
      throw error;
    }
  }

  /** The file that a name is about to be taken from, if another mount may know it. */
  #sharedVictim(parent: Node, name: string): FileId | undefined {
    if (this.#cache.group.caches.size === 1) return undefined;
    const entry = lookupStored(this.#fs, parent.ino, name);
    return entry && entry.type !== "directory" ? this.#nodes.fileIdOf(entry.ino) : undefined;
  }

  /** A deleted file keeps its space for as long as any mount's kernel remembers a name for it. */
  #letGo(fileId: FileId | undefined): void {
    for (
      const { cache, node } of fileId ? this.#cache.group.aliasesOf(this.#cache, { fileId }) : []
    ) {
      cache.dropNameIfUntrue({ ...node.origin!, ino: node.ino });
    }
  }

  #make(
    parent: Node,
    name: string,
    inode: NewInode & { mode: number },
    { uid, gid }: Request,
    reply: Reply,
  ): Node {
    inode.mode &= 0o7777;
    inode.uid = uid;
    const ino = new Access(this.#fs, { uid: 0, gid }).create(parent.ino, name, inode);
    if (inode.type === "directory") this.#cache.group.links.add(parent, 1);
    return this.#introduce(parent, name, this.#fs.stat(ino), reply);
  }

  #introduce(parent: Node, name: string, stat: InodeStat, reply: Reply): Node {
    const node = this.#nodes.refer(parent, name, stat);
    const cache = this.#cache;
    reply.entry(node.id, cache.noteName(parent, name, stat.ino), cache.show(node, stat));
    return node;
  }
}
