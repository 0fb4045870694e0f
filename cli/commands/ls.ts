/** The `ls` command. */
import { escapeName, formatSize } from "../../api/base.ts";
import { type InodeStat, list, type ListEntry } from "../../api/files.ts";
import { alignColumns } from "../framework/align.ts";
import { type Command, command, HEADER_OPTION, JSON_OPTION } from "../framework/command.ts";
import { print, printJson } from "../framework/output.ts";

const TYPE_LETTERS: Record<InodeStat["type"], string> = {
  file: "-",
  directory: "d",
  symlink: "l",
  fifo: "p",
  socket: "s",
  character: "c",
  block: "b",
  whiteout: "w",
};

export const COMMANDS: readonly Command[] = [
  command({
    name: "ls",
    summary: "List directories in an image",
    operands: [{
      name: "LOCATION",
      repeats: true,
      complete: "file",
      summary: "A directory or a file",
    }],
    options: [
      { name: "long", short: "l", summary: "Show the mode, links, owner, size and time" },
      { name: "all", short: "a", summary: "Include names that start with a dot" },
      { name: "directory", short: "d", summary: "List a directory itself, not what it holds" },
      { name: "recursive", short: "R", summary: "List subdirectories too" },
      { name: "inode", short: "i", summary: "Show inode numbers" },
      { name: "human-readable", short: "h", summary: "Show sizes such as 1.5 MiB" },
      HEADER_OPTION,
      JSON_OPTION,
    ],
    examples: [{ summary: "With details", command: "hammerfs ls -l disk.img/etc" }],
    async run({ operands, options, access }): Promise<void> {
      const { all, recursive, directory, long, json } = options;
      const listing = { ...access, all, recursive, directory, details: long || json };
      if (json) return printJson(await list(operands, listing));
      const hasHeadings = recursive || operands.length > 1;
      let separator = "";
      await list(operands, {
        ...listing,
        onEntries(entries, location): void {
          if (hasHeadings && location !== undefined) print(`${separator}${escapeName(location)}:`);
          separator = "\n";
          for (const line of linesOf(entries, options)) print(line);
        },
      });
    },
  }),
];

function linesOf(
  entries: readonly ListEntry[],
  { inode, long, humanReadable }: Record<"inode" | "long" | "humanReadable", boolean>,
): string[] {
  const rows = entries.map((entry) => [
    ...inode ? [`${entry.ino}`] : [],
    ...long ? details(entry as InodeStat, humanReadable) : [],
    escapeName(entry.target === undefined ? entry.name : `${entry.name} -> ${entry.target}`),
  ]);
  return alignColumns(rows, `${inode ? "r" : ""}${long ? "lrrrrl" : ""}l`);
}

function details(stat: InodeStat, human: boolean): string[] {
  const { type, nlink, uid, gid, size, major, minor, mtimeUs } = stat;
  const isDevice = type === "character" || type === "block";
  const amount = isDevice ? `${major}, ${minor}` : human ? formatSize(size) : `${size}`;
  return [formatMode(stat), `${nlink}`, `${uid}`, `${gid}`, amount, formatTime(mtimeUs)];
}

function formatMode({ type, mode }: InodeStat): string {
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
