/**
 * The interface that both formats implement, by inode number. One `FileSystem` is one PFS (pseudo
 * file system): one of the separate trees in a volume. Names are strings as `names.ts` describes.
 */
import type { Extent } from "../device/device.ts";

/** The types of file. "character" and "block" are device nodes. */
export type FileType =
  | "file"
  | "directory"
  | "symlink"
  | "fifo"
  | "socket"
  | "character"
  | "block"
  | "whiteout";

/** The S_IFMT bits of each type. */
export const TYPE_BITS: Readonly<Record<FileType, number>> = {
  fifo: 0o010000,
  character: 0o020000,
  directory: 0o040000,
  block: 0o060000,
  file: 0o100000,
  symlink: 0o120000,
  socket: 0o140000,
  whiteout: 0o160000,
};

export function typeOfMode(mode: number): FileType | undefined {
  return (Object.keys(TYPE_BITS) as FileType[]).find((t) => TYPE_BITS[t] === (mode & 0o170000));
}

/** What can be set on any file. Times are microseconds since 1970. */
export interface Attributes {
  /** Permissions with the set-id and sticky bits, and without the type. */
  mode: number;
  /** The owner's user id. */
  uid: number;
  /** The group id. */
  gid: number;
  /** A sum of `FileFlag` values. */
  flags: number;
  /** The time of the last access. */
  atimeUs: number;
  /** The time of the last change to the contents. */
  mtimeUs: number;
  /** The time of the last change to the inode. */
  ctimeUs: number;
  /** The time of creation. */
  birthtimeUs: number;
}

/** All that is known of an inode. */
export interface InodeStat extends Attributes {
  /** The inode number. */
  ino: number;
  /** The type of file. */
  type: FileType;
  /** The number of names that it has. */
  nlink: number;
  /** The size in bytes, holes included. */
  size: number;
  /** The bytes that the file's blocks take on the medium. */
  allocated: number;
  /** A device node's major number; otherwise 0. */
  major: number;
  /** A device node's minor number; otherwise 0. */
  minor: number;
  /** A directory's `..`. For any other file, a directory that once held it. */
  parent: number;
}

/** What `FileSystem.create` makes. Attributes that are left out get defaults. */
export interface NewInode extends Partial<Attributes> {
  /** The type of file. */
  type: FileType;
  /** A regular file starts as a hole of this size. */
  size?: number;
  /** Where a symlink points. */
  target?: string;
  /** A device node's major number. */
  major?: number;
  /** A device node's minor number. */
  minor?: number;
}

/** One name in a directory. */
export interface DirectoryEntry {
  /** The name, without any path. */
  name: string;
  /** The number of the inode that it names. */
  ino: number;
  /** That inode's type. */
  type: FileType;
}

/** How full a file system is, in bytes. */
export interface SpaceUsage {
  /** The bytes that blocks can occupy. */
  total: number;
  /** Not allocated. Deleted data counts as allocated until a cleanup. */
  free: number;
  /** What new files can take: `free`, less the reserve that lets a full file system delete. */
  available: number;
  /** The number of inodes. */
  files: number;
}

/**
 * One PFS. Changes are visible at once and durable after `commit`. A failed call changes nothing,
 * except that a failed `write` may have stored a first part of its bytes. Permissions and flags are
 * stored here and enforced above, by `Access`.
 */
export interface FileSystem {
  /** The PFS's name. */
  readonly name: string;
  /** The inode number of the root directory. */
  readonly root: number;
  /** Whether changes are refused, with EROFS. */
  readonly readOnly: boolean;
  /** The time, in microseconds, that a change made now is stamped with. */
  now(): number;

  /** An inode's attributes. Throws ENOENT if there is no such inode. */
  stat(ino: number): InodeStat;
  /** The entry with that name, or undefined if the directory has none. */
  lookup(directory: number, name: string): DirectoryEntry | undefined;
  /** The entries, in no useful order. The directory may change during the iteration. */
  readdir(directory: number): Iterable<DirectoryEntry>;
  /** Returns the number of bytes read, which is short only at the end of the file. */
  read(ino: number, offset: number, into: Uint8Array): number;
  /** The parts of a file that are not holes, in order. */
  extents(ino: number): Extent[];
  /** Where a symlink points. */
  readlink(ino: number): string;

  /** Makes a file of any type, and returns its inode number. */
  create(directory: number, name: string, inode: NewInode): number;
  /** Gives a file another name. A directory cannot have one. */
  link(ino: number, directory: number, name: string): void;
  /** Removes a name of anything but a directory. */
  unlink(directory: number, name: string): void;
  /** Removes an empty directory. */
  rmdir(directory: number, name: string): void;
  /** Moves an entry, in place of whatever has the new name, as rename(2) does. */
  rename(directory: number, name: string, newDirectory: number, newName: string): void;
  /** Writes all of `bytes`, and extends the file if need be. */
  write(ino: number, offset: number, bytes: Uint8Array): void;
  /** Cuts a file short, or extends it with a hole. */
  truncate(ino: number, size: number): void;
  /** Also stamps `ctimeUs`, unless that is among the changes. */
  setAttributes(ino: number, changes: Partial<Attributes>): void;

  /** Keeps an inode usable after its last link is gone, until as many calls of `release`. */
  retain(ino: number): void;
  /** Undoes one `retain`. */
  release(ino: number): void;

  /** The space that is used and free. */
  statfs(): SpaceUsage;
  /** Makes every change so far durable, as one atomic step. */
  commit(): void;
  /** Makes one file durable, with its name. It may commit, and so make all the others durable too. */
  fsync(ino: number): void;

  /**
   * The inodes that may differ between this PFS and `other`, found without reading what the two
   * share. Undefined if they are not in the same volume.
   */
  changedInodes(other: FileSystem): Set<number> | undefined;
}
