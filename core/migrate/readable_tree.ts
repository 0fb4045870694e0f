/** One state of a PFS without its damaged files, each of which is reported by its path. */
import { CorruptionError, during, type FsError } from "../fs/errors.ts";
import type { DirectoryEntry } from "../fs/filesystem.ts";
import type { HammerFileSystem } from "../hammer/api.ts";
import { isPlainName, joinPath } from "../fs/names.ts";
import { lookupStored } from "../fs/suffix.ts";
import { type DamageListener, inspectEntry, isDamage } from "../tree/damage.ts";
import { pathInPfs } from "../hammer/admin/links.ts";

export class SoundTree {
  readonly fs: HammerFileSystem;
  readonly #onDamage: DamageListener | undefined;
  /** The files whose data has proved unreadable. */
  readonly #unreadable = new Map<number, FsError>();

  /** Without `onDamage`, the first damaged file is thrown. */
  constructor(fs: HammerFileSystem, onDamage?: DamageListener) {
    this.fs = fs;
    this.#onDamage = onDamage;
  }

  /** The sound entries of a directory, as far as it can be read. */
  *entries(directory: number): Generator<DirectoryEntry> {
    for (const entry of this.#listed(directory)) if (this.isSound(directory, entry)) yield entry;
  }

  lookup(directory: number, name: string): DirectoryEntry | undefined {
    let entry: DirectoryEntry | undefined;
    try {
      entry = lookupStored(this.fs, directory, name);
    } catch (error) {
      this.report(error, directory, name);
    }
    return entry && this.isSound(directory, entry) ? entry : undefined;
  }

  /** Reports the entry if it is not. */
  isSound(directory: number, { name, ino }: DirectoryEntry): boolean {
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

  /** Reads a part of a file. If that gives undefined, the file counts as damaged from then on. */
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

  /** Throws the error if it is no damage, or if nobody listens for damage. */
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
