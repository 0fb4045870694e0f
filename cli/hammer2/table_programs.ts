import { type Command, JSON_OPTION } from "../framework/command.ts";

export const NEWFS_HAMMER2: Command = {
  name: "newfs_hammer2",
  summary: "Create an empty HAMMER2 file system",
  description:
    `Refuses a volume that is mounted or in use, and asks before it overwrites one that is
    not blank; without a terminal to ask at, that needs --force. One volume needs at least 24 MiB. Of several, each but the last is cut to whole gibibytes.

    A PFS named LOCAL is always made. Without -L, one more is named after the last letter of the
    first volume's name: BOOT for 'a', ROOT for 'd', and otherwise DATA.`,
  operands: [{
    name: "VOLUME",
    repeats: true,
    complete: "file",
    summary: "An image file, a sparse directory or a block device; up to 64",
  }],
  options: [
    {
      name: "label",
      short: "L",
      value: "NAME",
      repeats: true,
      summary: "Make a PFS of this name; may be repeated. 'none' makes only LOCAL",
    },
    {
      name: "size",
      short: "s",
      value: "SIZE[:SIZE...]",
      summary: "Create or replace sparse image files of this size, or of one size each",
    },
    {
      name: "boot-size",
      short: "b",
      value: "SIZE",
      summary: "The boot area: a multiple of 8m, up to 256m (default: 64m, less on a small volume)",
    },
    {
      name: "aux-size",
      short: "r",
      value: "SIZE",
      summary: "The auxiliary area: a multiple of 8m (default: 256m, less on a small volume)",
    },
    {
      name: "fs-version",
      short: "V",
      value: "VERSION",
      complete: ["1", "2"],
      summary: "The on-disk version: 1, which has only one volume, or 2 (the default)",
    },
    { name: "force", short: "f", summary: "Overwrite whatever the volumes hold without asking" },
    { name: "debug", short: "d", summary: "Also print where each volume lies" },
    JSON_OPTION,
  ],
  examples: [
    { summary: "A new image file", command: "hammerfs newfs_hammer2 --size 1G -L HOME home.img" },
    { summary: "Two volumes", command: "hammerfs newfs_hammer2 --size 1G:512m one.img two.img" },
  ],
  compatibility: {
    status: "differs",
    note: `It asks before overwriting, unless -f is given. --size creates image files, sizes need no
      suffix, and any number of labels may be given.`,
  },
  load: () => import("./newfs.ts"),
};

export const FSCK_HAMMER2: Command = {
  name: "fsck_hammer2",
  summary: "Verify the check codes of a HAMMER2 file system",
  description: `Verifies each copy of the volume header (a zone) and the blocks that it leads to, as
    far as the first damage. It repairs nothing, and exits with 1 if it finds damage. 'hammerfs
    check' verifies much more, and names the damaged files.`,
  operands: [{ name: "IMAGE", repeats: true, complete: "file", summary: "VOLUME[:VOLUME...]" }],
  options: [
    {
      name: "force",
      short: "f",
      summary: "Go on to the next stage after damage, and look below it",
    },
    { name: "verbose", short: "v", repeats: true, summary: "Print what a damaged block holds" },
    { name: "quiet", short: "q", repeats: true, summary: "Show no progress" },
    { name: "count-empty", short: "e", summary: "Count empty blockrefs too" },
    { name: "best", short: "b", summary: "Verify only the newest zone" },
    { name: "per-pfs", short: "p", summary: "Verify and count each PFS separately" },
    { name: "print-pfs", short: "P", summary: "Only list the PFSs" },
    {
      name: "pfs",
      short: "l",
      value: "NAME[,NAME...]",
      repeats: true,
      summary: "Only these PFSs; implies -p",
    },
    {
      name: "cache",
      short: "c",
      value: "COUNT",
      summary: "Verify only once each shared subtree of at least COUNT blockrefs",
    },
    {
      name: "debug",
      short: "d",
      repeats: true,
      summary: "Trace damage and the cache; twice, every blockref",
    },
    JSON_OPTION,
  ],
  examples: [
    { summary: "Verify an image", command: "hammerfs fsck_hammer2 disk.img" },
    {
      summary: "One PFS, in the newest zone",
      command: "hammerfs fsck_hammer2 -b -l DATA disk.img",
    },
  ],
  compatibility: {
    status: "differs",
    note: `It also verifies SHA192 and refuses unknown check methods and loops. Progress goes to
      stderr, and only on a terminal. There is no 'checkvolu' line, totals are not cut to the
      terminal's width, and -l implies -p.`,
  },
  load: () => import("../../backends/inspect/hammer2/fsck.ts"),
};
