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
