/** The rows of the directives that read the medium directly, or need none. */
import { type Command, JSON_OPTION, type Operand } from "../framework/command.ts";
import { differs, quiet, verbose, WORKS } from "../commands/hammer2/options.ts";

const NAMES: Operand = { name: "NAME", optional: true, repeats: true, summary: "A file name" };

/** What the three dumps have in common. */
const DUMP = {
  operands: [{ name: "IMAGE", complete: "file", summary: "VOLUME[:VOLUME...]" }],
  options: [
    verbose("Verify data blocks too; three times, dump every copy of the volume header"),
    quiet("Print one line for each block"),
    JSON_OPTION,
  ],
  environment: [
    { name: "HAMMER2_SHOW_ALL_VOLUME_HEADERS", summary: "If not 0, dump every copy of the header" },
    { name: "HAMMER2_SHOW_TAB", summary: "The indentation of each level, 0 to 8 (default: 2)" },
    { name: "HAMMER2_SHOW_DEPTH", summary: "How many levels to dump" },
    {
      name: "HAMMER2_SHOW_MIN_MIRROR_TID",
      summary: "Leave out blocks with a lower mirror_tid than this, in hexadecimal",
    },
    { name: "HAMMER2_SHOW_MIN_MODIFY_TID", summary: "The same for modify_tid" },
  ],
  compatibility: differs(
    `The output is the same, but damage makes it exit with 1, a loop in the tree is cut short, and
    names are escaped on a terminal.`,
  ),
} satisfies Partial<Command>;

export const MEDIA_DIRECTIVES: readonly Command[] = [
  {
    ...DUMP,
    name: "show",
    summary: "Dump the block tree",
    description: "Verifies each block that it reads, and goes on past damage.",
    examples: [{ summary: "One line a block", command: "hammerfs hammer2 -q show disk.img" }],
    load: async () => (await import("../../backends/inspect/hammer2/show.ts")).show,
  },
  {
    ...DUMP,
    name: "freemap",
    summary: "Dump the freemap, with totals",
    examples: [{ summary: "Without the bitmaps", command: "hammerfs hammer2 -q freemap disk.img" }],
    load: async () => (await import("../../backends/inspect/hammer2/show.ts")).freemap,
  },
  {
    ...DUMP,
    name: "volhdr",
    summary: "Dump the header of each volume",
    examples: [{ summary: "Every copy", command: "hammerfs hammer2 -vvv volhdr disk.img" }],
    load: async () => (await import("../../backends/inspect/hammer2/show.ts")).volhdr,
  },
  {
    name: "hash",
    summary: "Print the key that a directory files each name under",
    operands: [NAMES],
    options: [JSON_OPTION],
    examples: [{ summary: "Of two names", command: "hammerfs hammer2 hash motd passwd" }],
    compatibility: WORKS,
    load: async () => (await import("../../backends/inspect/name_keys.ts")).directoryHash,
  },
  {
    name: "dhash",
    summary: "Print the check code of the block that would hold each long name",
    operands: [NAMES],
    options: [JSON_OPTION],
    examples: [{ summary: "Of one name", command: "hammerfs hammer2 dhash motd" }],
    compatibility: WORKS,
    load: async () => (await import("../../backends/inspect/name_keys.ts")).dataHash,
  },
];
