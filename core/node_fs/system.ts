/** Linux's system calls on one PFS for one user, with errors labelled as libuv labels them. */
import { during, FsError, hasCode } from "../fs/errors.ts";
import type { DirectoryEntry, FileSystem, NewInode } from "../fs/filesystem.ts";
import { compareNames, isPlainName } from "../fs/names.ts";
import { Access, type Credentials, READ, WRITE } from "../fs/access.ts";
import { describeLoss, lossOf, noteUnreadable } from "../tree/losses.ts";
import {
  findPath,
  lookupName,
  type Parent,
  realPath,
  type Resolved,
  resolveForCreate,
  type ResolveOptions,
  resolveParent,
  resolvePath,
} from "../fs/paths.ts";
import { MAX_INT32, toInteger } from "./arguments.ts";
import { constants } from "./constants.ts";
import { accessOf, OpenFile } from "./open_file.ts";

const { O_CREAT, O_EXCL, O_TRUNC, O_APPEND, O_DIRECTORY, O_NOFOLLOW } = constants;

export class System {
  readonly fs: FileSystem;
  readonly access: Access;
  readonly #umask: number;
  readonly #onWarning: ((message: string) => void) | undefined;
  readonly #following: ResolveOptions;
  readonly #notFollowing: ResolveOptions;
  readonly #files = new Map<number, OpenFile>();
  /** Counts down from far above the host's, so one passed to node:fs by mistake harms nothing. */
  #nextFd = MAX_INT32;
  #closed = false;

  constructor(
    fs: FileSystem,
    user: Credentials,
    umask: number,
    onWarning?: (message: string) => void,
  ) {
    this.#onWarning = onWarning;
    this.fs = fs;
    this.access = new Access(fs, user);
    this.#umask = umask;
    this.#following = { follow: true, search: this.access.search };
    this.#notFollowing = { follow: false, search: this.access.search };
  }

  /** Runs `body` as a system call, whose name and paths go on any error. */
  call<T>(syscall: string, body: () => T, path?: string, dest?: string): T {
    try {
      if (this.#closed) throw new FsError("ENODEV", "the file system is unmounted");
      return body();
    } catch (error) {
      throw during(error, syscall, path, dest);
    }
  }

  /** A system call on the inode at a path. */
  onPath<T>(syscall: string, path: string, follow: boolean, body: (ino: number) => T): T {
    return this.call(syscall, () => body(this.resolve(path, follow).ino), path);
  }

  /** A system call on a descriptor. */
  onFile<T>(syscall: string, fd: unknown, body: (file: OpenFile) => T): T {
    const file = this.#files.get(toInteger(fd, "fd", 0, MAX_INT32));
    if (!file) throw new FsError("EBADF").during(syscall);
    return this.call(syscall, () => body(file));
  }

  /** What `stat` or `lstat` would find; undefined in place of ENOENT. */
  find(path: string, follow: boolean): DirectoryEntry | undefined {
    return this.call(follow ? "stat" : "lstat", () => {
      try {
        return findPath(this.fs, path, follow ? this.#following : this.#notFollowing);
      } catch (error) {
        if (hasCode(error, "ENOENT")) return undefined;
        throw error;
      }
    }, path);
  }

  /** What `stat` or `lstat` finds. */
  entry(path: string, follow: boolean): DirectoryEntry {
    return this.call(follow ? "stat" : "lstat", () => this.resolve(path, follow), path);
  }

  /** The file outlives its last link only once it is given to `install`. */
  open(path: string, flags: number, mode = 0o666): OpenFile {
    return this.call("open", () => this.openUnlabelled(path, flags, mode), path);
  }

  /** `open`, as a part of another call. */
  openUnlabelled(path: string, flags: number, mode: number): OpenFile {
    const { fs, access } = this;
    let entry: DirectoryEntry | undefined;
    if (flags & O_CREAT) {
      if (flags & O_DIRECTORY) throw new FsError("EINVAL");
      const options = flags & (O_EXCL | O_NOFOLLOW) ? this.#notFollowing : this.#following;
      const place = resolveForCreate(fs, path, options);
      if (!(entry = place.entry)) {
        const inode = { type: "file", mode: mode & 0o7777 & ~this.#umask } as const;
        const ino = access.create(place.directory, place.name, inode);
        return new OpenFile(fs, access, ino, flags, false);
      }
      if (flags & O_EXCL) throw new FsError("EEXIST");
    }
    const { ino, type } = entry ?? this.resolve(path, !(flags & O_NOFOLLOW));
    const wanted = accessOf(flags) | (flags & O_TRUNC ? WRITE : 0);
    if (flags & O_DIRECTORY && type !== "directory") throw new FsError("ENOTDIR");
    if (type === "symlink") throw new FsError("ELOOP");
    if (type === "directory" && (wanted & WRITE || flags & O_CREAT)) throw new FsError("EISDIR");
    access.checkOpen(ino, wanted, (flags & O_APPEND) !== 0);
    // No driver stands behind a device, a FIFO or a socket.
    if (type !== "file" && type !== "directory") throw new FsError("ENXIO");
    if (flags & O_TRUNC) access.truncate(ino, 0);
    return new OpenFile(fs, access, ino, flags, type === "directory");
  }

  /** Gives an open file a descriptor. */
  install(file: OpenFile): number {
    this.fs.retain(file.ino);
    this.#files.set(this.#nextFd, file);
    return this.#nextFd--;
  }

  close(fd: unknown): void {
    this.onFile("close", fd, ({ ino }) => {
      this.#files.delete(fd as number);
      this.fs.release(ino);
    });
  }

  /** Closes every descriptor and refuses all later calls. */
  shutDown(): void {
    for (const fd of this.#files.keys()) this.close(fd);
    this.#closed = true;
  }

  /** A directory's entries, sorted by name. */
  list(syscall: string, path: string): DirectoryEntry[] {
    return this.call(syscall, () => {
      const { ino, type } = this.resolve(path, true);
      if (type !== "directory") throw new FsError("ENOTDIR");
      this.access.check(ino, READ);
      return [...this.fs.readdir(ino)].sort((a, b) => compareNames(a.name, b.name));
    }, path);
  }

  readlink(path: string): string {
    return this.call("readlink", () => {
      const { ino, type } = this.resolve(path, false);
      if (type !== "symlink") throw new FsError("EINVAL");
      return this.fs.readlink(ino);
    }, path);
  }

  realpath(path: string): string {
    return this.call("realpath", () => realPath(this.fs, path, this.access.search), path);
  }

  /** Makes anything but a symlink. The umask applies. */
  make(path: string, inode: NewInode & { mode: number }): void {
    const { directory, name } = this.#vacancy(path, inode.type === "directory");
    this.access.create(directory, name, { ...inode, mode: inode.mode & ~this.#umask });
  }

  mkdir(path: string, mode = 0o777): void {
    this.call("mkdir", () => this.make(path, { type: "directory", mode: mode & 0o1777 }), path);
  }

  symlink(target: string, path: string): void {
    const body = () => {
      if (target === "") throw new FsError("ENOENT");
      const { directory, name } = this.#vacancy(path, false);
      this.access.create(directory, name, { type: "symlink", mode: 0o777, target });
    };
    this.call("symlink", body, target, path);
    this.warnIfUnreadable({ path, target, attributes: {} });
  }

  /** For a change that has been made: warns if DragonFly will not read it back. */
  warnIfUnreadable(file: Parameters<typeof noteUnreadable>[0]): void {
    noteUnreadable(file, (what, path) => this.#onWarning?.(describeLoss(lossOf(what, path))));
  }

  link(existing: string, path: string): void {
    const body = () => {
      const { ino } = this.resolve(existing, false);
      const { directory, name } = this.#vacancy(path, false);
      this.access.link(ino, directory, name);
    };
    this.call("link", body, existing, path);
  }

  unlink(path: string): void {
    this.call("unlink", () => {
      const { directory, name, slash, entry } = this.#place(this.#parent(path));
      if (!isPlainName(name)) throw new FsError("EISDIR");
      if (slash && entry) throw new FsError(entry.type === "directory" ? "EISDIR" : "ENOTDIR");
      this.access.unlink(directory, name);
    }, path);
  }

  rmdir(path: string): void {
    this.call("rmdir", () => {
      const { directory, name } = this.#place(this.#parent(path));
      if (isPlainName(name)) return this.access.rmdir(directory, name);
      throw new FsError(name === "." ? "EINVAL" : name === ".." ? "ENOTEMPTY" : "EBUSY");
    }, path);
  }

  rename(path: string, newPath: string): void {
    const body = () => {
      const from = this.#parent(path);
      const to = this.#parent(newPath);
      if (!isPlainName(from.name) || !isPlainName(to.name)) throw new FsError("EBUSY");
      const { entry } = this.#place(from);
      if (!entry) throw new FsError("ENOENT");
      this.#place(to);
      if (entry.type !== "directory" && (from.slash || to.slash)) throw new FsError("ENOTDIR");
      this.access.rename(from.directory, from.name, to.directory, to.name);
    };
    this.call("rename", body, path, newPath);
  }

  /** `entry`, as a part of another call. */
  resolve(path: string, follow: boolean): DirectoryEntry {
    return resolvePath(this.fs, path, follow ? this.#following : this.#notFollowing);
  }

  #parent(path: string): Parent {
    return resolveParent(this.fs, path, this.#following);
  }

  /** Looks up the name itself, never what it points to. Throws if it is too long. */
  #place({ directory, name, slash }: Parent): Resolved {
    return { directory, name, slash, entry: lookupName(this.fs, directory, name) };
  }

  #vacancy(path: string, forDirectory: boolean): Resolved {
    const place = this.#place(this.#parent(path));
    if (place.entry) throw new FsError("EEXIST");
    if (place.slash && !forDirectory) throw new FsError("ENOENT");
    return place;
  }
}
