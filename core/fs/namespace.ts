/** Creating, linking, renaming and removing files, for both formats. */
import { isWithin } from "./ancestry.ts";
import { FsError } from "./errors.ts";
import type { Attributes, DirectoryEntry, FileType, InodeStat, NewInode } from "./filesystem.ts";
import { checkName, encodeName } from "./names.ts";

const MAX_TARGET_BYTES = 4095;

/** Whether a change adds to the file system, or belongs with those that a full one still allows. */
export type ChangeKind = "grow" | "shrink";

export interface InodeChanges extends Partial<Attributes> {
  nlink?: number;
  parent?: number;
}

/**
 * POSIX's rules for names, link counts and times, over the records that a format keeps. Each
 * operation reads all that it needs before its first change, so that a failure changes nothing.
 */
export abstract class Namespace {
  abstract readonly root: number;
  readonly #retained = new Map<number, number>();

  abstract now(): number;
  abstract stat(ino: number): InodeStat;
  abstract lookup(directory: number, name: string): DirectoryEntry | undefined;
  abstract readdir(directory: number): Iterable<DirectoryEntry>;
  abstract commit(): void;

  /** Throws unless the file system is writable and has room for one operation. */
  protected abstract begin(kind: ChangeKind): void;
  /** Adds an inode and its first entry. */
  protected abstract addInode(
    directory: number,
    name: string,
    inode: NewInode,
    now: number,
  ): number;
  protected abstract updateInode(ino: number, changes: InodeChanges): void;
  /** Takes an inode out of the stored tree. If `keep`, it stays usable until `forgetInode`. */
  protected abstract removeInode(ino: number, keep: boolean): void;
  protected abstract forgetInode(ino: number): void;
  protected abstract addEntry(directory: number, name: string, ino: number, type: FileType): void;
  protected abstract removeEntry(directory: number, name: string): void;

  create(directory: number, name: string, inode: NewInode): number {
    checkAttributes(inode);
    checkInteger("size", inode.size, 0, Number.MAX_SAFE_INTEGER);
    checkInteger("device number", inode.major, 0, 0xffff_ffff);
    checkInteger("device number", inode.minor, 0, 0xffff_ffff);
    if (inode.type === "symlink") checkTarget(inode.target ?? "");
    this.#checkVacant(directory, name);
    this.begin("grow");
    const now = this.now();
    const ino = this.addInode(directory, name, inode, now);
    this.#touch(directory, now);
    return ino;
  }

  link(ino: number, directory: number, name: string): void {
    this.#checkVacant(directory, name);
    const { type, nlink } = this.stat(ino);
    if (type === "directory") throw new FsError("EPERM");
    if (nlink === 0) throw new FsError("ENOENT");
    this.begin("grow");
    const now = this.now();
    this.addEntry(directory, name, ino, type);
    this.updateInode(ino, { nlink: nlink + 1, ctimeUs: now });
    this.#touch(directory, now);
  }

  unlink(directory: number, name: string): void {
    const victim = this.#statEntry(directory, name);
    if (victim.type === "directory") throw new FsError("EISDIR");
    this.begin("shrink");
    this.#remove(directory, name, victim);
  }

  rmdir(directory: number, name: string): void {
    const victim = this.#statEntry(directory, name);
    this.#checkEmptyDirectory(victim);
    this.begin("shrink");
    this.#remove(directory, name, victim);
  }

  rename(directory: number, name: string, newDirectory: number, newName: string): void {
    const moved = this.#statEntry(directory, name);
    checkName(newName);
    const existing = this.lookup(newDirectory, newName);
    if (existing?.ino === moved.ino) return;
    const movesDirectory = moved.type === "directory" && directory !== newDirectory;
    if (movesDirectory && isWithin(this, newDirectory, moved.ino)) throw new FsError("EINVAL");
    const victim = existing && this.stat(existing.ino);
    if (!victim) this.#checkVacant(newDirectory, newName);
    else if (moved.type === "directory") this.#checkEmptyDirectory(victim);
    else if (victim.type === "directory") {
      throw new FsError(isWithin(this, directory, victim.ino) ? "ENOTEMPTY" : "EISDIR");
    }
    this.begin(victim ? "shrink" : "grow");
    const now = this.now();
    if (victim) this.#remove(newDirectory, newName, victim);
    this.addEntry(newDirectory, newName, moved.ino, moved.type);
    this.removeEntry(directory, name);
    this.updateInode(moved.ino, { parent: newDirectory, ctimeUs: now });
    this.#touch(directory, now);
    this.#touch(newDirectory, now);
  }

  setAttributes(ino: number, changes: Partial<Attributes>): void {
    checkAttributes(changes);
    this.begin("shrink");
    const { mode, uid, gid, flags, atimeUs, mtimeUs, birthtimeUs, ctimeUs = this.now() } = changes;
    this.updateInode(ino, { mode, uid, gid, flags, atimeUs, mtimeUs, birthtimeUs, ctimeUs });
  }

  fsync(_ino: number): void {
    this.commit();
  }

  retain(ino: number): void {
    this.#retained.set(ino, (this.#retained.get(ino) ?? 0) + 1);
  }

  release(ino: number): void {
    const count = this.#retained.get(ino) ?? 0;
    if (count > 1) this.#retained.set(ino, count - 1);
    else if (this.#retained.delete(ino)) this.forgetInode(ino);
  }

  protected isRetained(ino: number): boolean {
    return this.#retained.has(ino);
  }

  #statEntry(directory: number, name: string): InodeStat {
    const entry = this.lookup(directory, name);
    if (!entry) throw new FsError("ENOENT");
    return this.stat(entry.ino);
  }

  #checkVacant(directory: number, name: string): void {
    checkName(name);
    if (this.lookup(directory, name)) throw new FsError("EEXIST");
    if (this.#retained.has(directory) && this.stat(directory).nlink === 0) {
      throw new FsError("ENOENT");
    }
  }

  #checkEmptyDirectory({ ino, type }: InodeStat): void {
    if (type !== "directory") throw new FsError("ENOTDIR");
    for (const _ of this.readdir(ino)) throw new FsError("ENOTEMPTY");
  }

  #remove(directory: number, name: string, { ino, nlink }: InodeStat): void {
    const now = this.now();
    // Even a directory can have a second name, if DragonFly crashed while it was being renamed.
    const links = Math.max(nlink - 1, 0);
    const keep = this.#retained.has(ino);
    this.removeEntry(directory, name);
    if (links > 0 || keep) this.updateInode(ino, { nlink: links, ctimeUs: now });
    if (links === 0) this.removeInode(ino, keep);
    this.#touch(directory, now);
  }

  #touch(directory: number, now: number): void {
    this.updateInode(directory, { mtimeUs: now, ctimeUs: now });
  }
}

/** Throws EINVAL for a value that is given and is no whole number in the range. */
export function checkInteger(
  what: string,
  value: number | undefined,
  min: number,
  max: number,
): void {
  if (value === undefined || (Number.isInteger(value) && value >= min && value <= max)) return;
  throw new FsError("EINVAL", `${what} ${value} is out of range`);
}

function checkAttributes(attributes: Partial<Attributes>): void {
  checkInteger("mode", attributes.mode, 0, 0o7777);
  checkInteger("uid", attributes.uid, 0, 0xffff_ffff);
  checkInteger("gid", attributes.gid, 0, 0xffff_ffff);
  checkInteger("flags", attributes.flags, 0, 0xffff_ffff);
  checkInteger("time", attributes.atimeUs, -(2 ** 62), 2 ** 62);
  checkInteger("time", attributes.mtimeUs, -(2 ** 62), 2 ** 62);
  checkInteger("time", attributes.ctimeUs, -(2 ** 62), 2 ** 62);
  checkInteger("time", attributes.birthtimeUs, -(2 ** 62), 2 ** 62);
}

function checkTarget(target: string): void {
  if (target === "") throw new FsError("ENOENT");
  if (target.includes("\0")) throw new FsError("EINVAL");
  if (encodeName(target).length > MAX_TARGET_BYTES) throw new FsError("ENAMETOOLONG");
}
