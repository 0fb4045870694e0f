/** Reads a host directory or file as a stream of tree events. */
import type { Extent } from "../../core/device/device.ts";
import { FsError } from "../../core/fs/errors.ts";
import { joinPath } from "../../core/fs/names.ts";
import { MiB } from "../../core/base/size.ts";
import {
  alignExtents,
  CHUNK_ALIGN,
  type LossListener,
  type TreeEntry,
  type TreeEvent,
} from "../../core/tree/events.ts";
import { system } from "./host.ts";
import { scanForData } from "./portable_holes.ts";
import { refuseSpecialIn } from "./special_names.ts";
import {
  type HostDirectory,
  type HostFile,
  type HostInode,
  type HostStat,
  readAtLeast,
} from "./system.ts";

const CHUNK_BYTES = MiB;

export type HostIdentity = Pick<HostStat, "dev" | "ino">;

/** A host that has no inode numbers gives 0 for all. */
export function isAmong({ dev, ino }: HostIdentity, files: readonly HostIdentity[]): boolean {
  return ino !== 0n && files.some((file) => file.ino === ino && file.dev === dev);
}

export interface HostTreeOptions {
  onLoss?: LossListener;
  /** Leaves out a file, or a directory with all that it holds. It is not asked about the top. */
  skip?: (stat: HostStat) => boolean;
  /** Whether a symlink at the top stands for what it points at. Default: true. */
  follow?: boolean;
}

/** The tree at a host path, in sorted order. The top may be a file of any type. */
export function readHostTree(path: string, options: HostTreeOptions = {}): Iterable<TreeEvent> {
  return new HostWalk(options).events(path);
}

/** A directory that is being read, and the names still to come, last first. */
interface Level {
  directory: HostDirectory;
  path: string;
  names: string[];
}

class HostWalk {
  readonly #options: HostTreeOptions;
  readonly #levels: Level[] = [];
  /** Asking for a byte beyond a file's end shows that it has not grown, at no further call. */
  readonly #buffer = new Uint8Array(CHUNK_BYTES + 1);
  /** The first name of each file that has several. */
  readonly #firstNames = new Map<string, string>();

  constructor(options: HostTreeOptions) {
    this.#options = options;
  }

  *events(top: string): Generator<TreeEvent> {
    const { cwd, listsXattrs, bytesInNames, timeResolutionUs } = system();
    const { onLoss, skip, follow = true } = this.#options;
    const topStat = cwd.stat(top, follow);
    if (!topStat) throw new FsError("ENOENT").during("stat", top);
    if (!listsXattrs) onLoss?.("any file flags, extended attributes and ACLs", "");
    if (timeResolutionUs > 1) onLoss?.("any times finer than a millisecond", "");
    try {
      yield* this.#visit(cwd, top, "", topStat, follow);
      for (let level; (level = this.#levels.at(-1));) {
        const { directory, names } = level;
        const name = names.pop();
        if (name === undefined) {
          this.#levels.pop()!.directory.close();
          continue;
        }
        const path = joinPath(level.path, name);
        refuseSpecialIn(directory, name);
        const stat = directory.stat(name);
        // A runtime that replaces bytes may list a name that is not there, or one name twice.
        if (!bytesInNames && name.includes("\ufffd") && (!stat || name === names.at(-1))) {
          onLoss?.("files whose names are not UTF-8", path);
        } else if (!stat) throw changed(joinPath(directory.path, name), "vanished");
        else if (!skip?.(stat)) yield* this.#visit(directory, name, path, stat, false);
      }
    } finally {
      for (const { directory } of this.#levels) directory.close();
    }
  }

  *#visit(
    parent: HostDirectory,
    name: string,
    path: string,
    stat: HostStat,
    follow: boolean,
  ): Generator<TreeEvent> {
    const entry = this.#describe(parent, name, path, stat);
    if (entry.linkTo !== undefined) return yield entry;
    if (stat.type === "directory") {
      const directory = parent.openDirectory(name, follow);
      const level: Level = { directory, path, names: [] };
      this.#levels.push(level);
      level.names = directory.list().sort().reverse();
      this.#reportXattrs(directory.inode("."), path);
      return yield entry;
    }
    if (stat.type !== "file") {
      this.#reportXattrs(parent.inode(name), path);
      return yield entry;
    }
    const file = parent.open(name, { plain: !follow });
    try {
      this.#reportXattrs(file, path);
      const { size } = stat;
      const resized = (): FsError => changed(joinPath(parent.path, name), "changed size");
      entry.extents = extentsOf(file, stat);
      // Each check comes before the event that would make the file look complete.
      if (entry.extents.length === 0 && !endsAt(file, size)) throw resized();
      yield entry;
      for (const extent of entry.extents) {
        const end = extent.offset + extent.length;
        for (let offset = extent.offset; offset < end; offset += CHUNK_BYTES) {
          const length = Math.min(CHUNK_BYTES, end - offset);
          const into = this.#buffer.subarray(0, offset + length === size ? length + 1 : length);
          if (readAtLeast(file, into, offset, length) !== length) throw resized();
          const beforeLastHole = offset + length === end && end < size &&
            extent === entry.extents.at(-1);
          if (beforeLastHole && !endsAt(file, size)) throw resized();
          yield { kind: "chunk", offset, bytes: into.subarray(0, length) };
        }
      }
    } finally {
      file.close();
    }
  }

  #describe(parent: HostDirectory, name: string, path: string, stat: HostStat): TreeEntry {
    const { type, mode, uid, gid, flags, atimeUs, mtimeUs, ctimeUs, birthtimeUs } = stat;
    const attributes = { mode, uid, gid, flags, atimeUs, mtimeUs, ctimeUs, birthtimeUs };
    const size = type === "file" ? stat.size : 0;
    const entry: TreeEntry = { kind: "entry", path, type, attributes, size, extents: [] };
    if (type === "symlink") {
      entry.target = parent.readlink(name);
      if (!system().bytesInNames && entry.target.includes("\ufffd")) {
        this.#options.onLoss?.("symlink targets that are not UTF-8", path);
      }
    } else if (type === "character" || type === "block") {
      entry.major = stat.major;
      entry.minor = stat.minor;
    }
    if (type !== "directory" && stat.nlink > 1) {
      const identity = `${stat.dev}:${stat.ino}`;
      const first = this.#firstNames.get(identity);
      if (first === undefined) this.#firstNames.set(identity, path);
      else entry.linkTo = first;
    }
    return entry;
  }

  #reportXattrs(inode: HostInode, path: string): void {
    const { onLoss } = this.#options;
    if (!onLoss) return;
    const names = inode.xattrs();
    if (names.some(isAcl)) onLoss("ACLs", path);
    if (!names.every(isAcl)) onLoss("extended attributes", path);
  }
}

/** Only a file that takes less space than its size is worth asking for its holes. */
function extentsOf(file: HostFile, { size, allocated }: HostStat): Extent[] {
  if (size > CHUNK_ALIGN && allocated < size) {
    return system().findsHoles ? alignExtents(file.extents(size), size) : scanForData(file, size);
  }
  return size > 0 ? [{ offset: 0, length: size }] : [];
}

/** By reading, because the files of /proc have contents and yet a size of 0. */
function endsAt(file: HostFile, size: number): boolean {
  return file.read(new Uint8Array(2), Math.max(size - 1, 0)) === Math.min(size, 1);
}

function isAcl(xattr: string): boolean {
  return xattr.startsWith("system.posix_acl_") || xattr === "system.nfs4_acl";
}

function changed(path: string, how: string): FsError {
  return new FsError("EIO", `the file ${how} while it was being read`).during("read", path);
}
