/** Reads one state of a HAMMER tree, and leaves out damaged files after reporting their paths. */
import { CorruptionError, during, type FsError } from "../fs/errors.ts";
import type { DirectoryEntry } from "../fs/filesystem.ts";
import type { HammerFileSystem } from "../hammer/api.ts";
import { isPlainName, joinPath } from "../fs/names.ts";
import { lookupStored } from "../fs/suffix.ts";
import { type DamageListener, inspectEntry, isDamage } from "../fs/damage.ts";
import { pathInPfs } from "../hammer/admin/links.ts";

export class ReadableTree {
  readonly fs: HammerFileSystem;
  readonly #onDamage: DamageListener | undefined;
  /** The files whose data has proved unreadable. */
  readonly #unreadable = new Map<number, FsError>();

  /** Without `onDamage`, the error of the first damaged file is thrown. */
  constructor(fs: HammerFileSystem, onDamage?: DamageListener) {
    this.fs = fs;
    this.#onDamage = onDamage;
  }

  /** The undamaged entries of a directory, as far as it can be read. */
  *entries(directory: number): Generator<DirectoryEntry> {
    for (const entry of this.#listed(directory)) if (this.checkEntry(directory, entry)) yield entry;
  }

  lookup(directory: number, name: string): DirectoryEntry | undefined {
    let entry: DirectoryEntry | undefined;
    try {
      entry = lookupStored(this.fs, directory, name);
    } catch (error) {
      this.report(error, directory, name);
    }
    return entry && this.checkEntry(directory, entry) ? entry : undefined;
  }

  /** Whether an entry can be copied. One that cannot is reported. */
  checkEntry(directory: number, { name, ino }: DirectoryEntry): boolean {
    try {
      if (this.#unreadable.has(ino)) throw this.#unreadable.get(ino);
      if (!isPlainName(name)) throw new CorruptionError("the entry's name is not valid");
      inspectEntry(this.fs, ino);
      return true;
    } catch (error) {
      this.report(error, directory, name);
      return false;
    }
  }

  /** Runs a read of a file. On damage it returns undefined, and the file is left out from then on. */
  attempt<T>(ino: number, read: () => T): T | undefined {
    try {
      return read();
    } catch (error) {
      if (!isDamage(error)) throw error;
      this.#unreadable.set(ino, error);
      return undefined;
    }
  }

  /** One of a file's paths, for a message. Its number stands in if damage hides the path. */
  pathOf(ino: number): string {
    const { fs } = this;
    try {
      const { type, parent } = fs.stat(ino);
      if (type === "directory") return pathInPfs({ fs, directory: ino });
      for (const entry of fs.readdir(parent)) {
        if (entry.ino === ino) return joinPath(this.pathOf(parent), entry.name);
      }
    } catch (error) {
      if (!isDamage(error)) throw error;
    }
    return `#${ino}`;
  }

  /** Tells the listener of a damaged entry. Throws if there is none, or for any other error. */
  report(error: unknown, directory: number, name: string): void {
    if (!isDamage(error)) throw error;
    const path = joinPath(this.pathOf(directory), name);
    if (!this.#onDamage) throw during(error, "read", path || ".");
    this.#onDamage(error, path);
  }

  *#listed(directory: number): Generator<DirectoryEntry> {
    try {
      yield* this.fs.readdir(directory);
    } catch (error) {
      this.report(error, directory, "");
    }
  }
}
