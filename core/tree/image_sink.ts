/**
 * Writes a stream of tree events into a file system, for a build and, through `ImageCopyTarget`,
 * for cp.
 */
import { CorruptionError, during, FsError, hasCode } from "../fs/errors.ts";
import type { Attributes, DirectoryEntry, FileSystem, NewInode } from "../fs/filesystem.ts";
import { joinPath, splitPath } from "../fs/names.ts";
import { removeEntry } from "../fs/removal.ts";
import type { TreeEntry, TreeEvent, TreeSink } from "./events.ts";
import { refuseSpecialNames } from "./special_names.ts";

export interface ImageSinkOptions {
  /** The attributes of the parents that a stream leaves out. The mode defaults to 0755. */
  implied?: Partial<Attributes>;
  /** Let a file replace a directory and all that is in it. Default: only an empty directory. */
  replaceTrees?: boolean;
  /** Called before anything is removed to make way for an entry. */
  beforeRemoval?: () => void;
}

/** An inode that is being filled, and the times to put back when that is done. */
export interface OpenInode {
  path: string;
  ino: number;
  mtimeUs?: number;
  ctimeUs?: number;
}

/**
 * Writes a tree into a file system. Directories merge with those already there, and anything else
 * replaces what has its name. Symlinks are never followed, so nothing lands outside the top.
 */
export class ImageSink implements TreeSink {
  protected readonly fs: FileSystem;
  /** The regular file that chunks go to. */
  protected file: OpenInode | undefined;
  readonly #directory: number;
  readonly #name: string | undefined;
  readonly #options: ImageSinkOptions;
  /** The directories from the top down to the last entry. Sorted input enters each only once. */
  readonly #open: OpenInode[] = [];

  /** The entry "" is `directory` itself or, given a `name`, is made under that name in it. */
  constructor(fs: FileSystem, directory: number, name?: string, options: ImageSinkOptions = {}) {
    this.fs = fs;
    this.#directory = directory;
    this.#name = name;
    this.#options = options;
  }

  accept(event: TreeEvent): void {
    try {
      if (event.kind === "entry") this.#add(event);
      else if (this.file) this.fs.write(this.file.ino, event.offset, event.bytes);
      else throw new FsError("EINVAL", "data came without a file to hold it");
    } catch (error) {
      throw event.kind === "entry"
        ? this.named(error, "create", event.path)
        : this.named(error, "write", this.file?.path ?? "");
    }
  }

  finish(): void {
    this.closeFile();
    this.#leaveAll();
  }

  /** Adds the failed call and the file's path to an error. */
  protected named(error: unknown, call: string, path: string): unknown {
    return during(error, call, joinPath(this.#name ?? "", path) || ".");
  }

  /** Gives an entry its name in a directory, in place of whatever has that name. */
  protected store(entry: TreeEntry, directory: number, name: string): OpenInode {
    const { path, type, attributes, size, target, major, minor, linkTo } = entry;
    const ino = linkTo === undefined
      ? this.#create(directory, name, { type, size, target, major, minor, ...attributes })
      : this.#link(entry, linkTo, directory, name);
    return { path, ino, mtimeUs: attributes.mtimeUs, ctimeUs: attributes.ctimeUs };
  }

  /** Called when all the data of the last entry has come. */
  protected closeFile(): void {
    if (this.file) this.#restoreTimes(this.file);
    this.file = undefined;
  }

  /** The inode at a path of the tree, if there is one. No symlink is followed. */
  protected find(path: string): Omit<DirectoryEntry, "name"> | undefined {
    // The search starts from the innermost open directory that leads there.
    const start = this.#open.findLast((one) => one.path === "" || path.startsWith(`${one.path}/`));
    let found: ReturnType<ImageSink["find"]> = {
      ino: start?.ino ?? this.#directory,
      type: "directory",
    };
    for (const name of path.slice(start?.path ? start.path.length + 1 : 0).split("/")) {
      found = found?.type === "directory" ? this.fs.lookup(found.ino, name) : undefined;
    }
    return found;
  }

  /** The inode that a hard link names. */
  protected linked(path: string): number {
    const found = this.find(path);
    if (found && found.type !== "directory") return found.ino;
    throw new FsError("ENOENT", `hard link to '${path}', which is not an earlier file`);
  }

  #add(entry: TreeEntry): void {
    this.closeFile();
    const { path, type, attributes, size } = entry;
    refuseSpecialNames(this.fs, path);
    refuseSpecialNames(this.fs, entry.linkTo ?? "");
    let directory = this.#directory;
    let name = this.#name;
    if (path === "") this.#leaveAll();
    else {
      const [parent, last] = splitPath(path);
      directory = this.#enter(parent);
      name = last;
    }
    if (name === undefined) {
      if (type !== "directory") throw new FsError("ENOTDIR", "the top must be a directory");
      this.fs.setAttributes(directory, attributes);
      const { mtimeUs, ctimeUs } = attributes;
      return void this.#open.push({ path, ino: directory, mtimeUs, ctimeUs });
    }
    const open = this.store(entry, directory, name);
    if (entry.linkTo !== undefined) return;
    if (type === "directory") this.#open.push(open);
    else if (type === "file" && size > 0) this.file = open;
  }

  #create(directory: number, name: string, inode: NewInode): number {
    try {
      return this.fs.create(directory, name, inode);
    } catch (error) {
      if (!hasCode(error, "EEXIST")) throw error;
    }
    const existing = this.fs.lookup(directory, name);
    if (!existing) throw new CorruptionError("the name is taken, but its entry cannot be found");
    if (existing.type === "directory" && inode.type === "directory") {
      this.fs.setAttributes(existing.ino, inode);
      return existing.ino;
    }
    this.#remove(directory, existing);
    return this.fs.create(directory, name, inode);
  }

  #link(entry: TreeEntry, linkTo: string, directory: number, name: string): number {
    const ino = this.linked(linkTo);
    const existing = this.fs.lookup(directory, name);
    // tar stores a file that it is given twice as a link to itself.
    if (existing?.ino === ino) return ino;
    if (existing) this.#remove(directory, existing);
    const { ctimeUs } = this.fs.stat(ino);
    this.fs.link(ino, directory, name);
    if (entry.attributes.ctimeUs !== undefined) this.fs.setAttributes(ino, { ctimeUs });
    return ino;
  }

  #remove(directory: number, entry: DirectoryEntry): void {
    this.#options.beforeRemoval?.();
    const recursive = this.#options.replaceTrees;
    removeEntry(this.fs, this.fs, { ...entry, directory }, { recursive });
  }

  /** Makes `path` the innermost open directory, and returns its inode number. */
  #enter(path: string): number {
    const open = this.#open;
    if (open.length === 0) this.#descend(this.#directory, this.#name, "");
    for (let top = open.at(-1)!;; top = open.at(-1)!) {
      if (top.path === path) return top.ino;
      const prefix = top.path && `${top.path}/`;
      if (path.startsWith(prefix)) {
        const [name] = path.slice(prefix.length).split("/", 1);
        this.#descend(top.ino, name, prefix + name);
      } else this.#restoreTimes(open.pop()!);
    }
  }

  #descend(directory: number, name: string | undefined, path: string): void {
    const ino = name === undefined ? directory : this.fs.lookup(directory, name)?.ino ??
      this.fs.create(directory, name, {
        type: "directory",
        mode: 0o755,
        ...this.#options.implied,
      });
    const { type, mtimeUs, ctimeUs } = this.fs.stat(ino);
    if (type !== "directory") {
      throw new FsError("ENOTDIR", `'${path || name}' is a ${type}, not a directory`);
    }
    this.#open.push({ path, ino, mtimeUs, ctimeUs });
  }

  #leaveAll(): void {
    for (let last; (last = this.#open.pop());) this.#restoreTimes(last);
  }

  #restoreTimes({ ino, mtimeUs, ctimeUs }: OpenInode): void {
    if (mtimeUs !== undefined || ctimeUs !== undefined) {
      this.fs.setAttributes(ino, { mtimeUs, ctimeUs });
    }
  }
}
