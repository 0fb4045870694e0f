/** What both formats offer, by inode number. Names are strings as `names.ts` describes them. */
import type { Extent } from "../device/device.ts";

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
  uid: number;
  gid: number;
  /** A sum of `FileFlag` values. */
  flags: number;
  atimeUs: number;
  mtimeUs: number;
  ctimeUs: number;
  birthtimeUs: number;
}

export interface InodeStat extends Attributes {
  ino: number;
  type: FileType;
  nlink: number;
  size: number;
  /** The bytes that the file's blocks take on the medium. */
  allocated: number;
  /** A device node's numbers; otherwise 0. */
  major: number;
  minor: number;
  /** A directory's `..`. For any other file, a directory that once held it. */
  parent: number;
}

export interface NewInode extends Partial<Attributes> {
  type: FileType;
  /** A regular file starts as a hole of this size. */
  size?: number;
  /** Where a symlink points. */
  target?: string;
  major?: number;
  minor?: number;
}

export interface DirectoryEntry {
  name: string;
  ino: number;
  type: FileType;
}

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
  readonly readOnly: boolean;
  /** The time, in microseconds, that a change made now is stamped with. */
  now(): number;

  stat(ino: number): InodeStat;
  lookup(directory: number, name: string): DirectoryEntry | undefined;
  /** The entries, in no useful order. The directory may change during the iteration. */
  readdir(directory: number): Iterable<DirectoryEntry>;
  /** Returns the number of bytes read, which is short only at the end of the file. */
  read(ino: number, offset: number, into: Uint8Array): number;
  /** The parts of a file that are not holes, in order. */
  extents(ino: number): Extent[];
  readlink(ino: number): string;

  /** Returns the new inode's number. */
  create(directory: number, name: string, inode: NewInode): number;
  link(ino: number, directory: number, name: string): void;
  unlink(directory: number, name: string): void;
  rmdir(directory: number, name: string): void;
  rename(directory: number, name: string, newDirectory: number, newName: string): void;
  write(ino: number, offset: number, bytes: Uint8Array): void;
  truncate(ino: number, size: number): void;
  /** Also stamps `ctimeUs`, unless that is among the changes. */
  setAttributes(ino: number, changes: Partial<Attributes>): void;

  /** Keeps an inode usable after its last link is gone, until as many calls of `release`. */
  retain(ino: number): void;
  release(ino: number): void;

  statfs(): SpaceUsage;
  commit(): void;
  /** Makes one file durable, with its name. It may commit, and so make all the others durable too. */
  fsync(ino: number): void;

  /**
   * The inodes that may differ between this PFS and `other`, found without reading what the two
   * share. Undefined if they are not in the same volume.
   */
  changedInodes(other: FileSystem): Set<number> | undefined;
}
