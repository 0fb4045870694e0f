/** The rows of the directives that read the medium directly, or need none. */
import { type Command, JSON_OPTION, type Operand, type Option } from "../framework/command.ts";
import { CACHE, differs, quiet, verbose, VOLUMES, WORKS } from "../commands/hammer/options.ts";

const NAME: Operand = { name: "NAME", summary: "A file name" };
const AS_IT_LIES = `It reads the medium as it lies, so a file system that was not closed cleanly may
  show faults that its next opening would roll back. With --json it prints an array,
  one object on a line.`;
const STAMPS = differs(
  `It is from before HAMMER's first release, when transaction ids were times. They no longer are, so
  the result is of no use after '@@'; synctid gives one that is.`,
);

function dumpOptions(more: string, less = "Take back one -v"): Option[] {
  return [VOLUMES, CACHE, verbose(more), quiet(less), JSON_OPTION];
}

export const MEDIA_DIRECTIVES: readonly Command[] = [
  {
    name: "show",
    summary: "Dump and verify the B-Tree",
    description: `Verifies the CRC of every node and record, the links between nodes, their
      boundaries and their mirror TIDs. A bad node or element has a B in column 1, and a bad record
      has error=. ${AS_IT_LIES}`,
    operands: [
      {
        name: "KEY",
        optional: true,
        summary: "Where to start: LOCALIZATION[:OBJECT[:TYPE[:KEY[:TID]]]] in hexadecimal, or none",
      },
      {
        name: "MODE[,MODE...]",
        optional: true,
        complete: ["filter", "nofilter", "obfuscate", "indent"],
        summary: "filter: only the nodes that may hold KEY; nofilter: all nodes; " +
          "obfuscate: no file names; indent: by depth",
      },
    ],
    options: dumpOptions(
      "Add totals; three times, configurations; four times, file data",
      "Twice: leave out what the records hold",
    ),
    examples: [
      { summary: "Everything", command: "hammerfs hammer -f hammer.img show" },
      {
        summary: "The nodes with the root directory's inode and entries",
        command: "hammerfs hammer -f hammer.img show 1:1 filter,indent",
      },
    ],
    compatibility: differs(
      `The output is the same, but damage makes it exit with 1, and names are escaped on a terminal.
      It goes on past a loop (BR), a node that cannot be read (BI), and a record with an impossible
      length or offset (error=BL, error=BO).`,
    ),
    load: () => import("../../backends/inspect/hammer/show.ts"),
  },
  {
    name: "blockmap",
    summary: "Dump the zone and the free bytes of each big-block",
    description: `B marks a bad CRC, A an append offset out of range, and F a free count out of
      range. Deduplication can make the count negative; that is marked, but is no damage.
      ${AS_IT_LIES}`,
    options: dumpOptions("Add positions, fill and totals; twice, the entries past a volume's end"),
    examples: [{ summary: "With totals", command: "hammerfs hammer -v -f hammer.img blockmap" }],
    compatibility: differs(
      `Damage makes it exit with 1. The line 'N bad layer2' has the count for layer 2, where
      DragonFly repeats that for layer 1.`,
    ),
    load: async () => (await import("../../backends/inspect/hammer/maps.ts")).blockmap,
  },
  {
    name: "checkmap",
    summary: "Verify the blockmap against what is allocated",
    description: `BZ marks a big-block in the wrong zone, and BM one with the wrong count of free
      bytes. 'hammerfs check' verifies much more. ${AS_IT_LIES}`,
    options: dumpOptions("List the correct big-blocks too, and add totals"),
    examples: [{ summary: "Verify it", command: "hammerfs hammer -f hammer.img checkmap" }],
    compatibility: differs(
      "Damage makes it exit with 1. It also reads the FIFO of versions 1 to 3, and a damaged one.",
    ),
    load: async () => (await import("../../backends/inspect/hammer/maps.ts")).checkmap,
  },
  {
    name: "show-undo",
    summary: "Dump the UNDO/REDO FIFO",
    description: `> marks the first record that recovery needs, and < the place of the next to be
      written. ${AS_IT_LIES}`,
    options: dumpOptions("Add totals"),
    examples: [{ summary: "Every record", command: "hammerfs hammer -f hammer.img show-undo" }],
    compatibility: differs(
      `It verifies each record, and exits with 1 if one is damaged. It also reads the FIFO of
      versions 1 to 3, where UNUSED stands for a stretch that holds no records.`,
    ),
    load: async () => (await import("../../backends/inspect/hammer/maps.ts")).showUndo,
  },
  {
    name: "namekey1",
    aliases: ["namekey"],
    summary: "Print a name's key in a directory made before version 6",
    operands: [NAME],
    options: [JSON_OPTION],
    examples: [{ summary: "Of one name", command: "hammerfs hammer namekey1 motd" }],
    compatibility: WORKS,
    load: async () => (await import("./keys.ts")).namekey1,
  },
  {
    name: "namekey2",
    summary: "Print a name's key by a second hash, which no released version stores",
    operands: [NAME],
    options: [JSON_OPTION],
    examples: [{ summary: "Of one name", command: "hammerfs hammer namekey2 motd" }],
    compatibility: WORKS,
    load: async () => (await import("./keys.ts")).namekey2,
  },
  {
    name: "namekey32",
    summary: "Print the high 32 bits of namekey1",
    operands: [NAME],
    options: [JSON_OPTION],
    examples: [{ summary: "Of one name", command: "hammerfs hammer namekey32 motd" }],
    compatibility: WORKS,
    load: async () => (await import("./keys.ts")).namekey32,
  },
  {
    name: "now",
    summary: "Print the seconds since 1970, in hexadecimal",
    options: [JSON_OPTION],
    examples: [{ summary: "The present", command: "hammerfs hammer now" }],
    compatibility: STAMPS,
    load: async () => (await import("./keys.ts")).stamp,
  },
  {
    name: "stamp",
    summary: "Print a time as seconds since 1970, in hexadecimal",
    operands: [{
      name: "TIME",
      summary: "Local time as YYYYMMDD[:HHMMSS], or an age: a number and one of s, m, h, D, M, Y",
    }],
    options: [JSON_OPTION],
    examples: [{ summary: "Three hours ago", command: "hammerfs hammer stamp 3h" }],
    compatibility: STAMPS,
    load: async () => (await import("./keys.ts")).stamp,
  },
];
