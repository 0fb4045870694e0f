/**
 * The changes of `FileSystem`, made only if they are allowed. File flags bind everyone, as on BSD.
 * Permissions bind a user other than root. Where several errors apply, Linux's is thrown.
 */
import { isWithin } from "./ancestry.ts";
import { statIfPresent } from "./damage.ts";
import { FsError } from "./errors.ts";
import type { FileSystem, InodeStat, NewInode } from "./filesystem.ts";
import { APPEND_ONLY, IMMUTABLE, SYSTEM_FLAGS, UNDELETABLE } from "./flags.ts";

export const READ = 4;
export const WRITE = 2;
export const EXECUTE = 1;

const SET_UID = 0o4000;
const SET_GID = 0o2000;
const STICKY = 0o1000;
const GROUP_EXECUTE = 0o010;
const FROZEN = IMMUTABLE | APPEND_ONLY;
const PINNED = FROZEN | UNDELETABLE;

export interface Credentials {
  uid: number;
  gid: number;
  /** Supplementary groups. */
  groups?: readonly number[];
}

export class Access {
  readonly #fs: FileSystem;
  readonly #user: Credentials;
  readonly #superuser: boolean;
  /** For `ResolveOptions`. Root may search any directory, and so has none. */
  readonly search: ((directory: number) => void) | undefined;

  constructor(fs: FileSystem, user: Credentials = { uid: 0, gid: 0 }) {
    this.#fs = fs;
    this.#user = user;
    this.#superuser = user.uid === 0;
    this.search = this.#superuser ? undefined : (directory) => this.check(directory, EXECUTE);
  }

  /** Throws unless the user has every permission in `wanted`, a sum of READ, WRITE and EXECUTE. */
  check(ino: number, wanted: number): void {
    if (!this.#superuser || wanted & ~READ) this.#permit(this.#fs.stat(ino), wanted);
  }

  /** Like `check`, for opening a file: an append-only one opens for writing only to `append`. */
  checkOpen(ino: number, wanted: number, append: boolean): void {
    if (!(wanted & WRITE)) return this.check(ino, wanted);
    const file = this.#fs.stat(ino);
    this.#permit(file, wanted);
    if (file.flags & APPEND_ONLY && !append) throw new FsError("EPERM");
  }

  /** The new file is the user's, and in the user's group unless the directory is set-gid. */
  create(directory: number, name: string, inode: NewInode & { mode: number }): number {
    const parent = this.#permitAdding(directory, name);
    if (!this.#superuser && (inode.type === "block" || inode.type === "character")) {
      throw new FsError("EPERM");
    }
    let { mode } = inode;
    let { gid } = this.#user;
    if (parent.mode & SET_GID) {
      gid = parent.gid;
      if (inode.type === "directory") mode |= SET_GID;
      else if (mode & GROUP_EXECUTE && !this.#mayUseGroup(gid)) mode &= ~SET_GID;
    }
    return this.#fs.create(directory, name, { uid: this.#user.uid, gid, ...inode, mode });
  }

  link(ino: number, directory: number, name: string): void {
    this.#permitAdding(directory, name);
    if (this.#fs.stat(ino).flags & FROZEN) throw new FsError("EPERM");
    this.#fs.link(ino, directory, name);
  }

  unlink(directory: number, name: string): void {
    this.#permitRemoving(directory, statIfPresent(this.#fs, this.#inoOf(directory, name)));
    this.#fs.unlink(directory, name);
  }

  rmdir(directory: number, name: string): void {
    this.#permitRemoving(directory, statIfPresent(this.#fs, this.#inoOf(directory, name)));
    this.#fs.rmdir(directory, name);
  }

  rename(directory: number, name: string, newDirectory: number, newName: string): void {
    const fs = this.#fs;
    const moved = fs.stat(this.#inoOf(directory, name));
    const victim = fs.lookup(newDirectory, newName);
    if (victim?.ino === moved.ino) return;
    const movesDirectory = moved.type === "directory" && directory !== newDirectory;
    try {
      this.#permitRemoving(directory, moved);
      if (victim) this.#permitRemoving(newDirectory, fs.stat(victim.ino));
      else this.#permitAdding(newDirectory, newName);
      // Moving a directory rewrites its `..`.
      if (movesDirectory && (victim?.type ?? "directory") === "directory") {
        this.#permit(moved, WRITE);
      }
    } catch (refusal) {
      // These two outrank a refusal. Where there is none, the file system finds them itself.
      if (movesDirectory && isWithin(fs, newDirectory, moved.ino)) throw new FsError("EINVAL");
      if (victim?.type === "directory" && isWithin(fs, directory, victim.ino)) {
        throw new FsError("ENOTEMPTY");
      }
      throw refusal;
    }
    fs.rename(directory, name, newDirectory, newName);
  }

  /** Writes to a file that is open for it, at its end if no offset is given. Returns the offset. */
  write(ino: number, offset: number | undefined, bytes: Uint8Array): number {
    const file = this.#fs.stat(ino);
    offset ??= file.size;
    if (file.flags & (offset === file.size ? IMMUTABLE : FROZEN)) throw new FsError("EPERM");
    if (!this.#superuser) this.#dropSetId(file);
    this.#fs.write(ino, offset, bytes);
    return offset;
  }

  /** Sets the size of a file that is open for writing. */
  truncate(ino: number, size: number): void {
    const file = this.#statChangeable(ino);
    if (!this.#superuser) this.#dropSetId(file);
    this.#fs.truncate(ino, size);
  }

  chmod(ino: number, mode: number): void {
    const file = this.#statChangeable(ino);
    this.#requireOwner(file);
    this.#fs.setAttributes(ino, { mode: this.#mayUseGroup(file.gid) ? mode : mode & ~SET_GID });
  }

  /** An id that is undefined stays as it is. */
  chown(ino: number, uid: number | undefined, gid: number | undefined): void {
    const file = this.#statChangeable(ino);
    const mode = file.type === "directory" ? file.mode : this.#withoutSetId(file);
    if (uid !== undefined || gid !== undefined || mode !== file.mode) this.#requireOwner(file);
    const newOwner = uid !== undefined && uid !== file.uid;
    const foreignGroup = gid !== undefined && gid !== file.gid && !this.#mayUseGroup(gid);
    if ((newOwner && !this.#superuser) || foreignGroup) throw new FsError("EPERM");
    this.#fs.setAttributes(ino, { uid, gid, mode });
  }

  /** A time that is undefined stays as it is. */
  utimes(ino: number, atimeUs: number | undefined, mtimeUs: number | undefined): void {
    this.#requireOwner(this.#statChangeable(ino));
    this.#fs.setAttributes(ino, { atimeUs, mtimeUs });
  }

  chflags(ino: number, flags: number): void {
    this.#checkWritable();
    const file = this.#fs.stat(ino);
    this.#requireOwner(file);
    if (!this.#superuser && ((flags ^ file.flags) | (file.flags & PINNED)) & SYSTEM_FLAGS) {
      throw new FsError("EPERM");
    }
    this.#fs.setAttributes(ino, { flags });
  }

  #permit({ type, mode, uid, gid, flags }: InodeStat, wanted: number): void {
    if (wanted & WRITE) {
      this.#checkWritable();
      if (flags & IMMUTABLE) throw new FsError("EPERM");
    }
    const granted = this.#superuser
      ? READ | WRITE | (type === "directory" || mode & 0o111 ? EXECUTE : 0)
      : mode >> (uid === this.#user.uid ? 6 : this.#mayUseGroup(gid) ? 3 : 0);
    if (wanted & ~granted) throw new FsError("EACCES");
  }

  #permitAdding(directory: number, name: string): InodeStat {
    const parent = this.#fs.stat(directory);
    try {
      this.#permit(parent, WRITE | EXECUTE);
    } catch (refusal) {
      throw this.#fs.lookup(directory, name) ? new FsError("EEXIST") : refusal;
    }
    return parent;
  }

  /** An entry that has lost its inode counts as root's, without flags. */
  #permitRemoving(directory: number, victim = { uid: 0, flags: 0 }): void {
    const parent = this.#fs.stat(directory);
    this.#permit(parent, WRITE | EXECUTE);
    if (parent.flags & APPEND_ONLY || victim.flags & PINNED) throw new FsError("EPERM");
    if (parent.mode & STICKY && parent.uid !== this.#user.uid) this.#requireOwner(victim);
  }

  #inoOf(directory: number, name: string): number {
    this.#checkWritable();
    const entry = this.#fs.lookup(directory, name);
    if (!entry) throw new FsError("ENOENT");
    return entry.ino;
  }

  #statChangeable(ino: number): InodeStat {
    this.#checkWritable();
    const file = this.#fs.stat(ino);
    if (file.flags & FROZEN) throw new FsError("EPERM");
    return file;
  }

  #checkWritable(): void {
    if (this.#fs.readOnly) throw new FsError("EROFS");
  }

  #requireOwner({ uid }: { uid: number }): void {
    if (!this.#superuser && uid !== this.#user.uid) throw new FsError("EPERM");
  }

  #mayUseGroup(gid: number): boolean {
    return this.#superuser || gid === this.#user.gid || (this.#user.groups?.includes(gid) ?? false);
  }

  /** A program that changes hands or contents must not keep its privileges. */
  #withoutSetId({ mode, gid }: InodeStat): number {
    return mode & ~SET_UID & ~(mode & GROUP_EXECUTE || !this.#mayUseGroup(gid) ? SET_GID : 0);
  }

  #dropSetId(file: InodeStat): void {
    const mode = this.#withoutSetId(file);
    if (mode !== file.mode) this.#fs.setAttributes(file.ino, { mode });
  }
}
