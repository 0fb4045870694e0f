/** An image as either end of a copy. */
import { isWithin } from "../fs/ancestry.ts";
import { during, FsError, hasCode } from "../fs/errors.ts";
import type { Attributes, DirectoryEntry, FileSystem } from "../fs/filesystem.ts";
import { joinPath, splitPath } from "../fs/names.ts";
import { Access, WRITE } from "../fs/access.ts";
import type { CopySource, CopyTarget, Occupant } from "./copy.ts";
import { createOwned, draftName } from "../fs/edit.ts";
import type { TreeEntry, TreeEvent } from "./events.ts";
import { type ImageTreeOptions, readImageTree } from "./image_source.ts";
import {
  findPath,
  lookupName,
  type Parent,
  resolveForCreate,
  resolveParent,
  resolvePath,
} from "../fs/paths.ts";
import { refuseSpecialNames } from "./special_names.ts";

export class ImageCopySource implements CopySource {
  readonly name: string;
  readonly fs: FileSystem;
  readonly type: DirectoryEntry["type"];
  readonly ino: number;

  constructor(fs: FileSystem, path: string, name: string, follow: boolean) {
    const { ino, type } = resolvePath(fs, path, { follow });
    this.name = name;
    this.fs = fs;
    this.type = type;
    this.ino = ino;
  }

  *read(path: string, options?: ImageTreeOptions): Iterable<TreeEvent> {
    const below = (ino: number, name: string): number => this.fs.lookup(ino, name)!.ino;
    try {
      yield* readImageTree(
        this.fs,
        path.split("/").filter(Boolean).reduce(below, this.ino),
        options,
      );
    } catch (error) {
      if (error instanceof FsError) {
        error.path = joinPath(
          joinPath(this.name, path),
          error.path === "." ? "" : error.path ?? "",
        );
      }
      throw error;
    }
  }
}

/** A file that is being made: under its own name if that was free, else under a temporary one. */
interface Draft {
  entry: TreeEntry;
  ino: number;
  directory: number;
  name: string;
  draftName: string;
}

/** Unlike `ImageSink`, this honours the flags of what is there. It needs parents to come first. */
export class ImageCopyTarget implements CopyTarget {
  readonly name: string;
  readonly #fs: FileSystem;
  readonly #access: Access;
  readonly #top: Parent;
  readonly #directories = new Map<string, number>();
  /** Flags, and the times of directories, wait until nothing more is added. */
  readonly #deferred: [ino: number, Partial<Attributes>][] = [];
  #draft: Draft | undefined;

  constructor(fs: FileSystem, path: string, name: string, source: CopySource) {
    this.name = name;
    this.#fs = fs;
    this.#access = new Access(fs);
    // Files and directories go through a symlink to what it points at; other things replace it.
    const follow = source.type === "file" || source.type === "directory";
    const old = findPath(fs, path, { follow });
    this.#top = !old || !follow
      ? resolveParent(fs, path)
      : old.type === "directory"
      ? { directory: old.ino, name: ".", slash: false }
      : resolveForCreate(fs, path);
    if (this.#top.slash && !old && source.type !== "directory") throw new FsError("ENOTDIR");
    if (!(source instanceof ImageCopySource) || source.fs !== fs) return;
    if (old?.ino === source.ino) throw new FsError("EINVAL", `is the same file as ${source.name}`);
    if (isWithin(fs, this.#top.directory, source.ino)) {
      throw new FsError("EINVAL", "a directory cannot be copied into itself");
    }
  }

  occupant({ path }: TreeEntry): Occupant | undefined {
    const old = lookupName(this.#fs, ...this.#locate(path));
    return old && { ...this.#fs.stat(old.ino), writable: /^(file|symlink)$/.test(old.type) };
  }

  accept(event: TreeEvent): void {
    if (event.kind === "entry") this.#complete();
    try {
      if (event.kind === "entry") this.#add(event);
      else this.#fs.write(this.#draft!.ino, event.offset, event.bytes);
    } catch (error) {
      const { path } = event.kind === "entry" ? event : this.#draft!.entry;
      throw during(error, "copy", joinPath(this.name, path));
    }
  }

  finish(): void {
    this.#complete();
    for (const [ino, attributes] of this.#deferred) this.#fs.setAttributes(ino, attributes);
  }

  abort(): void {
    this.discard();
  }

  discard(): void {
    const draft = this.#draft;
    this.#draft = undefined;
    try {
      if (draft) this.#fs.unlink(draft.directory, draft.draftName);
    } catch (error) {
      // A volume that has failed commits nothing more, and the first error is the one to report.
      if (!hasCode(error, "EIO", "EROFS")) throw error;
    }
  }

  #add(entry: TreeEntry): void {
    const { path, type, size, target, major, minor, linkTo } = entry;
    const attributes = { ...entry.attributes, flags: undefined };
    const [directory, name] = this.#locate(path);
    const old = lookupName(this.#fs, directory, name);
    const inode = { type, size, target, major, minor, mode: 0o755, ...attributes };
    if (type === "directory") {
      const ino = old?.ino ?? createOwned(this.#fs, directory, name, inode);
      this.#directories.set(path, ino);
      if (old && attributes.mode !== undefined) this.#access.chmod(ino, attributes.mode);
      if (attributes.mtimeUs !== undefined) this.#deferred.push([ino, entry.attributes]);
      return;
    }
    // The rename would refuse too, but only after all the copying.
    if (old) this.#access.checkOpen(old.ino, WRITE, false);
    const draft = old ? draftName(this.#fs, directory) : name;
    const ino = linkTo === undefined
      ? createOwned(this.#fs, directory, draft, inode)
      : this.#fs.lookup(...this.#locate(linkTo))!.ino;
    if (linkTo !== undefined) this.#access.link(ino, directory, draft);
    this.#draft = { entry, ino, directory, name, draftName: draft };
  }

  #complete(): void {
    if (!this.#draft) return;
    const { entry, ino, directory, name, draftName } = this.#draft;
    const { mtimeUs, flags } = entry.attributes;
    try {
      if (mtimeUs !== undefined && entry.size > 0) this.#fs.setAttributes(ino, { mtimeUs });
      if (draftName !== name) this.#access.rename(directory, draftName, directory, name);
    } catch (error) {
      throw during(error, "copy", joinPath(this.name, entry.path));
    }
    this.#draft = undefined;
    if (flags) this.#deferred.push([ino, { flags }]);
  }

  #locate(path: string): [directory: number, name: string] {
    if (path === "") return [this.#top.directory, this.#top.name];
    const [parent, name] = splitPath(path);
    refuseSpecialNames(this.#fs, name);
    return [this.#directories.get(parent)!, name];
  }
}
