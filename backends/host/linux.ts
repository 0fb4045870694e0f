/**
 * The host through libc. Directories are descriptors, so a tree may be deeper than PATH_MAX, and
 * no symlink planted meanwhile can redirect a call.
 */
import { FsError } from "../../core/fs/errors.ts";
import { type FileType, TYPE_BITS } from "../../core/fs/filesystem.ts";
import { decodeName, joinPath } from "../../core/fs/names.ts";
import { arch, attempt, C, check, cString, errno, lastError, libc, loadLibc } from "./libc.ts";
import {
  LINUX_FLAGS,
  LinuxFile,
  reply,
  replyView,
  statx,
  timespecs,
  xattrNames,
} from "./linux_file.ts";
import {
  closing,
  type HostDirectory,
  type HostInode,
  type HostStat,
  type OpenOptions,
  STDIO_NAMES,
  type System,
} from "./system.ts";

/** The offsets in `struct linux_dirent64`. */
const DIRENT = { length: 16, name: 19 };
const [CLAIM_TRIES, CLAIM_PAUSE_MS] = [25, 20];

/** Undefined where libc cannot be used. */
export function linuxSystem(): System | undefined {
  if (!loadLibc()) return undefined;
  return {
    cwd: new LinuxDirectory(C.AT_FDCWD, ""),
    flags: LINUX_FLAGS,
    listsXattrs: true,
    findsHoles: true,
    timeResolutionUs: 1,
    bytesInNames: true,
    holdsDirectories: true,
    stdio: (fd) => new LinuxFile(fd, STDIO_NAMES[fd]),
  };
}

class LinuxDirectory implements HostDirectory {
  readonly path: string;
  #fd: number;

  constructor(fd: number, path: string) {
    this.#fd = fd;
    this.path = path;
  }

  stat(name: string, follow = false): HostStat | undefined {
    const stat = statx(this.#fd, name, follow ? 0 : C.AT_SYMLINK_NOFOLLOW);
    if (stat || errno() === C.ENOENT || errno() === C.ENOTDIR) return stat;
    throw lastError("stat", this.#pathOf(name));
  }

  list(): string[] {
    const fd = check("opendir", this.path, () => this.#openat(".", arch.O_DIRECTORY));
    try {
      const names: string[] = [];
      const next = (): number => libc.getdents64(fd, reply, BigInt(reply.length));
      for (let filled; (filled = check("readdir", this.path, next)) > 0;) {
        for (let at = 0; at < filled; at += replyView.getUint16(at + DIRENT.length, true)) {
          const name = decodeName(reply, at + DIRENT.name, reply.indexOf(0, at + DIRENT.name));
          if (name !== "." && name !== "..") names.push(name);
        }
      }
      return names;
    } finally {
      libc.close(fd);
    }
  }

  readlink(name: string): string {
    const call = (): number =>
      libc.readlinkat(this.#fd, cString(name), reply, BigInt(reply.length));
    return decodeName(reply, 0, this.#check("readlink", name, call));
  }

  inode(name: string): HostInode {
    const nofollow = C.AT_SYMLINK_NOFOLLOW;
    return {
      setOwner: (uid, gid) =>
        this.#check("chown", name, () => {
          return libc.fchownat(this.#fd, cString(name), uid >>> 0, gid >>> 0, nofollow);
        }),
      setMode: (mode) =>
        this.#check("chmod", name, () => {
          const result = libc.fchmodat(this.#fd, cString(name), mode, nofollow);
          if (result === 0 || errno() !== C.ENOTSUP) return result;
          // Before glibc 2.32, or without /proc, the flag is refused even for what is no symlink.
          if (this.stat(name)?.type === "symlink") return 0;
          return libc.fchmodat(this.#fd, cString(name), mode, 0);
        }),
      setTimes: (atimeUs, mtimeUs) =>
        this.#check("utime", name, () => {
          return libc.utimensat(this.#fd, cString(name), timespecs(atimeUs, mtimeUs), nofollow);
        }),
      xattrs: () => {
        const path = this.#fd === C.AT_FDCWD ? name : `/proc/self/fd/${this.#fd}/${name}`;
        const length = attempt(() => libc.llistxattr(cString(path), reply, BigInt(reply.length)));
        return xattrNames(length);
      },
    };
  }

  setFlags(name: string, flags: number): void {
    closing(this.open(name, { plain: true }), (file) => file.setFlags(flags));
  }

  open(name: string, { write, create, plain, exclusive }: OpenOptions = {}): LinuxFile {
    const flags = (write ? C.O_RDWR : 0) | (exclusive ? C.O_EXCL : 0) |
      (create === undefined ? 0 : C.O_RDWR | C.O_CREAT | C.O_EXCL) |
      (plain ? arch.O_NOFOLLOW | C.O_NONBLOCK : 0);
    const path = this.#pathOf(name);
    let fd = attempt(() => this.#openat(name, flags, create));
    // A claim that we have given up lives on in a child that another thread is starting, until its exec.
    for (
      let tries = 0;
      fd < 0 && exclusive && errno() === C.EBUSY && tries < CLAIM_TRIES;
      tries++
    ) {
      libc.poll(reply, 0n, CLAIM_PAUSE_MS);
      fd = attempt(() => this.#openat(name, flags, create));
    }
    if (fd < 0) throw lastError("open", path);
    return new LinuxFile(fd, path);
  }

  openDirectory(name: string, follow = false): LinuxDirectory {
    // O_PATH needs no permission to read the directory.
    const flags = C.O_PATH | arch.O_DIRECTORY | (follow ? 0 : arch.O_NOFOLLOW);
    const path = this.#pathOf(name);
    return new LinuxDirectory(check("opendir", path, () => this.#openat(name, flags)), path);
  }

  openUnnamed(label: string, mode: number): LinuxFile | undefined {
    // Without /proc, the file could never be given a name.
    if (!statx(C.AT_FDCWD, "/proc/self/fd", 0)) return undefined;
    const fd = attempt(() => this.#openat(".", C.O_TMPFILE | arch.O_DIRECTORY | C.O_RDWR, mode));
    if (fd >= 0) return new LinuxFile(fd, label);
    if (errno() === C.ENOTSUP || errno() === C.EINVAL) return undefined;
    throw lastError("open", label);
  }

  mkdir(name: string, mode: number): void {
    this.#check("mkdir", name, () => libc.mkdirat(this.#fd, cString(name), mode));
  }

  symlink(name: string, target: string): void {
    this.#check("symlink", name, () => libc.symlinkat(cString(target, 1), this.#fd, cString(name)));
  }

  mknod(name: string, type: FileType, mode: number, major: number, minor: number): void {
    if (type === "whiteout" || major >= 2 ** 12 || minor >= 2 ** 20) {
      throw new FsError("ENOTSUP").during("mknod", this.#pathOf(name));
    }
    const device = BigInt(((minor & 0xff) | (major << 8) | ((minor & ~0xff) << 12)) >>> 0);
    const bits = BigInt(TYPE_BITS[type] | mode);
    this.#check("mknod", name, () => {
      return libc.syscall(arch.SYS_mknodat, BigInt(this.#fd), cString(name), bits, device);
    });
  }

  link(name: string, to: HostDirectory, newName: string): void {
    const other = to as LinuxDirectory;
    other.#check("link", newName, () => {
      return libc.linkat(this.#fd, cString(name), other.#fd, cString(newName, 1), 0);
    });
  }

  rename(name: string, newName: string): void {
    this.#check("rename", newName, () => {
      return libc.renameat(this.#fd, cString(name), this.#fd, cString(newName, 1));
    });
  }

  unlink(name: string): void {
    this.#check("unlink", name, () => libc.unlinkat(this.#fd, cString(name), 0));
  }

  rmdir(name: string): void {
    this.#check("rmdir", name, () => libc.unlinkat(this.#fd, cString(name), C.AT_REMOVEDIR));
  }

  sync(): void {
    closing(this.open("."), (self) => self.sync());
  }

  close(): void {
    if (this.#fd < 0) return;
    libc.close(this.#fd);
    this.#fd = -1;
  }

  #openat(name: string, flags: number, mode = 0): number {
    return libc.openat(this.#fd, cString(name), flags | C.O_CLOEXEC | C.O_NOCTTY, mode);
  }

  #check(syscall: string, name: string, call: () => number): number {
    return check(syscall, this.#pathOf(name), call);
  }

  #pathOf(name: string): string {
    return joinPath(this.path, name);
  }
}
