/** Resolves paths as Linux does. An absolute symlink starts again at the file system's root. */
import { FsError } from "./errors.ts";
import type { DirectoryEntry, FileSystem } from "./filesystem.ts";
import { encodeName, isPlainName, MAX_NAME_BYTES } from "./names.ts";

export const MAX_SYMLINKS = 40;
const MAX_PATH_BYTES = 4095;

export interface ResolveOptions {
  /** Follow a symlink in the last component. Default: true. */
  follow?: boolean;
  /** The directory that a relative path starts from. Default: the root. */
  cwd?: number;
  /** Called before each step out of a directory; it throws to refuse the step. */
  search?: (directory: number) => void;
}

/** The last component of a path, and the directory that it is looked up in. */
export interface Parent {
  directory: number;
  /** As written, so it may be `.` or `..`. It is empty if the path is only slashes. */
  name: string;
  /** Whether a slash follows the name, which makes it valid only for a directory. */
  slash: boolean;
}

/** Where a path leads, whether or not anything is there. */
export interface Resolved extends Parent {
  entry: DirectoryEntry | undefined;
}

/** The file that a path names. Throws ENOENT if there is none. */
export function resolvePath(
  fs: FileSystem,
  path: string,
  options: ResolveOptions = {},
): DirectoryEntry {
  const entry = findPath(fs, path, options);
  if (!entry) throw new FsError("ENOENT");
  return entry;
}

/** Like `resolvePath`, but a missing last component gives undefined. */
export function findPath(
  fs: FileSystem,
  path: string,
  options: ResolveOptions = {},
): DirectoryEntry | undefined {
  const walk = new Walk(fs, options);
  const { entry, slash } = walk.finish(walk.start(path), options.follow ?? true, false);
  if (slash && entry && entry.type !== "directory") throw new FsError("ENOTDIR");
  return entry;
}

/** Resolves all of a path but its last component, which need not exist. */
export function resolveParent(fs: FileSystem, path: string, options: ResolveOptions = {}): Parent {
  return new Walk(fs, options).start(path);
}

/** Where opening a path with O_CREAT finds or makes its file: a dangling symlink is followed. */
export function resolveForCreate(
  fs: FileSystem,
  path: string,
  options: ResolveOptions = {},
): Resolved {
  const walk = new Walk(fs, options);
  return walk.finish(walk.start(path), options.follow ?? true, true);
}

/** The absolute path of a file, without symlinks, `.` or `..`. */
export function realPath(fs: FileSystem, path: string, search?: ResolveOptions["search"]): string {
  const trail: string[] = [];
  const walk = new Walk(fs, { search }, trail);
  const { entry, name, slash } = walk.finish(walk.start(path), true, false);
  if (!entry) throw new FsError("ENOENT");
  if (slash && entry.type !== "directory") throw new FsError("ENOTDIR");
  advance(trail, name);
  return `/${trail.join("/")}`;
}

/** Makes a path absolute and removes `.` and `..` from its text, without regard to symlinks. */
export function normalizePath(path: string): string {
  const trail: string[] = [];
  for (const name of path.split("/")) advance(trail, name);
  return `/${trail.join("/")}`;
}

/** Looks up one component of a path, which may be empty, `.` or `..`. */
export function lookupName(
  fs: FileSystem,
  directory: number,
  name: string,
): DirectoryEntry | undefined {
  if (name === "" || name === ".") return { name, ino: directory, type: "directory" };
  if (name === "..") {
    const ino = directory === fs.root ? directory : fs.stat(directory).parent;
    return { name, ino, type: "directory" };
  }
  checkLength(name, MAX_NAME_BYTES);
  return fs.lookup(directory, name);
}

/** One resolution. All the symlinks on its way count against one limit. */
class Walk {
  readonly #fs: FileSystem;
  readonly #options: ResolveOptions;
  /** If wanted, the names that lead from the root to the directory reached so far. */
  readonly #trail: string[] | undefined;
  #symlinks = 0;

  constructor(fs: FileSystem, options: ResolveOptions, trail?: string[]) {
    this.#fs = fs;
    this.#options = options;
    this.#trail = trail;
  }

  start(path: string): Parent {
    checkLength(path, MAX_PATH_BYTES);
    return this.#descend(this.#options.cwd ?? this.#fs.root, path);
  }

  /** Looks up the last component. A slash after a symlink follows it even without `follow`. */
  finish({ directory, name, slash }: Parent, follow: boolean, creating: boolean): Resolved {
    for (;;) {
      if (creating && slash && isPlainName(name)) throw new FsError("EISDIR");
      const entry = lookupName(this.#fs, directory, name);
      if (entry?.type !== "symlink" || !(follow || slash)) return { directory, name, slash, entry };
      if (++this.#symlinks > MAX_SYMLINKS) throw new FsError("ELOOP");
      const next = this.#descend(directory, this.#fs.readlink(entry.ino));
      ({ directory, name } = next);
      slash ||= next.slash;
    }
  }

  #descend(directory: number, path: string): Parent {
    if (path === "") throw new FsError("ENOENT");
    let at = skipSlashes(path, 0);
    if (at > 0) {
      directory = this.#fs.root;
      this.#trail?.splice(0);
    }
    if (at === path.length) return { directory, name: "", slash: true };
    for (;;) {
      this.#options.search?.(directory);
      const end = path.indexOf("/", at);
      if (end < 0) return { directory, name: path.slice(at), slash: false };
      const parent = { directory, name: path.slice(at, end), slash: true };
      at = skipSlashes(path, end);
      if (at === path.length) return parent;
      const { entry, name } = this.finish(parent, true, false);
      if (entry?.type !== "directory") throw new FsError(entry ? "ENOTDIR" : "ENOENT");
      if (this.#trail) advance(this.#trail, name);
      directory = entry.ino;
    }
  }
}

function advance(trail: string[], name: string): void {
  if (name === "..") trail.pop();
  else if (name !== "" && name !== ".") trail.push(name);
}

function skipSlashes(path: string, at: number): number {
  while (at < path.length && path[at] === "/") at++;
  return at;
}

function checkLength(text: string, maxBytes: number): void {
  if (text.length * 3 > maxBytes && encodeName(text).length > maxBytes) {
    throw new FsError("ENAMETOOLONG");
  }
}
