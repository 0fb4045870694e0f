/** The rows of the directives about a file system's past. */
import { type Command, JSON_OPTION, type Operand } from "../framework/command.ts";
import { differs, DRY_RUN, FILE_SYSTEM, PACE_OPTIONS } from "../commands/hammer/options.ts";

const LINK: Operand = {
  name: "LOCATION",
  complete: "file",
  summary: "The link to make, or a directory to make it in as snap-YYYYMMDD-HHMM",
};

const NOTE: Operand = { name: "NOTE", optional: true, summary: "Up to 63 bytes, for snapls" };

const RELATIVE = differs("The link is relative, so that it works in an image and in a mount.");

export const HISTORY_DIRECTIVES: readonly Command[] = [
  {
    name: "snap",
    summary: "Take a snapshot, and link to the root as it is then",
    description: "The snapshot is of the PFS that holds the link. It needs version 3 or later.",
    operands: [LINK, NOTE],
    options: [JSON_OPTION],
    examples: [{ summary: "With a name", command: "hammerfs hammer snap hammer.img/before" }],
    compatibility: differs(
      `${RELATIVE.note} It leads to the root of its own PFS, even if that is not mounted by itself.`,
    ),
    load: async () => (await import("./snapshots.ts")).snap(false),
  },
  {
    name: "snaplo",
    summary: "Take a snapshot, and link to a directory as it is then",
    description: "As snap, but the link leads to the past of the directory that it is in.",
    operands: [LINK, NOTE],
    options: [JSON_OPTION],
    examples: [{ summary: "Of /etc", command: "hammerfs hammer snaplo hammer.img/etc/before" }],
    compatibility: RELATIVE,
    load: async () => (await import("./snapshots.ts")).snap(true),
  },
  {
    name: "snapq",
    summary: "Take a snapshot, and print its path",
    description: "It makes no link. A snapshot with a note can also be read as IMAGE@NOTE.",
    operands: [{ ...FILE_SYSTEM, summary: "A directory in the PFS" }, NOTE],
    options: [JSON_OPTION],
    examples: [{ summary: "With a note", command: "hammerfs hammer snapq hammer.img monday" }],
    compatibility: differs("After an image or a link, a slash comes before the @@."),
    load: async () => (await import("./snapshots.ts")).snapq,
  },
  {
    name: "snapls",
    summary: "List the snapshots",
    description: `With --sizes, 'Holds' is what neither the present nor any other snapshot has, and
      'Frees' is the part of that which removing the snapshot and pruning frees today. The rest is
      also in the history after the last snapshot, or within prune-min.`,
    operands: [{ ...FILE_SYSTEM, optional: true, repeats: true }],
    options: [{ name: "sizes", summary: "Show the space that each alone holds" }, JSON_OPTION],
    examples: [{ summary: "With sizes", command: "hammerfs hammer snapls --sizes hammer.img" }],
    compatibility: differs(
      "--sizes is an addition. Before version 3, it lists the links in the snapshots directory.",
    ),
    load: async () => (await import("./snapshots.ts")).snapls,
  },
  {
    name: "snaprm",
    summary: "Remove snapshots",
    description: `Takes links, which it also removes; or a file system and transaction ids; or, in a
      mount, only the ids. The history that a snapshot kept goes with the next prune.`,
    operands: [{
      name: "LINK|LOCATION|TID",
      repeats: true,
      complete: "file",
      summary: "What to remove",
    }],
    options: [DRY_RUN],
    examples: [{
      summary: "By its link",
      command: "hammerfs hammer snap hammer.img/old && hammerfs hammer snaprm hammer.img/old",
    }],
    compatibility: differs("An id that is no snapshot is an error. --dry-run is an addition."),
    load: async () => (await import("./snapshots.ts")).snaprm,
  },
  {
    name: "snapshot",
    summary: "Take a snapshot, and make a link with a name from the date",
    description: `The link is made in a directory as snap-YYYYMMDD-HHMM, or else at a path whose %
      fields are those of strftime. With two operands, the first is what to take the snapshot of,
      and the link may also be on the host. Before version 3 only the link keeps the snapshot.`,
    operands: [
      { ...FILE_SYSTEM, summary: "The file system or, alone, the place of the link" },
      { name: "LINK", optional: true, complete: "file", summary: "A directory, or a format" },
      NOTE,
    ],
    options: [JSON_OPTION],
    examples: [{ summary: "By the day", command: "hammerfs hammer snapshot hammer.img/day-%F" }],
    compatibility: RELATIVE,
    load: async () => (await import("./snapshots.ts")).snapshot,
  },
  {
    name: "prune",
    summary: "Drop the history between snapshots",
    description: `Keeps the snapshots in the metadata, those that the directory's links name, and
      those linked from the PFS's snapshots directory. It also keeps all history after the last
      snapshot that is older than prune-min. With no snapshot, it keeps everything. The links say
      which PFS is pruned; without any, it is that of the directory. Follow it with reblock.

      'from AGE to AGE every TIME' thins the history between two ages to one state in each interval.
      Times end in s, m, h, d, M or y. 'using FILE' takes such rules from the lines 'prune LOCATION
      from ...' of a file, by default /etc/hammer.conf. 'everything' is prune-everything.`,
    operands: [
      { ...FILE_SYSTEM, summary: "A directory of links, which may be on the host; or a PFS" },
      {
        name: "RULE",
        optional: true,
        repeats: true,
        complete: ["from", "to", "every", "using", "everything"],
        summary: "from AGE to AGE every TIME, using [FILE], or everything",
      },
    ],
    options: [...PACE_OPTIONS, DRY_RUN, JSON_OPTION],
    examples: [
      {
        summary: "See what would go",
        command: "hammerfs hammer snapq hammer.img && hammerfs hammer prune --dry-run hammer.img",
      },
      { summary: "By age", command: "hammerfs hammer prune hammer.img from 1h to 1d every 30m" },
    ],
    compatibility: differs(
      `One snapshot is enough to prune up to, and the links in the PFS's snapshots directory always
      count. /etc/hammer.conf is read only after 'using'. The report names the operand, not the
      directory that the links lead to. --dry-run is an addition.`,
    ),
    load: async () => (await import("./prune.ts")).prune,
  },
  {
    name: "prune-everything",
    summary: "Drop all history",
    description: `Removes all history of one PFS, and all its snapshots, whatever prune-min says.
      Links stay, and lead to what is left. A slave keeps the state that it shows.`,
    operands: [FILE_SYSTEM],
    options: [...PACE_OPTIONS, DRY_RUN, JSON_OPTION],
    examples: [{
      summary: "Of the root PFS",
      command: "hammerfs hammer prune-everything hammer.img",
    }],
    compatibility: { status: "works", note: "--dry-run is an addition." },
    load: async () => (await import("./prune.ts")).pruneEverything,
  },
];
