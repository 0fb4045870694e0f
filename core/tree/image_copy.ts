/** A path in an image as the source or the target of cp. */
import { isWithin } from "../fs/ancestry.ts";
import { CorruptionError, during, FsError, hasCode } from "../fs/errors.ts";
import type { Attributes, DirectoryEntry, FileSystem } from "../fs/filesystem.ts";
import { joinPath } from "../fs/names.ts";
import { Access, WRITE } from "../fs/access.ts";
import type { CopySource, CopyTarget, Occupant } from "./copy.ts";
import { createOwned, draftName } from "../fs/edit.ts";
import type { TreeEntry, TreeEvent } from "./events.ts";
import { ImageSink, type OpenInode } from "./image_sink.ts";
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
    const below = (ino: number, name: string): number => {
      const entry = this.fs.lookup(ino, name);
      if (!entry) throw new CorruptionError("the directory lists a name that cannot be looked up");
      return entry.ino;
    };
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

/**
 * An `ImageSink` with the manners of cp: it honours the flags of what is there, and replaces a file
 * only once the new one is complete. It needs parents to come first.
 */
export class ImageCopyTarget extends ImageSink implements CopyTarget {
  readonly name: string;
  readonly #access: Access;
  readonly #top: Parent;
  /** Flags, and the attributes of directories, wait until nothing more is added. */
  readonly #deferred: [ino: number, Partial<Attributes>][] = [];
  #draft: Draft | undefined;

  constructor(fs: FileSystem, path: string, name: string, source: CopySource) {
    const top = destinationOf(fs, path, source);
    super(fs, top.directory, top.name);
    this.name = name;
    this.#access = new Access(fs);
    this.#top = top;
  }

  occupant({ path }: TreeEntry): Occupant | undefined {
    refuseSpecialNames(this.fs, path);
    const { directory, name } = this.#top;
    const old = path === "" ? lookupName(this.fs, directory, name) : this.find(path);
    return old && { ...this.fs.stat(old.ino), writable: /^(file|symlink)$/.test(old.type) };
  }

  override finish(): void {
    super.finish();
    for (const [ino, attributes] of this.#deferred) this.fs.setAttributes(ino, attributes);
  }

  abort(): void {
    this.discard();
  }

  discard(): void {
    const draft = this.#draft;
    this.#draft = this.file = undefined;
    try {
      if (draft) this.fs.unlink(draft.directory, draft.draftName);
    } catch (error) {
      // A volume that has failed commits nothing more, and the first error is the one to report.
      if (!hasCode(error, "EIO", "EROFS")) throw error;
    }
  }

  protected override named(error: unknown, _call: string, path: string): unknown {
    return during(error, "copy", joinPath(this.name, path));
  }

  protected override store(entry: TreeEntry, directory: number, name: string): OpenInode {
    const { path, type, size, target, major, minor, linkTo } = entry;
    const attributes = { ...entry.attributes, flags: undefined };
    const old = lookupName(this.fs, directory, name);
    const inode = { type, size, target, major, minor, mode: 0o755, ...attributes };
    if (type === "directory") {
      const ino = old?.ino ?? createOwned(this.fs, directory, name, inode);
      if (old && attributes.mode !== undefined) this.#access.chmod(ino, attributes.mode);
      if (attributes.mtimeUs !== undefined) this.#deferred.push([ino, entry.attributes]);
      return { path, ino };
    }
    // The rename would refuse too, but only after all the copying.
    if (old) this.#access.checkOpen(old.ino, WRITE, false);
    const draft = old ? draftName(this.fs, directory) : name;
    const ino = linkTo === undefined
      ? createOwned(this.fs, directory, draft, inode)
      : this.linked(linkTo);
    if (linkTo !== undefined) this.#access.link(ino, directory, draft);
    this.#draft = { entry, ino, directory, name, draftName: draft };
    return { path, ino, mtimeUs: attributes.mtimeUs };
  }

  protected override closeFile(): void {
    if (!this.#draft) return;
    const { entry, ino, directory, name, draftName } = this.#draft;
    const { flags } = entry.attributes;
    try {
      super.closeFile();
      if (draftName !== name) this.#access.rename(directory, draftName, directory, name);
    } catch (error) {
      throw this.named(error, "copy", entry.path);
    }
    this.#draft = undefined;
    if (flags) this.#deferred.push([ino, { flags }]);
  }
}

/** The directory and name that the top of the copy gets. Throws if it would land on its source. */
function destinationOf(fs: FileSystem, path: string, source: CopySource): Parent {
  // Files and directories go through a symlink to what it points at; other things replace it.
  const follow = source.type === "file" || source.type === "directory";
  const old = findPath(fs, path, { follow });
  const top = !old || !follow
    ? resolveParent(fs, path)
    : old.type === "directory"
    ? { directory: old.ino, name: ".", slash: false }
    : resolveForCreate(fs, path);
  if (top.slash && !old && source.type !== "directory") throw new FsError("ENOTDIR");
  if (!(source instanceof ImageCopySource) || source.fs !== fs) return top;
  if (old?.ino === source.ino) throw new FsError("EINVAL", `is the same file as ${source.name}`);
  if (isWithin(fs, top.directory, source.ino)) {
    throw new FsError("EINVAL", "a directory cannot be copied into itself");
  }
  return top;
}
