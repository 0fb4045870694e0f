/**
 * The functions of node:fs that make many system calls: recursive readdir, mkdir and rm, and
 * realpath.
 */
import { FsError, hasCode } from "../fs/errors.ts";
import type { FileType } from "../fs/filesystem.ts";
import { joinPath } from "../fs/names.ts";
import { MAX_SYMLINKS, normalizePath } from "../fs/paths.ts";
import { childrenFirst } from "../fs/removal.ts";
import { refusal } from "./errors.ts";
import type { System } from "./system.ts";

export interface Listed {
  /** The directory that holds the entry, relative to the one listed. */
  within: string;
  name: string;
  type: FileType;
}

/** Breadth first. A symlink is listed and not entered. */
export function listTree(
  system: System,
  syscall: string,
  path: string,
  recursive: boolean,
): Listed[] {
  const listed: Listed[] = [];
  const queue = [""];
  for (const within of queue) {
    for (const { name, type } of system.list(syscall, joinPath(path, within))) {
      listed.push({ within, name, type });
      if (recursive && type === "directory") queue.push(joinPath(within, name));
    }
  }
  return listed;
}

/** `mkdir -p`. Returns the first directory that it made. */
export function makeDirectories(system: System, path: string, mode = 0o777): string | undefined {
  const inode = { type: "directory", mode: mode & 0o1777 } as const;
  let first: string | undefined;
  const ensure = (directory: string, mayLackParent: boolean): void => {
    try {
      system.make(directory, inode);
      first ??= directory;
    } catch (error) {
      const slash = directory.lastIndexOf("/");
      if (hasCode(error, "ENOENT") && mayLackParent && slash > 0) {
        ensure(directory.slice(0, slash), true);
        return ensure(directory, false);
      }
      if (!hasCode(error, "EEXIST")) throw error;
      if (system.resolve(directory, true).type === "directory") return;
      throw directory === path ? error : new FsError("ENOTDIR");
    }
  };
  system.call("mkdir", () => ensure(path, true), path);
  return first;
}

type Removal = { path: string; type: FileType; isGone?: boolean };

/** `rm`, with `-r` and `-f`. */
export function remove(system: System, path: string, recursive: boolean, force: boolean): void {
  const entry = force ? system.find(path, false) : system.entry(path, false);
  if (entry?.type === "directory" && !recursive) {
    throw refusal("ERR_FS_EISDIR", "EISDIR", "rm", path, "Path is a directory");
  }
  if (!entry) return;
  const childrenOf = (parent: Removal): Removal[] => {
    if (parent.type !== "directory") return [];
    // Trying first spares the contents of a directory that can never go, such as `/`.
    try {
      system.rmdir(parent.path);
      parent.isGone = true;
      return [];
    } catch (error) {
      if (!hasCode(error, "ENOTEMPTY")) throw error;
    }
    return system.list("scandir", parent.path)
      .map(({ name, type }) => ({ path: joinPath(parent.path, name), type }));
  };
  for (const one of childrenFirst<Removal>({ path, type: entry.type }, childrenOf)) {
    if (!one.isGone) system[one.type === "directory" ? "rmdir" : "unlink"](one.path);
  }
}

/** `fs.realpath`, which unlike realpath(3) removes `..` from the text before it follows links. */
export function textualRealPath(system: System, path: string): string {
  path = normalizePath(path);
  for (let end = 0, symlinks = 0; end < path.length;) {
    const start = end;
    end = `${path}/`.indexOf("/", start + 1);
    const prefix = path.slice(0, end);
    if (system.entry(prefix, false).type !== "symlink") continue;
    system.entry(prefix, true);
    if (++symlinks > MAX_SYMLINKS) throw new FsError("ELOOP").during("stat", prefix);
    const target = system.readlink(prefix);
    const base = target.startsWith("/") ? "" : path.slice(0, start);
    path = normalizePath(`${base}/${target}${path.slice(end)}`);
    end = 0;
  }
  return path;
}
