/** Applies an mtree(5) manifest to a file system that has been built. */
import { builtin } from "../../base/builtin.ts";
import { FsError, InputError } from "../../fs/errors.ts";
import type { Attributes, FileSystem, FileType, InodeStat } from "../../fs/filesystem.ts";
import { decodeName, splitPath } from "../../fs/names.ts";
import { MiB } from "../../base/size.ts";
import type { LossListener } from "../events.ts";
import { noteUnreadable } from "../losses.ts";
import { clampedTimes } from "../reproducible.ts";
import { refuseSpecialNames } from "../special_names.ts";
import { DIGEST_DIGITS, type Manifest, type ManifestEntry } from "./parse.ts";

export interface ApplyOptions {
  /** The attributes of what the manifest adds, where it gives none. */
  implied?: Partial<Attributes>;
  /** The latest time that may be set. Given this, all of an inode's times are its mtime. */
  epochUs?: number;
  onLoss?: LossListener;
  /** A chance to make room. */
  beforeEntry?: (path: string) => void;
}

type Found = Pick<InodeStat, "ino" | "type">;

const ACCOUNT_FILES = { uname: ["master.passwd", "passwd"], gname: ["group"] };
const SUPERUSER_NAMES = ["root", "wheel"];

/**
 * Makes a file system agree with a manifest: sets attributes, adds what has no contents, and
 * verifies sizes and digests. A mismatch throws an `InputError` that names the manifest's line.
 */
export function applyManifest(fs: FileSystem, manifest: Manifest, options: ApplyOptions): void {
  const editor = new ManifestEditor(fs, options);
  for (const entry of manifest.entries) {
    options.beforeEntry?.(entry.path);
    try {
      editor.apply(entry);
    } catch (error) {
      const isMisfit = error instanceof FsError && ["EINVAL", "ENAMETOOLONG"].includes(error.code);
      if (!isMisfit && !(error instanceof InputError)) throw error;
      const reason = error instanceof FsError ? error.reason : error.message;
      throw new InputError(`${manifest.name}:${entry.line}: '${entry.path || "."}': ${reason}`);
    }
  }
}

class ManifestEditor {
  readonly #fs: FileSystem;
  readonly #options: ApplyOptions;
  readonly #accounts = new Map<string, Map<string, number>>();
  readonly #buffer = new Uint8Array(MiB);

  constructor(fs: FileSystem, options: ApplyOptions) {
    this.#fs = fs;
    this.#options = options;
  }

  apply(entry: ManifestEntry): void {
    refuseSpecialNames(this.#fs, entry.path);
    const found = this.#find(entry.path);
    if (!found && entry.optional) return;
    const type = entry.type ?? found?.type ?? (entry.target === undefined ? "file" : "symlink");
    if (found && found.type !== type) {
      throw new InputError(`it is a ${found.type} in the source, not a ${type}`);
    }
    if (entry.target !== undefined && type !== "symlink") {
      throw new InputError("link= needs type=link");
    }
    if (entry.device && !isDevice(type)) throw new InputError("device= needs type=char or block");
    if (!found && (type === "file" || entry.nochange)) {
      throw new InputError("it is not in the source");
    }
    const { onLoss } = this.#options;
    if (entry.inert) onLoss?.(`'${entry.inert}' keywords of the manifest`, entry.path);
    if (entry.nochange) return;
    let stat = this.#fs.stat(found?.ino ?? this.#add(entry, type, {}));
    const differs = entry.device
      ? entry.device[0] !== stat.major || entry.device[1] !== stat.minor
      : entry.target !== undefined && entry.target !== this.#fs.readlink(stat.ino);
    if (differs) stat = this.#fs.stat(this.#add(entry, type, stat));
    this.#verify(entry, stat);
    this.#fs.setAttributes(stat.ino, {
      mode: entry.mode,
      flags: entry.flags,
      uid: entry.uid ?? this.#idOf("uname", entry.uname),
      gid: entry.gid ?? this.#idOf("gname", entry.gname),
      ctimeUs: stat.ctimeUs,
      ...this.#times(entry.mtimeUs),
    });
    const { path, mtimeUs } = entry;
    const target = found && !differs ? undefined : entry.target;
    if (onLoss) noteUnreadable({ path, target, attributes: { mtimeUs } }, onLoss);
  }

  #times(mtimeUs: number | undefined): Partial<Attributes> {
    const { epochUs } = this.#options;
    if (mtimeUs === undefined) return {};
    return epochUs === undefined ? { mtimeUs } : clampedTimes(mtimeUs, epochUs);
  }

  /** Never follows a symlink. */
  #find(path: string): Found | undefined {
    let found: Found | undefined = { ino: this.#fs.root, type: "directory" };
    for (const name of path ? path.split("/") : []) {
      found = found?.type === "directory" ? this.#fs.lookup(found.ino, name) : undefined;
    }
    return found;
  }

  /** Makes the inode and its missing parents, in place of any that has its name. */
  #add(entry: ManifestEntry, type: FileType, inherited: Partial<Attributes>): number {
    const { target, device: [major, minor] = [] } = entry;
    if (type === "symlink" && target === undefined) throw new InputError("a new link needs link=");
    if (isDevice(type) && !entry.device) {
      throw new InputError("a new device needs device=native,MAJOR,MINOR");
    }
    const fs = this.#fs;
    const [parents, name] = splitPath(entry.path);
    const create = (directory: number, name: string, type: FileType, rest = {}): number => {
      const { mtimeUs, ctimeUs } = fs.stat(directory);
      const mode = type === "directory" ? 0o755 : type === "symlink" ? 0o777 : 0o644;
      if (fs.lookup(directory, name)) fs.unlink(directory, name);
      const ino = fs.create(directory, name, { mode, ...this.#options.implied, ...rest, type });
      fs.setAttributes(directory, { mtimeUs, ctimeUs });
      return ino;
    };
    let directory = fs.root;
    for (const parent of parents ? parents.split("/") : []) {
      const found = fs.lookup(directory, parent);
      if (found && found.type !== "directory") {
        throw new InputError(`'${parent}' is a ${found.type}, not a directory`);
      }
      directory = found?.ino ?? create(directory, parent, "directory");
    }
    return create(directory, name, type, { ...inherited, size: 0, target, major, minor });
  }

  #verify(entry: ManifestEntry, stat: InodeStat): void {
    const expect = (key: keyof ManifestEntry, actual: number | string): void => {
      if (entry[key] === undefined || entry[key] === actual) return;
      throw new InputError(`${key}=${entry[key]}, but the source has ${actual}`);
    };
    // A directory's size and link count belong to the file system it was listed on, and a manifest
    // made from a tar says nlink=0 for "unknown".
    if (stat.type !== "directory") {
      if (entry.nlink !== 0) expect("nlink", stat.nlink);
      if (entry.size !== 0 || stat.type === "file") expect("size", stat.size);
    }
    for (const algorithm of Object.keys(DIGEST_DIGITS) as (keyof typeof DIGEST_DIGITS)[]) {
      if (entry[algorithm] === undefined) continue;
      if (stat.type !== "file") throw new InputError(`a ${stat.type} has no ${algorithm} digest`);
      const hash = builtin("node:crypto").createHash(algorithm);
      for (let offset = 0; offset < stat.size; offset += this.#buffer.length) {
        hash.update(this.#buffer.subarray(0, this.#fs.read(stat.ino, offset, this.#buffer)));
      }
      expect(algorithm, hash.digest("hex"));
    }
  }

  /** Names are those of the system in the image; the host's would make the build depend on it. */
  #idOf(key: keyof typeof ACCOUNT_FILES, name: string | undefined): number | undefined {
    if (name === undefined) return undefined;
    for (const file of ACCOUNT_FILES[key]) {
      if (!this.#accounts.has(file)) this.#accounts.set(file, this.#readAccounts(`etc/${file}`));
      const id = this.#accounts.get(file)!.get(name);
      if (id !== undefined) return id;
    }
    if (SUPERUSER_NAMES.includes(name)) return 0;
    throw new InputError(
      `${key}=${name} is not in the source's /etc/${ACCOUNT_FILES[key].at(-1)}; add ${key[0]}id=`,
    );
  }

  #readAccounts(path: string): Map<string, number> {
    const found = this.#find(path);
    if (found?.type !== "file") return new Map();
    const bytes = new Uint8Array(Math.min(this.#fs.stat(found.ino).size, 16 * MiB));
    const text = decodeName(bytes, 0, this.#fs.read(found.ino, 0, bytes));
    const rows = [...text.matchAll(/^([^:\n]+):[^:\n]*:(\d+):/gm)];
    // The first row with a name counts.
    return new Map(rows.reverse().map(([, name, id]) => [name, Number(id)]));
  }
}

function isDevice(type: FileType): boolean {
  return type === "character" || type === "block";
}
