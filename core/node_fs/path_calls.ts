/** The synchronous functions of node:fs that take paths, by their names without `Sync`. */
import { FsError, hasCode } from "../fs/errors.ts";
import { typeOfMode } from "../fs/filesystem.ts";
import { parseFlagChanges } from "../fs/flags.ts";
import { joinPath } from "../fs/names.ts";
import {
  fromPath,
  MAX_UINT32,
  toBoolean,
  toEncodingOptions,
  toFlags,
  toId,
  toInteger,
  toLength,
  toMode,
  toOptions,
  toPath,
  toTime,
} from "./arguments.ts";
import { constants } from "./constants.ts";
import { Copy, copyFile, toCopyMode } from "./copy.ts";
import { Dir, Dirent } from "./dir.ts";
import { type Listed, listTree, makeDirectories, remove, textualRealPath } from "./recursive.ts";
import { Stats, toStatFs } from "./stats.ts";
import type { System } from "./system.ts";
import type { Calls } from "./types.ts";

const TEMPORARY_LETTERS = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789";

export function pathCalls(system: System): Calls {
  return { ...attributeCalls(system), ...directoryCalls(system), ...nameCalls(system) };
}

function attributeCalls(system: System): Calls {
  const { fs, access } = system;
  const stat = (follow: boolean) => (given: unknown, rawOptions: unknown) => {
    const path = toPath(given);
    const options = toOptions(rawOptions);
    const read = (ino: number) => new Stats(fs.stat(ino), options);
    if (options.throwIfNoEntry === false && !system.find(path, follow)) return undefined;
    return system.onPath(follow ? "stat" : "lstat", path, follow, read);
  };
  const chown = (syscall: string, follow: boolean) => (path: unknown, ...ids: unknown[]) => {
    const [uid, gid] = [toId(ids[0], "uid"), toId(ids[1], "gid")];
    system.onPath(syscall, toPath(path), follow, (ino) => access.chown(ino, uid, gid));
  };
  const utimes = (syscall: string, follow: boolean) => (path: unknown, ...times: unknown[]) => {
    const [atime, mtime] = [toTime(times[0], fs.now()), toTime(times[1], fs.now())];
    system.onPath(syscall, toPath(path), follow, (ino) => access.utimes(ino, atime, mtime));
    system.warnIfUnreadable({ path: toPath(path), attributes: { atimeUs: atime, mtimeUs: mtime } });
  };
  return {
    stat: stat(true),
    lstat: stat(false),
    chown: chown("chown", true),
    lchown: chown("lchown", false),
    utimes: utimes("utime", true),
    lutimes: utimes("lutime", false),
    statfs: (path, options) =>
      system.onPath("statfs", toPath(path), true, () => toStatFs(fs.statfs(), options)),
    access(path, mode) {
      const wanted = toInteger(mode ?? constants.F_OK, "mode", 0, 7);
      system.onPath("access", toPath(path), true, (ino) => access.check(ino, wanted));
    },
    exists(path) {
      try {
        return system.find(toPath(path), true) !== undefined;
      } catch {
        return false;
      }
    },
    chmod(path, rawMode) {
      const mode = toMode(rawMode) & 0o7777;
      system.onPath("chmod", toPath(path), true, (ino) => access.chmod(ino, mode));
    },
    chflags(path, given) {
      const { set, clear } = typeof given === "string"
        ? parseFlagChanges(given)
        : { set: toInteger(given, "flags", 0, MAX_UINT32), clear: 0 };
      system.onPath("chflags", toPath(path), true, (ino) => {
        const kept = clear === 0 ? 0 : fs.stat(ino).flags & ~clear;
        access.chflags(ino, (kept | set) >>> 0);
      });
    },
    truncate(path, length) {
      const size = toLength(length);
      const file = system.open(toPath(path), constants.O_RDWR);
      system.call("ftruncate", () => file.truncate(size));
    },
  };
}

function directoryCalls(system: System): Calls {
  const dirents = (path: string, listed: Listed[], encoding: unknown) =>
    listed.map(({ within, name, type }) =>
      new Dirent(fromPath(name, encoding), type, joinPath(path, within))
    );
  return {
    readdir(given, options) {
      const { encoding, recursive, withFileTypes } = toEncodingOptions(options);
      const path = toPath(given);
      const deep = toBoolean(recursive ?? false, "options.recursive");
      const listed = listTree(system, "scandir", path, deep);
      if (withFileTypes) return dirents(path, listed, encoding);
      return listed.map(({ within, name }) => fromPath(joinPath(within, name), encoding));
    },
    opendir(given, options) {
      const { encoding, recursive } = toEncodingOptions(options);
      const path = toPath(given);
      return new Dir(path, dirents(path, listTree(system, "opendir", path, !!recursive), encoding));
    },
    mkdir(path, given) {
      const isMode = typeof given === "number" || typeof given === "string";
      const options = isMode ? { mode: given } : toOptions(given);
      const mode = toMode(options.mode ?? 0o777);
      return toBoolean(options.recursive, "options.recursive")
        ? makeDirectories(system, toPath(path), mode)
        : system.mkdir(toPath(path), mode);
    },
    mkdtemp(given, options) {
      const { encoding } = toEncodingOptions(options);
      const prefix = toPath(given, "prefix");
      const made = system.call("mkdtemp", () => makeTemporary(system, prefix), `${prefix}XXXXXX`);
      return fromPath(made, encoding);
    },
    rmdir(given, options) {
      const path = toPath(given);
      const recursive = toBoolean(toOptions(options).recursive, "options.recursive");
      if (recursive && system.entry(path, false).type === "directory") {
        remove(system, path, true, false);
      } else system.rmdir(path);
    },
  };
}

function nameCalls(system: System): Calls {
  const naming = (find: (path: string) => string) => (path: unknown, options: unknown) => {
    const { encoding } = toEncodingOptions(options);
    return fromPath(find(toPath(path)), encoding);
  };
  return {
    open: (path, flags, mode) =>
      system.install(system.open(toPath(path), toFlags(flags), toMode(mode ?? 0o666))),
    readlink: naming((path) => system.readlink(path)),
    realpath: naming((path) => textualRealPath(system, path)),
    realpathNative: naming((path) => system.realpath(path)),
    link: (from, to) => system.link(toPath(from, "existingPath"), toPath(to, "newPath")),
    symlink: (target, path) => system.symlink(toPath(target, "target"), toPath(path)),
    rename: (from, to) => system.rename(toPath(from, "oldPath"), toPath(to, "newPath")),
    unlink: (path) => system.unlink(toPath(path)),
    copyFile: (from, to, mode) =>
      copyFile(system, toPath(from, "src"), toPath(to, "dest"), toCopyMode(mode)),
    cp: (from, to, options) => new Copy(system, from, to, options).runSync(),
    rm(path, given) {
      const options = toOptions(given);
      const recursive = toBoolean(options.recursive, "options.recursive");
      remove(system, toPath(path), recursive, toBoolean(options.force, "options.force"));
    },
    mknod(given, rawMode, rawMajor, rawMinor) {
      const [path, mode] = [toPath(given), toMode(rawMode)];
      const major = toInteger(rawMajor ?? 0, "major", 0, MAX_UINT32);
      const minor = toInteger(rawMinor ?? 0, "minor", 0, MAX_UINT32);
      system.call("mknod", () => {
        const type = mode & constants.S_IFMT ? typeOfMode(mode) : "file";
        if (type === "directory") throw new FsError("EPERM");
        if (!type || type === "symlink" || type === "whiteout") throw new FsError("EINVAL");
        const numbers = type === "block" || type === "character" ? { major, minor } : {};
        system.make(path, { type, mode: mode & 0o7777, ...numbers });
      }, path);
    },
  };
}

function makeTemporary(system: System, prefix: string): string {
  const letter = () => TEMPORARY_LETTERS[Math.floor(Math.random() * TEMPORARY_LETTERS.length)];
  for (let tries = 1;; tries++) {
    const path = prefix + Array.from({ length: 6 }, letter).join("");
    try {
      system.make(path, { type: "directory", mode: 0o700 });
      return path;
    } catch (error) {
      if (!hasCode(error, "EEXIST") || tries === 100) throw error;
    }
  }
}
