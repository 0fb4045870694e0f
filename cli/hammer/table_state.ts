/** The rows of the directives that report a file system's state and a file's past. */
import { type Command, JSON_OPTION } from "../framework/command.ts";
import { differs, FILE_SYSTEM, quiet, verbose } from "../commands/hammer/options.ts";

export const STATE_DIRECTIVES: readonly Command[] = [
  {
    name: "info",
    summary: "Show a file system's volumes, space and PFSs",
    description: `Space is counted in big-blocks of 8 MiB, and one that is partly used counts as
      used. Without a location, it reports on every HAMMER file system that hammerfs has mounted.`,
    operands: [{ ...FILE_SYSTEM, optional: true, repeats: true }],
    options: [JSON_OPTION],
    examples: [{ summary: "Of an image", command: "hammerfs hammer info hammer.img" }],
    compatibility: differs(
      `'Reserved' leaves out what DragonFly's kernel sets aside for its buffers. Snapshots are counted
      for every PFS, where DragonFly may print 0 or a dash.`,
    ),
    load: async () => (await import("./state.ts")).info,
  },
  {
    name: "version",
    summary: "Show a file system's version, and those that there are",
    operands: [FILE_SYSTEM],
    options: [quiet("Leave out the list of versions"), JSON_OPTION],
    examples: [{ summary: "In one line", command: "hammerfs hammer -q version hammer.img" }],
    compatibility: differs("The versions are described in other words."),
    load: async () => (await import("./state.ts")).version,
  },
  {
    name: "synctid",
    summary: "Commit, and print a transaction id for the present state",
    description: `PATH@@TID then reads a file as it is now, until that history is pruned. A snapshot
      keeps it for longer. An image that is not mounted has nothing to commit, and is not written.`,
    operands: [FILE_SYSTEM, {
      name: "quick",
      optional: true,
      complete: ["quick"],
      summary: "On DragonFly, do not wait for the medium",
    }],
    options: [JSON_OPTION],
    examples: [{ summary: "Of an image", command: "hammerfs hammer synctid hammer.img" }],
    compatibility: differs(
      `The id is that of the last commit, so it stays the same until something changes. The commit
      is durable even with 'quick'.`,
    ),
    load: async () => (await import("./state.ts")).synctid,
  },
  {
    name: "history",
    suffix: "offset",
    summary: "List the transactions that changed a file",
    description: `Lists the changes to the inode or, given an offset, to the block that holds that
      byte. For a directory, the offset is the key of an entry. history@OFFSET[,LENGTH] gives one
      offset for all files, and PATH@OFFSET[,LENGTH] one for that file. 'dirty' marks a file with
      changes that are not committed. For a file that was deleted or replaced, use undo.`,
    operands: [{
      name: "LOCATION[@OFFSET[,LENGTH]]",
      repeats: true,
      complete: "file",
      summary: "A file or directory",
    }],
    options: [
      { name: "offset", value: "OFFSET[,LENGTH]", summary: "The same as history@OFFSET[,LENGTH]" },
      verbose("With an offset: show LENGTH bytes of each version (default: 32)"),
      JSON_OPTION,
    ],
    examples: [
      { summary: "Of the root directory", command: "hammerfs hammer history hammer.img/" },
      {
        summary: "With the first 16 bytes of each version",
        command: "hammerfs hammer -v history@0,16 hammer.img/etc/motd",
      },
    ],
    compatibility: differs("An error goes to stderr, and makes the exit status 1."),
    load: () => import("./history.ts"),
  },
];
