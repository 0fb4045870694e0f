/** Which parts of node:fs exist here. Their types are Node's own. */
import type * as NodeFs from "node:fs";

/** A function of the API before it has checked its arguments. */
export type Call = (...args: unknown[]) => unknown;
export type Calls = Readonly<Record<string, Call>>;

/** The functions that `promises` has too. */
// deno-fmt-ignore
export const PROMISED = [
  "access", "appendFile", "chmod", "chown", "copyFile", "cp", "lchown", "link", "lstat", "lutimes",
  "mkdir", "mkdtemp", "open", "opendir", "readdir", "readFile", "readlink", "realpath", "rename",
  "rm", "rmdir", "stat", "statfs", "symlink", "truncate", "unlink", "utimes", "writeFile",
] as const;

// deno-fmt-ignore
export const UNPROMISED = [
  "close", "exists", "fchmod", "fchown", "fdatasync", "fstat", "fsync", "ftruncate", "futimes",
  "read", "readv", "write", "writev",
] as const;

/**
 * The names of the functions in `promises`.
 * @internal
 */
type Promised = typeof PROMISED[number];
/**
 * The names of the functions that have a callback form and a synchronous one.
 * @internal
 */
type Name = Promised | typeof UNPROMISED[number];
/**
 * The names of the other members.
 * @internal
 */
type Others = "createReadStream" | "createWriteStream" | "constants" | "Stats" | "Dirent" | "Dir";

/** The functions, classes and constants of node:fs that a `HammerFs` has, and two of its own. */
export interface NodeApi extends Pick<typeof NodeFs, Name | `${Name}Sync` | Others> {
  /** The API of node:fs/promises. */
  readonly promises: Pick<typeof NodeFs.promises, Promised | "constants">;

  /**
   * Sets DragonFly's file flags: a sum of `FileFlag` values, or names such as "uchg,nodump". A list
   * with a negation such as "nouchg" leaves the flags that it does not name as they are.
   */
  chflagsSync(path: NodeFs.PathLike, flags: number | string): void;
  /** Makes a device, FIFO, socket or file. `mode` includes the type, such as `constants.S_IFCHR`. */
  mknodSync(path: NodeFs.PathLike, mode: number, major?: number, minor?: number): void;
}

/** Contents by path. An object or null is a directory. */
export interface FileTree {
  /** A file's contents, or a directory. */
  readonly [path: string]: string | ArrayBufferView | FileTree | null;
}

/** Contents by path. Null is an empty directory. */
export type FlatTree<Contents = string> = Record<string, Contents | null>;
