/**
 * The link counts of directories. Both formats store 1, where programs on Linux expect 2 and one for
 * each subdirectory. Counting reads the directory, so a large one keeps its 1, which Linux's own
 * file systems also give for "not counted".
 */
import { FsError } from "../../../core/fs/errors.ts";
import type { FileSystem } from "../../../core/fs/filesystem.ts";
import type { FileId, Node } from "./nodes.ts";

export const MAX_COUNTED_ENTRIES = 1024;
const MAX_REMEMBERED = 65_536;
const NOT_COUNTED = 1;

export class LinkCounts {
  readonly #byPfs = new Map<FileId["pfs"], Map<FileId["object"], number>>();
  #remembered = 0;

  of(fs: FileSystem, { ino, fileId: { pfs, object } }: Node): number {
    const known = this.#byPfs.get(pfs)?.get(object);
    if (known !== undefined) return known;
    if (++this.#remembered > MAX_REMEMBERED) this.clear();
    const links = count(fs, ino);
    this.#byPfs.set(pfs, (this.#byPfs.get(pfs) ?? new Map()).set(object, links));
    return links;
  }

  /** Notes that a directory has gained or lost a subdirectory. */
  add({ fileId: { pfs, object } }: Node, change: 1 | -1): void {
    const counts = this.#byPfs.get(pfs);
    const links = counts?.get(object) ?? NOT_COUNTED;
    if (links !== NOT_COUNTED) counts!.set(object, links + change);
  }

  clear(): void {
    this.#byPfs.clear();
    this.#remembered = 0;
  }
}

function count(fs: FileSystem, directory: number): number {
  let [entries, links] = [0, 2];
  try {
    for (const { type } of fs.readdir(directory)) {
      if (++entries > MAX_COUNTED_ENTRIES) return NOT_COUNTED;
      if (type === "directory") links++;
    }
    return links;
  } catch (error) {
    // A damaged directory can still be looked at, and listing it tells what is wrong.
    if (error instanceof FsError) return NOT_COUNTED;
    throw error;
  }
}
