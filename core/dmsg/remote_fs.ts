/**
 * The files of a PFS on another node, read-only and as of its latest commit. This is what a DUMMY
 * PFS, which stores nothing itself, shows. `pfs_server.ts` is the other side.
 */
import { type Extent, forEachPiece } from "../device/device.ts";
import { FsError } from "../fs/errors.ts";
import {
  type DirectoryEntry,
  type FileSystem,
  type InodeStat,
  type SpaceUsage,
  TYPE_BITS,
} from "../fs/filesystem.ts";
import { PfsType, ROOT_INUM } from "../hammer2/ondisk/layout.ts";
import { isSlave } from "../hammer2/mirror/lineage.ts";
import { severalMasters } from "../hammer2/admin/roles.ts";
import { isPlainName } from "../fs/names.ts";
import { BlockingClient, type Dialer } from "./client.ts";
import { LinkError } from "./errors.ts";
import { Command, MAX_AUX_BYTES, Message, PeerType } from "./layout.ts";
import type { Route } from "./router.ts";

/** How long a call waits for a master that was there before. A mount must not hang for ever. */
const TIMEOUT_MS = 30_000;
const STAT_NUMBERS = [
  ...["ino", "mode", "uid", "gid", "flags", "nlink", "size", "allocated", "major", "minor"],
  ...["parent", "atimeUs", "mtimeUs", "ctimeUs", "birthtimeUs"],
];

// deno-lint-ignore no-explicit-any
type Json = any;

export class RemoteFileSystem implements FileSystem {
  readonly name: string;
  readonly root: number = ROOT_INUM;
  readonly readOnly = true;
  readonly follows = true;
  readonly #clusterId: string;
  readonly #client: BlockingClient;
  #route: Route | undefined;

  /** Connects on first use. */
  constructor(name: string, clusterId: string, dialer: Dialer) {
    this.name = name;
    this.#clusterId = clusterId;
    this.#client = new BlockingClient(dialer);
  }

  now(): number {
    return Date.now() * 1000;
  }

  stat(ino: number): InodeStat {
    const stat = this.#json("stat", ino);
    return expect(stat, hasNumbers(stat, STAT_NUMBERS) && Object.hasOwn(TYPE_BITS, stat.type));
  }

  lookup(directory: number, name: string): DirectoryEntry | undefined {
    const entry = this.#json("lookup", directory, name);
    return entry === null ? undefined : checkedEntry(entry);
  }

  *readdir(directory: number): Generator<DirectoryEntry> {
    for (let from: number[] | undefined = []; from;) {
      const { entries, next }: Json = this.#json("readdir", directory, ...from) ?? {};
      const advances = Array.isArray(next) &&
        (from.length === 0 || next[0] > from[0] || (next[0] === from[0] && next[1] > from[1]));
      expect(entries, Array.isArray(entries) && (!next || (advances && entries.length > 0)));
      yield* entries.map(checkedEntry);
      from = next;
    }
  }

  read(ino: number, offset: number, into: Uint8Array): number {
    let total = 0;
    forEachPiece(0, into.length, MAX_AUX_BYTES, (_index, _within, done, length) => {
      if (total < done) return;
      const bytes = this.#call("read", ino, offset + done, length);
      into.set(expect(bytes, bytes.length <= length), done);
      total += bytes.length;
    });
    return total;
  }

  extents(ino: number): Extent[] {
    const { size } = this.stat(ino);
    const all: Extent[] = [];
    for (let end = 0;;) {
      const batch = this.#json("extents", ino, all.length);
      if (expect(batch, Array.isArray(batch)).length === 0) return all;
      for (const extent of batch) {
        expect(extent, hasNumbers(extent, ["offset", "length"]) && extent.length > 0);
        // The file may have changed between two calls.
        const offset = Math.max(end, extent.offset);
        end = Math.min(size, extent.offset + extent.length);
        if (end <= offset) return all;
        all.push({ offset, length: end - offset });
      }
      if (end === size) return all;
    }
  }

  readlink(ino: number): string {
    const target = this.#json("readlink", ino);
    return expect(target, typeof target === "string");
  }

  statfs(): SpaceUsage {
    const usage = this.#json("statfs", ROOT_INUM);
    return expect(usage, hasNumbers(usage, ["total", "free", "available", "files"]));
  }

  readonly create = refuse;
  readonly link = refuse;
  readonly unlink = refuse;
  readonly rmdir = refuse;
  readonly rename = refuse;
  readonly write = refuse;
  readonly truncate = refuse;
  readonly setAttributes = refuse;
  retain(): void {}
  release(): void {}
  commit(): void {}
  fsync(): void {}

  changedInodes(): undefined {}

  /** Ends the link. A later call makes a new one. */
  close(): void {
    this.#client.close();
  }

  #json(...call: unknown[]): Json {
    const text = new TextDecoder().decode(this.#call(...call));
    try {
      return JSON.parse(text);
    } catch {
      return expect(undefined, false);
    }
  }

  #call(...call: unknown[]): Uint8Array {
    const request = new Message(Command.HM2_CALL, new TextEncoder().encode(JSON.stringify(call)));
    for (const end = performance.now() + TIMEOUT_MS;;) {
      try {
        const route = this.#client.find((routes) => this.#choose(routes));
        if (!route) throw new LinkError(`no node offers the cluster ${this.#clusterId}`);
        this.#route = route;
        return this.#client.ask(route, request, true, TIMEOUT_MS / 1000).answer.aux;
      } catch (error) {
        if (error instanceof LinkError && (!this.#route || performance.now() > end)) {
          // Later calls try once each, and do not wait again.
          this.#route = undefined;
          throw error;
        }
        this.#client.recover(error);
      }
    }
  }

  /**
   * Chooses the master. While that is away a slave is used, since it has the same inode numbers.
   */
  #choose(routes: Route[]): Route | undefined {
    const members = routes.filter(({ span }) =>
      span.peerType === PeerType.HAMMER2 && span.clusterId === this.#clusterId
    );
    const masters = members.filter(({ span }) => span.pfsType === PfsType.MASTER);
    if (masters.some(({ span }) => span.fsId !== masters[0].span.fsId)) {
      throw severalMasters(masters.map(({ span }) => `${span.label} on ${span.host}`));
    }
    return masters[0] ?? members.find(({ span }) => isSlave(span.pfsType) && span.bytes > 0);
  }
}

function refuse(): never {
  throw new FsError("EROFS", "read-only file system: a DUMMY shows its master's files");
}

/** A peer's answers are trusted no more than the bytes on a disk are. */
function expect<T>(value: T, isValid: boolean): T {
  if (isValid) return value;
  throw new FsError("EIO", "the peer's answer makes no sense");
}

function hasNumbers(value: Json, fields: readonly string[]): boolean {
  return fields.every((field) => Number.isInteger(value?.[field]));
}

function checkedEntry(entry: Json): DirectoryEntry {
  const { name, ino, type } = expect(entry, hasNumbers(entry, ["ino"]));
  const isValid = typeof name === "string" && isPlainName(name) && Object.hasOwn(TYPE_BITS, type);
  return expect({ name, ino, type }, isValid);
}
