/** The host through `node:fs`, for Node, macOS, Windows, and Deno without the FFI permission. */
import { FsError, hasCode, UnsupportedError } from "../../core/fs/errors.ts";
import { joinPath } from "../../core/fs/names.ts";
import { AS_BYTES, call, fs, nativePath, onDeno, onWindows, toName } from "./node.ts";
import { PortableFile, seconds, toStat, unsupported } from "./portable_file.ts";
import {
  closing,
  type HostDirectory,
  type HostFile,
  type HostInode,
  type HostStat,
  type OpenOptions,
  STDIO_NAMES,
  type System,
} from "./system.ts";

const WINDOWS_SPECIAL = /[\\:]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/i;

export function portableSystem(): System {
  return {
    cwd: new PortableDirectory(""),
    flags: 0,
    listsXattrs: false,
    findsHoles: false,
    timeResolutionUs: onDeno ? 1000 : 1,
    bytesInNames: !onDeno,
    holdsDirectories: false,
    stdio,
  };
}

function stdio(fd: 0 | 1 | 2): Pick<HostFile, "read" | "write"> {
  const file = new PortableFile(fd, STDIO_NAMES[fd]);
  if (!onDeno || onWindows() || fd === 0 || file.stat().type === "file") return file;
  // When a non-blocking pipe fills up, Deno does not say how much it wrote. Up to PIPE_BUF bytes go
  // whole or not at all.
  const atomic = Deno.build.os === "linux" ? 4096 : 512;
  return {
    read: (into) => file.read(into),
    write: (bytes) => file.write(bytes.subarray(0, atomic)),
  };
}

/** Only a path, so it cannot guard against another process that swaps a directory meanwhile. */
class PortableDirectory implements HostDirectory {
  readonly path: string;

  constructor(path: string) {
    this.path = path;
  }

  stat(name: string, follow = false): HostStat | undefined {
    try {
      const stats = this.#call("stat", name, (path) => {
        return (follow ? fs().statSync : fs().lstatSync)(path, { bigint: true });
      });
      return toStat(stats);
    } catch (error) {
      if (hasCode(error, "ENOENT", "ENOTDIR")) return undefined;
      throw error;
    }
  }

  list(): string[] {
    return this.#call("readdir", "", (path) => fs().readdirSync(path, AS_BYTES)).map(toName);
  }

  readlink(name: string): string {
    return toName(this.#call("readlink", name, (path) => fs().readlinkSync(path, AS_BYTES)));
  }

  inode(name: string): HostInode {
    return {
      setOwner: (uid, gid) => {
        if (onWindows()) throw unsupported("chown", this.#pathOf(name));
        this.#call("chown", name, (path) => fs().lchownSync(path, uid, gid));
      },
      setMode: (mode) => {
        if (this.stat(name)?.type === "symlink") return;
        this.#call("chmod", name, (path) => fs().chmodSync(path, mode));
      },
      setTimes: (atimeUs, mtimeUs) =>
        this.#call("utime", name, (path) => {
          fs().lutimesSync(path, seconds(atimeUs), seconds(mtimeUs));
        }),
      xattrs: () => [],
    };
  }

  setFlags(name: string): never {
    throw unsupported("chflags", this.#pathOf(name));
  }

  open(name: string, { write, create, plain, exclusive }: OpenOptions = {}): HostFile {
    if (exclusive) throw unsupported("open", this.#pathOf(name));
    const { O_RDWR, O_CREAT, O_EXCL, O_NOFOLLOW = 0, O_NONBLOCK = 0 } = fs().constants;
    const flags = (write ? O_RDWR : 0) | (create === undefined ? 0 : O_RDWR | O_CREAT | O_EXCL) |
      (plain ? O_NOFOLLOW | O_NONBLOCK : 0);
    const fd = this.#call("open", name, (path) => fs().openSync(path, flags, create));
    return new PortableFile(fd, this.#pathOf(name));
  }

  openDirectory(name: string, follow = false): HostDirectory {
    const type = this.stat(name, follow)?.type;
    if (type === "directory") return new PortableDirectory(this.#pathOf(name));
    throw new FsError(type ? "ENOTDIR" : "ENOENT").during("opendir", this.#pathOf(name));
  }

  openUnnamed(): undefined {
    return undefined;
  }

  mkdir(name: string, mode: number): void {
    this.#call("mkdir", name, (path) => fs().mkdirSync(path, mode));
  }

  symlink(name: string, target: string): void {
    this.#call("symlink", name, (path) => fs().symlinkSync(nativePath(target), path));
  }

  mknod(name: string): never {
    throw unsupported("mknod", this.#pathOf(name));
  }

  link(name: string, to: HostDirectory, newName: string): void {
    // macOS would link to what a symlink points at, which may be anywhere.
    if (globalThis.process.platform !== "linux" && this.stat(name)?.type === "symlink") {
      return to.symlink(newName, this.readlink(name));
    }
    (to as PortableDirectory).#call("link", newName, (path) => {
      fs().linkSync(nativePath(this.#pathOf(name)), path);
    });
  }

  rename(name: string, newName: string): void {
    this.#call("rename", newName, (path) => fs().renameSync(nativePath(this.#pathOf(name)), path));
  }

  unlink(name: string): void {
    this.#call("unlink", name, (path) => fs().unlinkSync(path));
  }

  rmdir(name: string): void {
    this.#call("rmdir", name, (path) => fs().rmdirSync(path));
  }

  sync(): void {
    // Windows cannot open a directory, and journals its entries unasked.
    if (!onWindows()) closing(this.open("."), (self) => self.sync());
  }

  close(): void {}

  #call<T>(syscall: string, name: string, use: (path: string) => T): T {
    const path = this.#pathOf(name);
    return call(syscall, path, () => use(nativePath(path)));
  }

  #pathOf(name: string): string {
    // On Windows these would reach another directory, a stream or a device.
    if (this.path !== "" && onWindows() && WINDOWS_SPECIAL.test(name) && name !== ".") {
      throw new UnsupportedError(`Windows cannot have a file named '${name}'`);
    }
    return joinPath(this.path, name);
  }
}
