/** The rows of the directives that act on single files. */
import { type Command, JSON_OPTION } from "../framework/command.ts";
import {
  differs,
  location,
  locations,
  quiet,
  RECURSIVE,
  SELECT,
  verbose,
  WORKS,
} from "../commands/hammer2/options.ts";

const FILES = locations("A file or a directory");
const INHERITED = `It applies to data written from now on. What is created in a directory takes the
  directory's setting.`;

/** What the directives that set a mode have in common. */
const SETTER = {
  description: INHERITED,
  options: [SELECT, RECURSIVE, quiet()],
  compatibility: WORKS,
  errorStatus: 3,
};

function checkSetter(name: string, code: string, summary: string): Command {
  return {
    ...SETTER,
    name,
    summary,
    operands: [FILES],
    examples: [{
      summary: "For a whole tree",
      command: `hammerfs hammer2 -r ${name} disk.img/etc`,
    }],
    load: async () => (await import("./inodes.ts")).checkSetter(code),
  };
}

export const FILE_DIRECTIVES: readonly Command[] = [
  {
    ...SETTER,
    name: "setcomp",
    summary: "Set the compression mode of files or directories",
    operands: [{
      name: "MODE[:LEVEL]",
      complete: ["none", "autozero", "lz4", "zlib"],
      summary: "none, autozero (only holes for zeros), lz4, zlib or zlib:LEVEL",
    }, FILES],
    examples: [
      { summary: "Compress hard", command: "hammerfs hammer2 setcomp zlib:9 disk.img/etc" },
    ],
    compatibility: differs("zlib takes the levels 1 to 9, not only 6 to 9."),
    load: async () => (await import("./inodes.ts")).setCompression,
  },
  {
    ...SETTER,
    name: "setcheck",
    summary: "Set the check code of files or directories",
    operands: [{
      name: "CODE",
      complete: ["default", "none", "disabled", "crc32", "xxhash64", "sha192"],
      summary: "default, none, disabled, crc32, xxhash64 or sha192",
    }, FILES],
    examples: [{ summary: "Use SHA192", command: "hammerfs hammer2 setcheck sha192 disk.img/etc" }],
    compatibility: differs(
      "Data with no check code and no compression is still never overwritten in place.",
    ),
    load: async () => (await import("./inodes.ts")).checkSetter(),
  },
  checkSetter("clrcheck", "none", "Set the check code to none"),
  checkSetter("setcrc32", "crc32", "Set the check code to CRC32C"),
  checkSetter("setxxhash64", "xxhash64", "Set the check code to XXH64"),
  checkSetter("setsha192", "sha192", "Set the check code to SHA192"),
  {
    name: "stat",
    summary: "Print the space, modes and quotas of files",
    description: `The counts cover the blocks below the inode itself. For the root of a PFS, that is
      everything in it.`,
    operands: [FILES],
    options: [SELECT, JSON_OPTION],
    examples: [{ summary: "Of two", command: "hammerfs hammer2 stat disk.img disk.img/etc/motd" }],
    compatibility: WORKS,
    load: async () => (await import("./inodes.ts")).stat,
  },
  {
    name: "printinode",
    summary: "Print every field of an inode",
    operands: [location("A file or a directory")],
    options: [SELECT, verbose("Also print the bytes, in hexadecimal"), JSON_OPTION],
    examples: [{ summary: "Of a file", command: "hammerfs hammer2 printinode disk.img/etc/motd" }],
    compatibility: WORKS,
    load: async () => (await import("./inodes.ts")).printInode,
  },
  {
    name: "dumpchain",
    summary: "Print the part of a PFS's block tree that looking up a path brings into memory",
    operands: [location("A file or a directory"), {
      name: "FLAGS",
      optional: true,
      summary: "Print only the chains that have one of these flags; 0x1 is 'modified'",
    }],
    options: [SELECT, JSON_OPTION],
    examples: [{
      summary: "On the way to /etc",
      command: "hammerfs hammer2 dumpchain disk.img/etc",
    }],
    compatibility: differs(
      `It prints hammerfs's own chains to stdout, not the kernel's to the console, and so has no
      addresses or reference counts.`,
    ),
    load: async () => (await import("./inodes.ts")).dumpChains,
  },
  {
    name: "destroy",
    summary: "Remove directory entries without touching their inodes",
    description: `This is for an entry whose inode is damaged or gone. On a sound file it leaves an
      inode that nothing leads to; use 'hammerfs rm' for those.`,
    operands: [{ ...locations("The entry"), optional: false }],
    options: [quiet()],
    examples: [{ summary: "Drop an entry", command: "hammerfs hammer2 destroy disk.img/etc/motd" }],
    compatibility: WORKS,
    load: async () => (await import("./inodes.ts")).destroyEntries,
  },
  {
    name: "destroy-inum",
    summary: "Remove inodes without touching the entries that name them",
    description: "This is for an inode that is damaged, or that no entry names.",
    operands: [{ name: "INUM", repeats: true, summary: "An inode number, such as 1025 or 0x401" }],
    options: [SELECT, quiet()],
    examples: [{
      summary: "Drop an inode",
      command: "hammerfs hammer2 -s disk.img destroy-inum 1025",
    }],
    compatibility: differs(
      "It prints 'ok' for an inode that it removed, where DragonFly may print an error.",
    ),
    load: async () => (await import("./inodes.ts")).destroyInodes,
  },
];
