import { during, FsError, hasCode } from "../fs/errors.ts";
import type { Attributes, DirectoryEntry, FileSystem, NewInode } from "../fs/filesystem.ts";
import { joinPath, splitPath } from "../fs/names.ts";
import type { TreeEntry, TreeEvent, TreeSink } from "./events.ts";
import { refuseSpecialNames } from "./special_names.ts";

export interface ImageSinkOptions {
  /** The attributes of the parents that a stream leaves out. The mode defaults to 0755. */
  implied?: Partial<Attributes>;
  /** Let a file replace a directory and all that is in it. Default: only an empty directory. */
  replaceTrees?: boolean;
  beforeRemoval?: () => void;
}

/** An inode that is being filled, and the times to put back when that is done. */
interface OpenInode {
  path: string;
  ino: number;
  mtimeUs: number | undefined;
  ctimeUs: number | undefined;
}

/**
 * Writes a tree into a file system. Directories merge with those already there, and anything else
 * replaces what has its name. Symlinks are never followed, so nothing lands outside the top.
 */
export class ImageSink implements TreeSink {
  readonly #fs: FileSystem;
  readonly #directory: number;
  readonly #name: string | undefined;
  readonly #options: ImageSinkOptions;
  /** The directories from the top down to the last entry. Sorted input enters each only once. */
  readonly #open: OpenInode[] = [];
  #file: OpenInode | undefined;

  /** The entry "" is `directory` itself or, given a `name`, is made under that name in it. */
  constructor(fs: FileSystem, directory: number, name?: string, options: ImageSinkOptions = {}) {
    this.#fs = fs;
    this.#directory = directory;
    this.#name = name;
    this.#options = options;
  }

  accept(event: TreeEvent): void {
    try {
      if (event.kind === "entry") this.#add(event);
      else if (this.#file) this.#fs.write(this.#file.ino, event.offset, event.bytes);
      else throw new FsError("EINVAL", "data came without a file to hold it");
    } catch (error) {
      const [call, path] = event.kind === "entry"
        ? ["create", event.path]
        : ["write", this.#file?.path ?? ""];
      throw during(error, call, joinPath(this.#name ?? "", path) || ".");
    }
  }

  finish(): void {
    this.#closeFile();
    this.#leaveAll();
  }

  #add(entry: TreeEntry): void {
    this.#closeFile();
    const { path, type, attributes, size, target, major, minor } = entry;
    refuseSpecialNames(this.#fs, path);
    refuseSpecialNames(this.#fs, entry.linkTo ?? "");
    let directory = this.#directory;
    let name = this.#name;
    if (path === "") this.#leaveAll();
    else {
      const [parent, last] = splitPath(path);
      directory = this.#enter(parent);
      name = last;
    }
    let ino = directory;
    if (name === undefined) {
      if (type !== "directory") throw new FsError("ENOTDIR", "the top must be a directory");
      this.#fs.setAttributes(ino, attributes);
    } else if (entry.linkTo !== undefined) return this.#link(entry, entry.linkTo, directory, name);
    else ino = this.#create(directory, name, { type, size, target, major, minor, ...attributes });
    const open = { path, ino, mtimeUs: attributes.mtimeUs, ctimeUs: attributes.ctimeUs };
    if (type === "directory") this.#open.push(open);
    else if (type === "file" && size > 0) this.#file = open;
  }

  #create(directory: number, name: string, inode: NewInode): number {
    try {
      return this.#fs.create(directory, name, inode);
    } catch (error) {
      if (!hasCode(error, "EEXIST")) throw error;
    }
    const existing = this.#fs.lookup(directory, name)!;
    if (existing.type === "directory" && inode.type === "directory") {
      this.#fs.setAttributes(existing.ino, inode);
      return existing.ino;
    }
    this.#remove(directory, existing);
    return this.#fs.create(directory, name, inode);
  }

  #link(entry: TreeEntry, linkTo: string, directory: number, name: string): void {
    const ino = this.#find(linkTo);
    const existing = this.#fs.lookup(directory, name);
    // tar stores a file that it is given twice as a link to itself.
    if (existing?.ino === ino) return;
    if (existing) this.#remove(directory, existing);
    const { ctimeUs } = this.#fs.stat(ino);
    this.#fs.link(ino, directory, name);
    if (entry.attributes.ctimeUs !== undefined) this.#fs.setAttributes(ino, { ctimeUs });
  }

  #find(path: string): number {
    let found: Omit<DirectoryEntry, "name"> | undefined = {
      ino: this.#open[0]?.ino ?? this.#directory,
      type: "directory",
    };
    for (const name of path.split("/")) {
      found = found?.type === "directory" ? this.#fs.lookup(found.ino, name) : undefined;
    }
    if (found && found.type !== "directory") return found.ino;
    throw new FsError("ENOENT", `hard link to '${path}', which is not an earlier file`);
  }

  #remove(directory: number, victim: DirectoryEntry): void {
    this.#options.beforeRemoval?.();
    const doomed = [{ directory, ...victim }];
    // Parents are listed before their children, and so removed after them.
    for (const { ino, type } of doomed) {
      if (type !== "directory" || !this.#options.replaceTrees) continue;
      for (const child of this.#fs.readdir(ino)) doomed.push({ directory: ino, ...child });
    }
    for (const { directory, name, type } of doomed.reverse()) {
      if (type === "directory") this.#fs.rmdir(directory, name);
      else this.#fs.unlink(directory, name);
    }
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
    const ino = name === undefined ? directory : this.#fs.lookup(directory, name)?.ino ??
      this.#fs.create(directory, name, {
        type: "directory",
        mode: 0o755,
        ...this.#options.implied,
      });
    const { type, mtimeUs, ctimeUs } = this.#fs.stat(ino);
    if (type !== "directory") {
      throw new FsError("ENOTDIR", `'${path || name}' is a ${type}, not a directory`);
    }
    this.#open.push({ path, ino, mtimeUs, ctimeUs });
  }

  #closeFile(): void {
    if (this.#file) this.#restoreTimes(this.#file);
    this.#file = undefined;
  }

  #leaveAll(): void {
    while (this.#open.length > 0) this.#restoreTimes(this.#open.pop()!);
  }

  #restoreTimes({ ino, mtimeUs, ctimeUs }: OpenInode): void {
    if (mtimeUs !== undefined || ctimeUs !== undefined) {
      this.#fs.setAttributes(ino, { mtimeUs, ctimeUs });
    }
  }
}
