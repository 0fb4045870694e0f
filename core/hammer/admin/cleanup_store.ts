/**
 * Finds and keeps what `cleanup` stores for a pseudo file system (PFS): its configuration, its
 * snapshot links, and the files that say when each task last ran and where it stopped.
 */
import { CorruptionError, FsError, hasCode, InputError } from "../../fs/errors.ts";
import { FileFlag } from "../../fs/flags.ts";
import { decodeTerminated, encodeName, joinPath } from "../../fs/names.ts";
import type { DamageListener } from "../../fs/damage.ts";
import { createOwned, draftName, makeDirectory } from "../../fs/edit.ts";
import { findPath } from "../../fs/paths.ts";
import type { DamagedLink, HammerFileSystem } from "../api.ts";
import type { Inodes } from "../engine/inodes.ts";
import { Version } from "../ondisk/layout.ts";
import { configKey, getPfs, isSlave, numberedName, type Pfs } from "../engine/pfs.ts";
import { type Config, defaultConfig, parseConfig } from "./config_text.ts";
import { type Directory, readLinks, type SnapshotLink } from "./links.ts";
import { findDirectory, findPfsLink } from "./pfs_link.ts";

const CONFIG_BYTES = 1024;
const MAX_FILE_BYTES = 1 << 16;
const SCRATCH_PFS = /^(\/pfs)?\/(tmp|var[./]tmp|usr[./]obj)$/;

/** A directory, by its path from the root of PFS 0. It need not exist. */
export class Folder {
  readonly path: string;
  readonly #fs: HammerFileSystem;

  constructor(fs: HammerFileSystem, path: string) {
    this.#fs = fs;
    this.path = path;
  }

  find(): Directory | undefined {
    const directory = findDirectory(this.#fs, this.path);
    return directory === undefined ? undefined : { fs: this.#fs, directory };
  }

  /** As `find`, for a directory that has just been seen or made. */
  get(): Directory {
    const found = this.find();
    if (found) return found;
    throw new CorruptionError(`the directory ${this.path} cannot be found again`);
  }

  make(): Directory {
    try {
      if (!this.find()) makeDirectory(this.#fs, this.path, { parents: true });
      return this.get();
    } catch (error) {
      if (!(error instanceof FsError) || error.code === "EIO") throw error;
      throw new FsError(error.code, `cannot make ${this.path}: ${error.reason}`);
    }
  }

  links(onDamage: DamageListener): SnapshotLink[] {
    const found = this.find();
    return found
      ? readLinks(found, (error, name) => onDamage(error, joinPath(this.path, name)))
      : [];
  }

  read(name: string): Uint8Array | undefined {
    const entry = this.find() && findPath(this.#fs, joinPath(this.path, name));
    if (entry?.type !== "file") return undefined;
    const { size } = this.#fs.stat(entry.ino);
    if (size > MAX_FILE_BYTES) throw new FsError("EFBIG", `${this.path}/${name} is too large`);
    const bytes = new Uint8Array(size);
    this.#fs.read(entry.ino, 0, bytes);
    return bytes;
  }

  /** Replaces a file atomically. */
  write(name: string, bytes: Uint8Array, flags: number = FileFlag.nohistory): void {
    const { fs, directory } = this.make();
    const draft = draftName(fs, directory);
    const ino = createOwned(fs, directory, draft, { type: "file", mode: 0o644, flags });
    try {
      fs.write(ino, 0, bytes);
      fs.rename(directory, draft, directory, name);
    } catch (error) {
      if (hasCode(error, "ENOSPC", "EISDIR")) fs.unlink(directory, draft);
      throw error;
    }
  }

  remove(name: string): void {
    const found = this.find();
    if (found?.fs.lookup(found.directory, name)) found.fs.unlink(found.directory, name);
  }
}

export class CleanupStore {
  readonly pfs: Pfs;
  /** Where the links and the configuration are before version 3. A slave has no default. */
  readonly old: Folder | undefined;
  readonly #current: Folder | undefined;
  readonly #inodes: Inodes;
  readonly #isScratch: boolean;
  readonly #damaged = new Map<string, DamagedLink>();

  /** `fs` is PFS 0. */
  constructor(inodes: Inodes, fs: HammerFileSystem, id: number) {
    this.#inodes = inodes;
    this.pfs = getPfs(inodes, id);
    const link = id === 0 ? "" : findPfsLink(fs, id);
    const chosen = decodeTerminated(this.pfs.data.snapshots);
    const home = link ?? `/@@${numberedName(id)}`;
    const old = chosen || (isSlave(this.pfs) ? "" : `${home}/snapshots`);
    this.old = old ? new Folder(fs, old) : undefined;
    this.#current = chosen || !this.hasRecords ? this.old : standardFolder(fs, id, link);
    this.#isScratch = SCRATCH_PFS.test(home);
  }

  /** Whether snapshots and the configuration are metadata. */
  get hasRecords(): boolean {
    return this.#inodes.txn.media.version >= Version.SNAPSHOT_RECORDS;
  }

  get folder(): Folder {
    if (this.#current) return this.#current;
    throw new InputError(
      `before version 3, a slave needs 'pfs-update snapshots=/var/slaves/NAME' for its cleanup`,
    );
  }

  /** The PFS's snapshot links, with any in the old directory that have not been moved yet. */
  links(): SnapshotLink[] {
    return [...new Set([this.#current, this.old])].flatMap((folder) => this.linksIn(folder));
  }

  /** The links in a directory, but for those that lead into another PFS. */
  linksIn(folder: Folder | undefined): SnapshotLink[] {
    const links = folder?.links(({ reason }, path) => {
      this.#damaged.set(path, { path, problem: reason });
    });
    return (links ?? []).filter(({ pfs = this.pfs.id }) => pfs === this.pfs.id);
  }

  /** The links that have been passed over so far, as a part of a report. */
  damage(): { damaged?: DamagedLink[] } {
    return this.#damaged.size > 0 ? { damaged: [...this.#damaged.values()] } : {};
  }

  defaults(): Config {
    return parseConfig(defaultConfig(!this.#isScratch));
  }

  recordedConfig(): Uint8Array | undefined {
    const { store } = this.#inodes;
    const record = this.hasRecords ? store.find(configKey(this.pfs.id))?.record : undefined;
    const bytes = record && store.read(record).slice();
    return bytes?.includes(0) ? bytes.subarray(0, bytes.indexOf(0)) : bytes;
  }

  config(): Uint8Array | undefined {
    return this.recordedConfig() ?? this.old?.read("config");
  }

  /** Stores the configuration, and does not commit. */
  saveConfig({ text }: Config): void {
    const { txn, store } = this.#inodes;
    const bytes = encodeName(text);
    if (bytes.length >= CONFIG_BYTES || bytes.includes(0)) {
      throw new InputError(`a configuration must be a text of less than ${CONFIG_BYTES} bytes`);
    }
    if (!this.hasRecords) return this.folder.write("config", bytes, 0);
    const data = new Uint8Array(CONFIG_BYTES);
    const key = configKey(this.pfs.id);
    data.set(bytes);
    txn.perform(() => {
      txn.admit("shrink");
      const cursor = store.find(key);
      if (cursor) store.replace(cursor, key, data, false);
      else store.add(key, 0, data);
    });
  }
}

/**
 * DragonFly names the directory by where the PFS is mounted, and keeps it in a /var that may be a
 * PFS too. Its installer mounts /pfs/usr.obj on /usr/obj, so one that is there by that rule is used.
 */
function standardFolder(fs: HammerFileSystem, id: number, link: string | undefined): Folder {
  const own = id === 0 ? "/root" : link && link !== "/root" ? link : `/${numberedName(id)}`;
  const mounted = own.replace(
    /^\/pfs(?!\/(root|pfs)$)(\/.*)/,
    (_, __, name) => name.replaceAll(".", "/"),
  );
  const folders = ["/var/hammer", "/pfs/var/hammer"]
    .flatMap((base) => [own, mounted].map((name) => new Folder(fs, base + name)));
  return folders.find((folder) => folder.find()) ?? folders[0];
}
