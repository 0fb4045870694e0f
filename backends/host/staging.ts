/** Creates and replaces host files atomically, and locks them against other writers. */
import { FsError, hasCode } from "../../core/fs/errors.ts";
import { joinPath, splitPath } from "../../core/fs/names.ts";
import { system } from "./host.ts";
import { inUse } from "./mount_table.ts";
import { onWindows } from "./node.ts";
import {
  closing,
  type HostDirectory,
  type HostFile,
  temporaryName,
  type UnnamedFile,
} from "./system.ts";

const MAX_SYMLINKS = 40;

export interface PublishOptions {
  /** Wait until the file and its name are durable. Default: true. */
  sync?: boolean;
  /** Take the place of an existing file, and keep its mode and owner. Default: false. */
  replace?: boolean;
}

/** Takes the writer's lock on the file that was opened at `path`, or throws. */
export function lockForWriting(file: HostFile, path: string): void {
  // Between `open` and the lock, a writer may have put another file under the name.
  if (file.tryLock() && system().cwd.stat(path, true)?.ino === file.stat().ino) return;
  throw inUse(path, "being written by another program");
}

/** The directory that holds `path`, and its name there. */
export function splitHostPath(path: string): [directory: string, name: string] {
  const slashed = onWindows() ? path.replaceAll("\\", "/") : path;
  const [directory, name] = splitPath(slashed.replace(/(?<=[^/])\/+$/, ""));
  return [directory || ".", name || "."];
}

/** Makes the name of `path` durable, unless its directory may not be read or cannot be synced. */
export function syncName(path: string): void {
  try {
    closing(system().cwd.openDirectory(splitHostPath(path)[0], true), (parent) => parent.sync());
  } catch (error) {
    if (!hasCode(error, "EACCES", "EINVAL", "ENOTSUP")) throw error;
  }
}

/**
 * A file that appears at its path whole or not at all. Where it can, it has no name until then, so
 * that not even SIGKILL leaves it behind. Elsewhere it has a hidden one, which is removed at exit
 * and on SIGINT, SIGTERM or SIGHUP. Those are heard only when the event loop turns, so long work
 * should let it turn now and then.
 */
export class StagedFile {
  readonly file: HostFile;
  readonly #cwd: HostDirectory = system().cwd;
  readonly #path: string;
  readonly #temporary: string;
  /** Set while the file is under its temporary name. */
  #disarm: (() => void) | undefined;

  constructor(path: string) {
    this.#path = followSymlinks(this.#cwd, path);
    const [parent] = splitHostPath(this.#path);
    this.#temporary = joinPath(parent, temporaryName());
    const directory = this.#cwd.openDirectory(parent, true);
    const unnamed = closing(directory, () => directory.openUnnamed(path, 0o666));
    this.file = unnamed ?? this.#cwd.open(this.#temporary, { create: 0o666 });
    if (!unnamed) this.#disarm = atExit(() => this.close());
  }

  /** The file stays open. */
  publish({ sync = true, replace = false }: PublishOptions = {}): void {
    const old = replace ? this.#cwd.stat(this.#path) : undefined;
    if (old && old.type !== "file") {
      throw new FsError("EEXIST", `${this.#path} exists and is not a regular file`);
    }
    this.file.tryLock(); // Nobody else can hold it yet.
    if (old) this.#replace(sync);
    else this.#create(sync);
    if (sync) syncName(this.#path);
  }

  close(): void {
    try {
      this.file.close();
    } finally {
      this.#dropTemporary();
    }
  }

  #create(sync: boolean): void {
    if (sync) this.file.sync();
    if (!this.#disarm) return (this.file as UnnamedFile).linkAs(this.#path);
    try {
      this.#cwd.link(this.#temporary, this.#cwd, this.#path);
    } catch (error) {
      // Only a link refuses to replace, but FAT and its like have none.
      if (hasCode(error, "EEXIST") || this.#cwd.stat(this.#path)) throw error;
      this.#cwd.rename(this.#temporary, this.#path);
    }
    this.#dropTemporary();
  }

  #replace(sync: boolean): void {
    const old = this.#cwd.open(this.#path, { write: true });
    try {
      lockForWriting(old, this.#path);
      const { mode, uid, gid } = old.stat();
      const sameOwner = tryToSetOwner(this.file, uid, gid);
      if (!sameOwner) tryToSetOwner(this.file, -1, gid);
      this.file.setMode(sameOwner ? mode : mode & 0o777);
      if (sync) this.file.sync();
      // Windows replaces no file that is open.
      if (onWindows()) old.close();
      if (!this.#disarm) {
        (this.file as UnnamedFile).linkAs(this.#temporary);
        this.#disarm = () => {};
      }
      this.#cwd.rename(this.#temporary, this.#path);
      this.#dropTemporary();
    } finally {
      old.close();
    }
  }

  #dropTemporary(): void {
    if (!this.#disarm) return;
    this.#disarm();
    this.#disarm = undefined;
    if (this.#cwd.stat(this.#temporary)) this.#cwd.unlink(this.#temporary);
  }
}

function tryToSetOwner(file: HostFile, uid: number, gid: number): boolean {
  try {
    file.setOwner(uid, gid);
    return true;
  } catch (error) {
    if (hasCode(error, "EPERM", "EINVAL", "ENOTSUP")) return false;
    throw error;
  }
}

/** Writing to a symlink means writing to what it points at, even if that is yet to be made. */
export function followSymlinks(cwd: HostDirectory, path: string): string {
  for (let hops = 0; cwd.stat(path)?.type === "symlink"; hops++) {
    if (hops === MAX_SYMLINKS) throw new FsError("ELOOP").during("open", path);
    const target = cwd.readlink(path);
    const absolute = target.startsWith("/") || (onWindows() && /^(\\|\w:)/.test(target));
    path = absolute ? target : joinPath(splitHostPath(path)[0], target);
  }
  return path;
}

const SIGNALS = { SIGHUP: 1, SIGINT: 2, SIGTERM: 15 };
const cleanups = new Set<() => void>();
const listeners: [event: string, listener: () => void][] = [
  ["exit", () => cleanups.forEach((cleanup) => cleanup())],
  ...Object.entries(SIGNALS).map(([signal, number]): [string, () => void] => [signal, () => {
    // A program that listens too has its own plans, and is cleaned up after when it exits.
    if (globalThis.process.listenerCount(signal) === 1) globalThis.process.exit(128 + number);
  }]),
];

/** Runs `cleanup` when the process ends, unless the returned function is called first. */
function atExit(cleanup: () => void): () => void {
  const { process } = globalThis;
  if (cleanups.size === 0) listeners.forEach(([event, listener]) => process.on(event, listener));
  cleanups.add(cleanup);
  return () => {
    cleanups.delete(cleanup);
    if (cleanups.size === 0) listeners.forEach(([event, listener]) => process.off(event, listener));
  };
}
