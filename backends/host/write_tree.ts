/**
 * Writes a stream of tree events to the host. Nothing is written outside the target, because every
 * name is checked, every directory is reached by a `DirectoryCursor`, and no file that was there
 * before is ever opened: it is replaced by a rename, and only once its successor is complete.
 */
import { FsError, hasCode } from "../../core/fs/errors.ts";
import type { Attributes } from "../../core/fs/filesystem.ts";
import { isPlainName, joinPath, splitPath } from "../../core/fs/names.ts";
import type { LossListener, TreeEntry, TreeEvent, TreeSink } from "../../core/tree/events.ts";
import { DirectoryCursor, namesOf } from "./cursor.ts";
import { system } from "./host.ts";
import { hasRawBytes } from "./node.ts";
import { NewFileOwners, permitted, restoreAttributes, restoreFlags } from "./restore.ts";
import { refuseSpecialIn } from "./special_names.ts";
import { splitHostPath } from "./staging.ts";
import { closing, type HostDirectory, type HostFile, temporaryName, writeFully } from "./system.ts";

const SPECIAL_FILES: Readonly<Record<string, string>> = {
  fifo: "FIFOs",
  socket: "sockets",
  character: "device nodes",
  block: "device nodes",
  whiteout: "whiteouts",
};
const RAW_NAMES = "files whose names are not UTF-8";

/** A file that is being made: under its own name if that was free, else under a temporary one. */
interface Draft {
  entry: TreeEntry;
  directory: HostDirectory;
  name: string;
  draftName: string;
  file?: HostFile;
  /** The end of the data written. */
  end: number;
}

/**
 * Writes a tree to a host path. Directories merge with those already there, and anything else
 * replaces what has its name. A symlink is followed only if it is the path itself and the top of
 * the tree is a directory.
 */
export class HostTreeSink implements TreeSink {
  readonly #path: string;
  readonly #onLoss: LossListener | undefined;
  readonly #keepsGoing: boolean;
  /** The directory that is the top or, if the top is no directory, that holds it. */
  #base: HostDirectory | undefined;
  #cursor: DirectoryCursor | undefined;
  /** The directory that the cursor is at. */
  #parent: { path: string; directory: HostDirectory } | undefined;
  readonly #owners = new NewFileOwners();
  #draft: Draft | undefined;
  #dropsData = false;
  /** Directories' attributes and all flags are set last, since they could bar later entries. */
  readonly #directories = new Map<string, Partial<Attributes>>();
  readonly #flags = new Map<string, number>();
  /** What the host could not make, and why, for the hard links that follow. */
  readonly #missing = new Map<string, string>();

  /** With `keepGoing`, a failure drops only the entry in hand, and the caller must `abort`. */
  constructor(path: string, options: { onLoss?: LossListener; keepGoing?: boolean } = {}) {
    this.#path = path;
    this.#onLoss = options.onLoss;
    this.#keepsGoing = options.keepGoing ?? false;
  }

  accept(event: TreeEvent): void {
    try {
      if (event.kind === "entry") return this.#add(event);
      if (this.#dropsData) return;
      const draft = this.#draft;
      if (!draft?.file) throw new FsError("EINVAL", "data came without a file to hold it");
      writeFully(draft.file, event.bytes, event.offset);
      draft.end = event.offset + event.bytes.length;
    } catch (error) {
      this.#fail(error);
    }
  }

  /** Completes the last entry now, under another path in the same directory if one is given. */
  settle(path?: string): void {
    try {
      const draft = this.#draft;
      if (draft && path !== undefined && draft.entry.path !== path) {
        const flags = this.#flags.get(draft.entry.path);
        this.#flags.delete(draft.entry.path);
        if (flags) this.#flags.set(path, flags);
        const name = namesOf(path).pop()!;
        refuseSpecialIn(draft.directory, name);
        draft.name = name;
        draft.entry = { ...draft.entry, path };
      }
      this.#complete();
    } catch (error) {
      this.#fail(error);
    }
  }

  finish(): void {
    try {
      this.#complete();
      if (!this.#base) this.#enterTop(0o777);
      // A longer path first, so that no directory is closed to us before what it holds is done.
      const paths = new Set([...this.#directories.keys(), ...this.#flags.keys()]);
      for (const path of [...paths].sort().reverse()) {
        const [directory, name] = this.#locate(path);
        const attributes = this.#directories.get(path);
        if (attributes) {
          restoreAttributes(directory.inode(name), attributes, this.#lossReporter(path));
        }
        const flags = this.#flags.get(path);
        if (flags) restoreFlags(directory, name, flags, this.#lossReporter(path));
      }
    } catch (error) {
      this.#fail(error);
    }
    this.abort();
  }

  /**
   * For when the source fails: removes the file that was being written, and closes all. The sink
   * does this itself when it fails, and it does nothing after `finish`.
   */
  abort(): void {
    try {
      this.discard();
    } finally {
      this.#parent = undefined;
      this.#cursor?.close();
      this.#base?.close();
    }
  }

  /** Removes the file that is being written, and stays ready for the next. */
  discard(): void {
    const draft = this.#draft;
    if (!draft) return;
    this.#draft = undefined;
    this.#flags.delete(draft.entry.path);
    try {
      draft.file?.close();
    } finally {
      if (draft.directory.stat(draft.draftName)) draft.directory.unlink(draft.draftName);
    }
  }

  #fail(error: unknown): never {
    const draft = this.#draft;
    if (draft && error instanceof FsError && error.path?.endsWith(draft.draftName)) {
      const path = joinPath(draft.directory.path, draft.name);
      error.message = error.message.replace(error.path, () => path);
      error.path = path;
    }
    if (this.#keepsGoing) this.discard();
    else this.abort();
    throw error;
  }

  #add(entry: TreeEntry): void {
    this.#complete();
    const { path, type, attributes, linkTo } = entry;
    // tar stores a file that it is given twice as a link to itself.
    if (linkTo === path) return;
    this.#directories.delete(path);
    this.#flags.delete(path);
    this.#missing.delete(path);
    const unnameable = !system().bytesInNames && hasRawBytes(path + (entry.target ?? ""));
    const obstacle = unnameable ? RAW_NAMES : linkTo && this.#missing.get(linkTo);
    this.#dropsData = unnameable;
    if (obstacle) return this.#omit(path, obstacle);
    // Until its mode is set, a file is closed to others.
    const mode = (type === "directory" ? 0o777 : 0o666) &
      (attributes.mode === undefined ? ~0 : 0o700);
    if (type === "directory") this.#addDirectory(entry, mode);
    else if (linkTo !== undefined) return this.#addLink(entry, linkTo);
    else if (type === "file") {
      let file: HostFile | undefined;
      this.#begin(entry, (parent, name) => file = parent.open(name, { create: mode })).file = file;
    } else if (type === "symlink") {
      this.#begin(entry, (parent, name) => parent.symlink(name, entry.target ?? ""));
    } else if (!this.#addNode(entry, mode)) return this.#omit(path, SPECIAL_FILES[type]);
    if (!attributes.flags) return;
    if (type === "file" || type === "directory") this.#flags.set(path, attributes.flags);
    else this.#onLoss?.("file flags", path);
  }

  #addDirectory({ path, attributes }: TreeEntry, mode: number): void {
    if (path === "") this.#enterTop(mode);
    const [parent, name] = this.#locate(path, true);
    const old = parent.stat(name);
    if (old?.type !== "directory") {
      if (old) parent.unlink(name);
      parent.mkdir(name, mode);
    } else if (attributes.mode !== undefined && (old.mode & 0o700) !== 0o700) {
      permitted(() => parent.inode(name).setMode(old.mode | 0o700));
    }
    this.#directories.set(path, attributes);
  }

  #addLink(entry: TreeEntry, linkTo: string): void {
    const names = namesOf(linkTo);
    const oldName = names.pop();
    closing(new DirectoryCursor(this.#enterTop(0o777)), (cursor) => {
      const from = cursor.reach(names);
      refuseSpecialIn(from, oldName ?? "");
      if (oldName === undefined || (from.stat(oldName)?.type ?? "directory") === "directory") {
        throw new FsError("ENOENT", `hard link to '${linkTo}', which is not an earlier file`)
          .during("link", joinPath(this.#path, entry.path));
      }
      this.#begin(entry, (parent, name) => from.link(oldName, parent, name));
    });
    // The flags are noted under this name too, since the first name may yet be replaced.
    const flags = this.#flags.get(linkTo);
    if (flags) this.#flags.set(entry.path, flags);
  }

  #addNode(entry: TreeEntry, mode: number): boolean {
    const { type, major = 0, minor = 0 } = entry;
    try {
      this.#begin(entry, (parent, name) => parent.mknod(name, type, mode, major, minor));
      return true;
    } catch (error) {
      if (hasCode(error, "EPERM", "ENOTSUP") && error.syscall === "mknod") return false;
      throw error;
    }
  }

  #omit(path: string, what: string): void {
    this.#missing.set(path, what);
    this.#onLoss?.(what, path);
  }

  /** `make` must fail with EEXIST if the name is taken, even by a symlink. */
  #begin(entry: TreeEntry, make: (directory: HostDirectory, name: string) => void): Draft {
    if (entry.path === "") {
      if (this.#cursor || system().cwd.stat(this.#path)?.type === "directory") {
        throw new FsError("EISDIR").during("create", this.#path);
      }
      this.#base ??= system().cwd.openDirectory(splitHostPath(this.#path)[0], true);
    }
    const [directory, name] = this.#locate(entry.path, true);
    let draftName = name;
    try {
      make(directory, name);
    } catch (error) {
      if (!hasCode(error, "EEXIST")) throw error;
      make(directory, draftName = temporaryName());
    }
    return this.#draft = { entry, directory, name, draftName, end: 0 };
  }

  #complete(): void {
    if (!this.#draft) return;
    const { entry, directory, name, draftName, file, end } = this.#draft;
    if (file && end < entry.size) file.truncate(entry.size);
    // A hard link may be to a file that was there before, and so has other names anywhere.
    if (entry.linkTo === undefined) {
      const { attributes, type, path } = entry;
      const wanted = type === "symlink" ? { ...attributes, mode: undefined } : attributes;
      const owned = file && this.#owners.restore(file, directory, attributes);
      restoreAttributes(
        file ?? directory.inode(draftName),
        wanted,
        this.#lossReporter(path),
        owned,
      );
    }
    file?.close();
    if (draftName !== name) {
      if (directory.stat(name)?.type === "directory") directory.rmdir(name);
      directory.rename(draftName, name);
      // Renaming one link of a file over another does nothing.
      if (entry.linkTo !== undefined && directory.stat(draftName)) directory.unlink(draftName);
    }
    this.#draft = undefined;
  }

  #locate(path: string, create = false): [directory: HostDirectory, name: string] {
    if (path === "") return [this.#base!, this.#cursor ? "." : splitHostPath(this.#path)[1]];
    const [parent, name] = splitPath(path);
    if (this.#parent?.path !== parent || !isPlainName(name)) {
      const names = namesOf(path).slice(0, -1);
      this.#enterTop(0o777);
      // The cursor moves even where it then fails.
      this.#parent = undefined;
      this.#parent = { path: parent, directory: this.#cursor!.reach(names, create) };
    }
    refuseSpecialIn(this.#parent.directory, name);
    return [this.#parent.directory, name];
  }

  #enterTop(mode: number): HostDirectory {
    if (this.#cursor) return this.#base!;
    // The top that the stream made may be a symlink to anywhere.
    if (this.#base) throw new FsError("ENOTDIR").during("opendir", this.#path);
    const { cwd } = system();
    if (!cwd.stat(this.#path, true)) cwd.mkdir(this.#path, mode);
    this.#base = cwd.openDirectory(this.#path, true);
    this.#cursor = new DirectoryCursor(this.#base);
    return this.#base;
  }

  #lossReporter(path: string): (what: string) => void {
    return (what) => this.#onLoss?.(what, path);
  }
}
