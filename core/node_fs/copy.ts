/** `copyFile` and `cp`. */
import { isWithin } from "../fs/ancestry.ts";
import { type ErrorCode, FsError, UnsupportedError } from "../fs/errors.ts";
import type { DirectoryEntry } from "../fs/filesystem.ts";
import { joinPath, splitPath } from "../fs/names.ts";
import { MiB } from "../base/size.ts";
import { normalizePath } from "../fs/paths.ts";
import { refuseSpecialNames } from "../tree/special_names.ts";
import { toBoolean, toFunction, toInteger, toOptions, toPath } from "./arguments.ts";
import { constants } from "./constants.ts";
import { coded, refusal } from "./errors.ts";
import { makeDirectories } from "./recursive.ts";
import type { System } from "./system.ts";

const { O_RDONLY, O_WRONLY, O_CREAT, O_EXCL, COPYFILE_EXCL, COPYFILE_FICLONE_FORCE } = constants;

export function toCopyMode(value: unknown): number {
  return toInteger(value ?? 0, "mode", 0, 7);
}

/** Keeps holes. A copy that fails part of the way is removed, as libuv removes it. */
export function copyFile(system: System, from: string, to: string, how: number): void {
  const { fs, access } = system;
  const body = () => {
    const source = system.openUnlabelled(from, O_RDONLY, 0);
    const { type, mode, size } = fs.stat(source.ino);
    if (type === "directory") throw new FsError("EISDIR");
    if (how & COPYFILE_FICLONE_FORCE) throw new UnsupportedError("files cannot be cloned");
    const flags = O_WRONLY | O_CREAT | (how & COPYFILE_EXCL ? O_EXCL : 0);
    const target = system.openUnlabelled(to, flags, mode);
    if (target.ino === source.ino) return;
    access.chmod(target.ino, mode);
    fs.truncate(target.ino, 0);
    try {
      const buffer = new Uint8Array(Math.min(size, MiB));
      for (const { offset, length } of fs.extents(source.ino)) {
        for (let done = 0; done < length; done += buffer.length) {
          const count = source.read(buffer.subarray(0, length - done), offset + done);
          target.write(buffer.subarray(0, count), offset + done);
        }
      }
      if (size > 0) target.truncate(size);
    } catch (error) {
      try {
        system.unlink(to);
      } catch { /* The first error says more. */ }
      throw error;
    }
  };
  system.call("copyfile", body, from, to);
}

/** Yields each answer of the filter and takes it back settled, so that it may be a promise. */
type Steps = Generator<unknown, void, unknown>;

export class Copy {
  readonly #system: System;
  readonly #from: string;
  readonly #to: string;
  readonly #mode: number;
  readonly #filter: ((from: string, to: string) => unknown) | undefined;
  readonly #dereference: boolean;
  readonly #errorOnExist: boolean;
  readonly #force: boolean;
  readonly #preserveTimestamps: boolean;
  readonly #recursive: boolean;
  readonly #verbatimSymlinks: boolean;

  constructor(system: System, from: unknown, to: unknown, given: unknown) {
    const options = toOptions(given);
    const flag = (name: string, fallback?: boolean) =>
      toBoolean(options[name], `options.${name}`, fallback);
    this.#system = system;
    this.#from = toPath(from, "src");
    this.#to = toPath(to, "dest");
    this.#mode = toCopyMode(options.mode);
    if (options.filter !== undefined) this.#filter = toFunction(options.filter, "options.filter");
    this.#dereference = flag("dereference");
    this.#errorOnExist = flag("errorOnExist");
    this.#force = flag("force", true);
    this.#preserveTimestamps = flag("preserveTimestamps");
    this.#recursive = flag("recursive");
    this.#verbatimSymlinks = flag("verbatimSymlinks");
    if (this.#dereference && this.#verbatimSymlinks) {
      const message = 'Option "dereference" cannot be used with option "verbatimSymlinks"';
      throw coded("ERR_INCOMPATIBLE_OPTION_PAIR", new TypeError(message));
    }
  }

  runSync(): void {
    const steps = this.#copy(this.#from, this.#to);
    for (let step = steps.next(); !step.done; step = steps.next(step.value)) {
      if (step.value instanceof Promise) {
        const message = 'Expected boolean to be returned from the "filter" function';
        throw coded("ERR_INVALID_RETURN_VALUE", new TypeError(message));
      }
    }
  }

  async run(): Promise<void> {
    const steps = this.#copy(this.#from, this.#to);
    for (let step = steps.next(); !step.done;) step = steps.next(await step.value);
  }

  *#copy(from: string, to: string): Steps {
    if (this.#filter && !(yield this.#filter(from, to))) return;
    const system = this.#system;
    const source = system.entry(from, this.#dereference);
    const existing = system.find(to, this.#dereference);
    this.#checkPair(source, existing, to);
    const parent = parentOf(to);
    if (!system.find(parent, true)) makeDirectories(system, parent);
    switch (source.type) {
      case "directory":
        return yield* this.#copyDirectory(source, existing, from, to);
      case "symlink":
        return this.#copySymlink(existing, from, to);
      case "socket":
        throw refuse("SOCKET", "EINVAL", to, "Cannot copy a socket file");
      case "fifo":
        throw refuse("FIFO_PIPE", "EINVAL", to, "Cannot copy a FIFO pipe");
      default:
        return this.#copyFile(source, existing, from, to);
    }
  }

  #checkPair(source: DirectoryEntry, existing: DirectoryEntry | undefined, to: string): void {
    if (existing?.ino === source.ino) {
      throw refuse("EINVAL", "EINVAL", to, "Source and destination cannot be the same");
    }
    if (source.type !== "directory") {
      if (existing?.type !== "directory") return;
      throw refuse(
        "NON_DIR_TO_DIR",
        "ENOTDIR",
        to,
        "Cannot overwrite directory with non-directory",
      );
    }
    if (existing && existing.type !== "directory") {
      throw refuse("DIR_TO_NON_DIR", "EISDIR", to, "Cannot overwrite non-directory with directory");
    }
    let above = existing;
    for (let path = to; !above;) above = this.#system.find(path = parentOf(path), true);
    if (isWithin(this.#system.fs, above.ino, source.ino)) {
      throw refuse("EINVAL", "EINVAL", to, "Cannot copy a directory into itself");
    }
  }

  *#copyDirectory(source: DirectoryEntry, existing: unknown, from: string, to: string): Steps {
    const system = this.#system;
    if (!this.#recursive) {
      throw refusal("ERR_FS_EISDIR", "EISDIR", "cp", from, "Recursive option not enabled");
    }
    const { mode } = system.fs.stat(source.ino);
    if (!existing) system.mkdir(to);
    for (const { name } of system.list("opendir", from)) {
      const copy = joinPath(to, name);
      system.call("cp", () => refuseSpecialNames(system.fs, name), copy);
      yield* this.#copy(joinPath(from, name), copy);
    }
    if (!existing) system.onPath("chmod", to, true, (ino) => system.access.chmod(ino, mode));
  }

  #copyFile(source: DirectoryEntry, existing: unknown, from: string, to: string): void {
    const system = this.#system;
    if (existing && !this.#force) {
      if (this.#errorOnExist) throw refuse("EEXIST", "EEXIST", to, "Target already exists");
      return;
    }
    const { mode, atimeUs, mtimeUs } = system.fs.stat(source.ino);
    if (existing) system.unlink(to);
    copyFile(system, from, to, this.#mode);
    system.onPath("chmod", to, true, (ino) => {
      if (this.#preserveTimestamps) system.access.utimes(ino, atimeUs, mtimeUs);
      system.access.chmod(ino, mode);
    });
  }

  #copySymlink(existing: DirectoryEntry | undefined, from: string, to: string): void {
    const system = this.#system;
    let target = system.readlink(from);
    if (!this.#verbatimSymlinks && !target.startsWith("/")) {
      target = normalizePath(`${parentOf(from)}/${target}`);
    }
    if (existing?.type === "symlink") system.unlink(to);
    system.symlink(target, to);
  }
}

function refuse(code: string, like: ErrorCode, path: string, problem: string): Error {
  return refusal(`ERR_FS_CP_${code}`, like, "cp", path, problem);
}

function parentOf(path: string): string {
  return splitPath(path.replace(/(?<=.)\/+$/, ""))[0] || ".";
}
