/** Lists directories and files by their locations. */
import { CorruptionError, hasCode } from "../../core/fs/errors.ts";
import type { DirectoryEntry, FileSystem, InodeStat } from "../../core/fs/filesystem.ts";
import { checkPathLimits } from "../../core/fs/limits.ts";
import { compareNames, joinPath } from "../../core/fs/names.ts";
import { inspectEntry } from "../../core/fs/damage.ts";
import type { AccessOptions, Location } from "../images/access.ts";
import type { Images } from "../images/images.ts";
import { operateOnEach } from "../images/operate.ts";

/** A listed file. It has all the fields of its inode if `details` was asked for. */
export interface ListEntry extends DirectoryEntry, Partial<Omit<InodeStat, keyof DirectoryEntry>> {
  /** Its absolute path within the PFS (the tree) that holds it. */
  path: string;
  /** With `details`: where a symlink points. */
  target?: string;
}

/** The options of `list`. A location that fails, or a damaged file, is given to `onError`. */
export interface ListOptions extends AccessOptions {
  /** Include names that start with a dot. */
  all?: boolean;
  /** List subdirectories too. */
  recursive?: boolean;
  /** List a directory itself, and not what it holds. */
  directory?: boolean;
  /** Give each entry the fields of its inode. */
  details?: boolean;
  /**
   * Gets the entries of each directory with its location, and those of files that were named
   * themselves with none. They are then not collected, and the result is empty.
   */
  onEntries?: (entries: ListEntry[], directory?: string) => void;
}

interface Directory {
  fs: FileSystem;
  ino: number;
  path: string;
  location: string;
}

/**
 * Lists as ls does: first the files that are named, each with its location for a name, and then each
 * directory, sorted by name. A symlink to a directory stands for it, unless `details` or `directory`
 * is set.
 */
export async function list(
  locations: string | readonly string[],
  options: ListOptions = {},
): Promise<ListEntry[]> {
  const collected: ListEntry[][] = [];
  const { onEntries = (entries: ListEntry[]): void => void collected.push(entries) } = options;
  const streaming = { ...options, onEntries };
  await operateOnEach(
    { name: "files.list", args: [locations, streaming], onlyReads: true },
    async (images, texts) => {
      const files: ListEntry[] = [];
      const directories: Directory[] = [];
      await images.each(texts, (text) => {
        const location = images.locate(text);
        const { fs, ino, type } = resolve(images, location, options);
        const { path } = location;
        if (type === "directory" && !options.directory) {
          directories.push({ fs, ino, path, location: text });
        } else files.push(describe(fs, { name: text, ino, type }, path, options));
      });
      if (files.length > 0) onEntries(files);
      for (const top of directories) {
        for (const [entries, location] of walk(images, top, options)) onEntries(entries, location);
      }
      return [];
    },
  );
  return collected.flat();
}

function resolve(
  images: Images,
  location: Location,
  { details, directory }: ListOptions,
): DirectoryEntry & { fs: FileSystem } {
  const found = images.resolve(location, { follow: false });
  if (found.type !== "symlink" || details || directory) return found;
  try {
    return images.resolve(location);
  } catch (error) {
    if (hasCode(error, "ENOENT", "ENOTDIR", "ELOOP")) return found;
    throw error;
  }
}

function* walk(
  images: Images,
  top: Directory,
  options: ListOptions,
): Generator<[entries: ListEntry[], location: string]> {
  const { fs } = top;
  const seen = new Set<number>();
  for (let pending = [top], next; (next = pending.pop());) {
    const { ino, path, location } = next;
    const entries: ListEntry[] = [];
    checkPathLimits(path);
    try {
      if (seen.has(ino)) throw new CorruptionError(`directory ${ino} has two names`);
      seen.add(ino);
      for (const entry of fs.readdir(ino)) {
        if (entry.name.startsWith(".") && !options.all) continue;
        try {
          entries.push(describe(fs, entry, joinPath(path, entry.name), options));
        } catch (error) {
          images.report(error, joinPath(location, entry.name));
        }
      }
    } catch (error) {
      images.report(error, location);
    }
    entries.sort((a, b) => compareNames(a.name, b.name));
    for (const { type, name, ino, path } of options.recursive ? entries.toReversed() : []) {
      if (type === "directory") pending.push({ fs, ino, path, location: joinPath(location, name) });
    }
    yield [entries, location];
  }
}

function describe(
  fs: FileSystem,
  entry: DirectoryEntry,
  path: string,
  { details, recursive }: ListOptions,
): ListEntry {
  if (details) return { name: entry.name, path, ...inspectEntry(fs, entry.ino) };
  // A listing of a whole tree is relied on to be complete, so it too reports damaged files.
  if (recursive) inspectEntry(fs, entry.ino);
  return { ...entry, path };
}
