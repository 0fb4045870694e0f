/** A host path as either end of a copy. */
import { FsError, hasCode } from "../../core/fs/errors.ts";
import { joinPath } from "../../core/fs/names.ts";
import type { CopySource, CopyTarget, Occupant } from "../../core/tree/copy.ts";
import type { LossListener, TreeEntry } from "../../core/tree/events.ts";
import { DirectoryCursor, namesOf } from "./cursor.ts";
import { host, system } from "./host.ts";
import { isAmong, readHostTree } from "./read_tree.ts";
import { refuseSpecialIn } from "./special_names.ts";
import { followSymlinks } from "./staging.ts";
import type { HostDirectory, HostStat } from "./system.ts";
import { HostTreeSink } from "./write_tree.ts";

export interface HostCopyOptions {
  /** The host files of the images in use, which are neither read as data nor replaced. */
  images: readonly string[];
  onLoss?: LossListener;
}

function amongFiles(paths: readonly string[]): (stat: HostStat) => boolean {
  const files = paths.flatMap((path) => host.stat(path) ?? []);
  return (stat) => isAmong(stat, files);
}

/**
 * Whether the path is one like /dev/stdin or /dev/fd/63, which stands for a file that a process has
 * open. As a symlink, it would mean nothing anywhere else.
 */
function namesOpenFile(path: string): boolean {
  if (/^\/dev\/(std(in|out|err)|fd\/\d+)$/.test(path)) return true;
  const link = host.lstat(path);
  if (link?.type !== "symlink") return false;
  const streams = ["stdin", "stdout", "stderr"].flatMap((name) => host.lstat(`/dev/${name}`) ?? []);
  return isAmong(link, streams) || link.dev === host.lstat("/proc/self")?.dev;
}

export function hostCopySource(
  path: string,
  follow: boolean,
  options: HostCopyOptions,
): CopySource {
  const isOpenFile = namesOpenFile(path);
  follow ||= isOpenFile;
  const stat = system().cwd.stat(path, follow);
  if (!stat) throw new FsError("ENOENT").during("stat", path);
  if (isOpenFile && stat.type !== "file" && stat.type !== "directory") {
    throw new FsError("EINVAL", "is a stream, not a file; save it to a file and copy that")
      .during("copy", path);
  }
  const isImage = amongFiles(options.images);
  if (isImage(stat)) {
    throw new FsError("EINVAL", "an image cannot be copied into itself").during("copy", path);
  }
  return {
    name: path,
    type: stat.type,
    read: (below) =>
      readHostTree(joinPath(path, below), {
        follow: follow && below === "",
        onLoss: options.onLoss,
        skip: isImage,
      }),
  };
}

export class HostCopyTarget extends HostTreeSink implements CopyTarget {
  readonly name: string;
  readonly #isImage: (stat: HostStat) => boolean;
  #top: HostDirectory | undefined;
  #cursor: DirectoryCursor | undefined;

  constructor(path: string, source: CopySource, options: HostCopyOptions) {
    if (namesOpenFile(path) && host.stat(path)?.type !== "directory") {
      throw new FsError("EINVAL", "is a special file; use cat to write to it");
    }
    // A file goes through a symlink to what it points at, if that exists.
    const through = source.type === "file" && host.stat(path)?.type === "file";
    super(through ? followSymlinks(system().cwd, path) : path, options);
    this.name = path;
    this.#isImage = amongFiles(options.images);
    if (path.endsWith("/") && source.type !== "directory") throw new FsError("ENOTDIR");
  }

  occupant({ path, type }: TreeEntry): Occupant | undefined {
    const [directory, name] = this.#locate(path);
    const follow = path === "" && (type === "file" || type === "directory");
    const stat = directory.stat(name, follow) ?? (follow ? directory.stat(name) : undefined);
    if (!stat) return undefined;
    if (this.#isImage(stat)) throw new FsError("EBUSY", "is the image that is being copied from");
    // Whoever names /dev/null or /dev/stdout does not mean it to be replaced.
    if (type === "file" && !["file", "directory", "symlink"].includes(stat.type)) {
      throw new FsError("EINVAL", "is a special file; use cat to write to it");
    }
    return { ...stat, writable: stat.type !== "file" || canWrite(directory, name) };
  }

  override abort(): void {
    this.#cursor?.close();
    this.#top?.close();
    super.abort();
  }

  #locate(path: string): [directory: HostDirectory, name: string] {
    const names = namesOf(path);
    const name = names.pop();
    if (name === undefined) return [system().cwd, this.name];
    this.#top ??= system().cwd.openDirectory(this.name, true);
    this.#cursor ??= new DirectoryCursor(this.#top);
    const directory = this.#cursor.reach(names);
    refuseSpecialIn(directory, name);
    return [directory, name];
  }
}

function canWrite(directory: HostDirectory, name: string): boolean {
  try {
    directory.open(name, { write: true }).close();
    return true;
  } catch (error) {
    if (hasCode(error, "EACCES", "ETXTBSY")) return false;
    throw error;
  }
}
