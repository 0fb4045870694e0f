import { CorruptionError, hasCode } from "../../core/fs/errors.ts";
import type { DirectoryEntry, FileSystem, FileType, InodeStat } from "../../core/fs/filesystem.ts";
import { compareNames, escapeName, joinPath } from "../../core/fs/names.ts";
import { formatSize } from "../../core/base/size.ts";
import { checkPathLimits } from "../../core/fs/limits.ts";
import { inspectEntry } from "../../core/tree/damage.ts";
import type { Call } from "../framework/command.ts";
import { type Images, withImages } from "../images.ts";
import { type Location, parseLocation } from "../location.ts";
import { attempt, print, printJson } from "../framework/output.ts";
import { alignColumns } from "../framework/align.ts";

/** A row of the listing. It has an inode's details only if they are to be shown. */
interface Item extends DirectoryEntry, Partial<Omit<InodeStat, keyof DirectoryEntry>> {
  /** Within the PFS. */
  path: string;
  target?: string;
}

interface Directory {
  fs: FileSystem;
  ino: number;
  path: string;
  /** As a location. */
  text: string;
}

const TYPE_LETTERS: Record<FileType, string> = {
  file: "-",
  directory: "d",
  symlink: "l",
  fifo: "p",
  socket: "s",
  character: "c",
  block: "b",
  whiteout: "w",
};

export function run(call: Call): Promise<void> {
  return withImages(call, [], (images) => new Listing(call).list(images));
}

class Listing {
  readonly #call: Call;
  readonly #json: Item[] = [];
  #printed = false;

  constructor(call: Call) {
    this.#call = call;
  }

  list(images: Images): void {
    const call = this.#call;
    const files: Item[] = [];
    const directories: Directory[] = [];
    for (const text of call.operands) {
      attempt(text, () => {
        const location = parseLocation(text);
        const { fs, ino, type } = this.#resolve(images, location);
        const { path } = location;
        if (type === "directory" && !call.has("directory")) {
          directories.push({ fs, ino, path, text });
        } else files.push(this.#item(fs, { name: text, ino, type }, path));
      });
    }
    if (files.length > 0) this.#show(files);
    for (const directory of directories) this.#listTree(directory);
    if (call.has("json")) printJson(this.#json);
  }

  /** As in POSIX, a symlink to a directory stands for it unless details are wanted. */
  #resolve(images: Images, location: Location): DirectoryEntry & { fs: FileSystem } {
    const found = images.resolve(location, { follow: false });
    const wantsItself = ["long", "directory", "json"].some((option) => this.#call.has(option));
    if (found.type !== "symlink" || wantsItself) return found;
    try {
      return images.resolve(location);
    } catch (error) {
      if (hasCode(error, "ENOENT", "ENOTDIR", "ELOOP")) return found;
      throw error;
    }
  }

  #listTree(top: Directory): void {
    const call = this.#call;
    const { fs } = top;
    const seen = new Set<number>();
    for (let pending = [top], next; (next = pending.pop());) {
      const { ino, path, text } = next;
      const items: Item[] = [];
      checkPathLimits(path);
      attempt(text, () => {
        if (seen.has(ino)) throw new CorruptionError(`directory ${ino} has two names`);
        seen.add(ino);
        for (const entry of fs.readdir(ino)) {
          if (entry.name.startsWith(".") && !call.has("all")) continue;
          attempt(
            joinPath(text, entry.name),
            () => items.push(this.#item(fs, entry, joinPath(path, entry.name))),
          );
        }
      });
      items.sort((a, b) => compareNames(a.name, b.name));
      this.#show(items, call.has("recursive") || call.operands.length > 1 ? text : undefined);
      for (const { type, name, ino, path } of call.has("recursive") ? items.toReversed() : []) {
        if (type === "directory") pending.push({ fs, ino, path, text: joinPath(text, name) });
      }
    }
  }

  #item(fs: FileSystem, entry: DirectoryEntry, path: string): Item {
    const call = this.#call;
    const isDetailed = call.has("long") || call.has("json");
    // A listing of a whole tree is relied on to be complete, so it too reports damaged files.
    const details = isDetailed || call.has("recursive") ? inspectEntry(fs, entry.ino) : undefined;
    return isDetailed ? { name: entry.name, path, ...details! } : { ...entry, path };
  }

  #show(items: Item[], heading?: string): void {
    const call = this.#call;
    if (call.has("json")) return items.forEach((item) => this.#json.push(item));
    if (heading !== undefined) print(`${this.#printed ? "\n" : ""}${escapeName(heading)}:`);
    this.#printed = true;
    const rows = items.map((item) => [
      ...call.has("inode") ? [`${item.ino}`] : [],
      ...call.has("long") ? details(item as InodeStat, call.has("human-readable")) : [],
      escapeName(item.target === undefined ? item.name : `${item.name} -> ${item.target}`),
    ]);
    const alignment = `${call.has("inode") ? "r" : ""}${call.has("long") ? "lrrrrl" : ""}l`;
    for (const line of alignColumns(rows, alignment)) print(line);
  }
}

function details(stat: InodeStat, human: boolean): string[] {
  const { type, mode, nlink, uid, gid, size, major, minor, mtimeUs } = stat;
  const isDevice = type === "character" || type === "block";
  const amount = isDevice ? `${major}, ${minor}` : human ? formatSize(size) : `${size}`;
  return [formatMode(type, mode), `${nlink}`, `${uid}`, `${gid}`, amount, formatTime(mtimeUs)];
}

function formatMode(type: FileType, mode: number): string {
  const letters = [..."rwxrwxrwx"].map((letter, i) => mode & 0o400 >> i ? letter : "-");
  for (const [i, letter] of [..."sst"].entries()) {
    const at = 3 * i + 2;
    if (mode & 0o4000 >> i) letters[at] = letters[at] === "x" ? letter : letter.toUpperCase();
  }
  return TYPE_LETTERS[type] + letters.join("");
}

/** In UTC, so that a listing is the same everywhere. */
function formatTime(timeUs: number): string {
  const iso = new Date(Math.floor(timeUs / 1000)).toJSON();
  return iso ? iso.replace(/\.\d+Z$/, "Z") : `@${Math.floor(timeUs / 1e6)}`;
}
