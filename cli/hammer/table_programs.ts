/** The rows of HAMMER's programs other than hammer itself. */
import { type Command, JSON_OPTION, type Option } from "../framework/command.ts";
import { CACHE, differs } from "../commands/hammer/options.ts";

function size(short: string, name: string, summary: string): Option {
  return { name, short, value: "SIZE", summary };
}

const NEWFS_HAMMER: Command = {
  name: "newfs_hammer",
  summary: "Create an empty HAMMER file system",
  description:
    `Refuses a volume that is mounted or in use, and asks before it overwrites one that is
    not blank. The first volume is the root volume, and needs at least 64 MiB.

    The UNDO FIFO takes a thousandth of the root volume, from 512 MiB to 1 GiB. Below 10 GiB it takes
    a twentieth, and a warning says that DragonFly's kernel may panic under load with so little.`,
  operands: [{
    name: "VOLUME",
    repeats: true,
    complete: "file",
    summary: "An image file, a sparse directory or a block device; up to 256",
  }],
  options: [
    { name: "label", short: "L", value: "NAME", summary: "The file system's label; required" },
    {
      name: "size",
      short: "s",
      value: "SIZE[:SIZE...]",
      summary: "Create sparse image files of this size, or of one size each",
    },
    {
      name: "force",
      short: "f",
      summary: "Overwrite without asking, and allow areas smaller than DragonFly expects",
    },
    { name: "fs-version", short: "V", value: "N", summary: "The version, 1 to 7 (default: 7)" },
    size("u", "undo-size", "The UNDO FIFO, rounded up to 8 MiB: 512m to 1g"),
    size("b", "boot-size", "The boot area of each volume: 32k (the default) to 256m"),
    size(
      "m",
      "log-size",
      "The memory log of each volume, which is unused: 256k (the default) to 64g",
    ),
    size("j", "header-size", "The area for each volume's header: 256k, or with -f less"),
    {
      name: "trim",
      short: "E",
      summary: "First erase all of each volume, giving its storage back",
    },
    {
      ...CACHE,
      summary: "The most to cache. Formatting needs less than the least that can be set",
    },
    { name: "debug", short: "d", summary: "Also print the size of the header area" },
    JSON_OPTION,
  ],
  examples: [
    { summary: "A new image", command: "hammerfs newfs_hammer -L HOME --size 1G home.img" },
    {
      summary: "Version 6, on two new volumes",
      command: "hammerfs newfs_hammer -L POOL -V 6 --size 1G first.img second.img",
    },
  ],
  compatibility: differs(
    `It asks before it overwrites a file system. Below 10 GiB the FIFO is smaller than 512 MiB, so
    that small images are possible. Sizes need no suffix and are rounded up. -E also works on image
    files. --size and --json are additions, and the closing advice is left out.`,
  ),
  load: () => import("./newfs.ts"),
};

export const HAMMER_PROGRAMS: readonly Command[] = [NEWFS_HAMMER];
