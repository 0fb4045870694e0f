/** The `newfs_hammer` program. */
import { InputError } from "../../api/base.ts";
import { newfsHammer, type NewfsHammerReport } from "../../api/build.ts";
import { padBytes, sizeText } from "../framework/columns.ts";
import { type Command, command, JSON_OPTION } from "../framework/command.ts";
import { differs } from "../framework/directives.ts";
import { overwritePrompt } from "../framework/input.ts";
import { print, printJson, shown } from "../framework/output.ts";
import { parseCache } from "./hammer/cache.ts";
import { CACHE } from "./hammer/options.ts";

export const COMMANDS: readonly Command[] = [
  command({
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
      {
        name: "undo-size",
        short: "u",
        value: "SIZE",
        summary: "The UNDO FIFO, rounded up to 8 MiB: 512m to 1g",
      },
      {
        name: "boot-size",
        short: "b",
        value: "SIZE",
        summary: "The boot area of each volume: 32k (the default) to 256m",
      },
      {
        name: "log-size",
        short: "m",
        value: "SIZE",
        summary: "The memory log of each volume, which is unused: 256k (the default) to 64g",
      },
      {
        name: "header-size",
        short: "j",
        value: "SIZE",
        summary: "The area for each volume's header: 256k, or with -f less",
      },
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
    async run({ operands, options, access }): Promise<void> {
      const { label, fsVersion = "7", size, cache, debug, json, ...sameNames } = options;
      if (label === undefined) throw new InputError("newfs_hammer needs a label: -L NAME");
      if (!/^[1-7]$/.test(fsVersion)) {
        throw new InputError(`HAMMER has versions 1 to 7, not '${fsVersion}'`);
      }
      parseCache(cache);
      const report = await newfsHammer(operands, {
        ...sameNames,
        ...access,
        label,
        version: Number(fsVersion),
        size: size?.split(":"),
        confirm: overwritePrompt(),
      });
      if (!json) return printSummary(report, debug);
      printJson({
        ...report,
        volumes: report.volumes.map(({ id, name, size }) => ({ id, name, size })),
      });
    },
  }),
];

function printSummary(summary: NewfsHammerReport, withHeader: boolean): void {
  const { volumes } = summary;
  for (const { id, name, size, isBlockDevice } of volumes) {
    const kind = isBlockDevice ? "DEVICE" : "REGFILE";
    print(`Volume ${id} ${kind} ${shown(padBytes(name, 15))} size ${sizeText(size)}`);
  }
  print(`${"-".repeat(45)}\nHAMMER version ${summary.version}`);
  const count = `${volumes.length} volume${volumes.length === 1 ? "" : "s"}`;
  print(`${count} total size ${sizeText(summary.size)}`);
  const rows = {
    "root-volume": shown(volumes[0].name),
    ...withHeader ? { "header-junk-size": sizeText(summary.headerSize) } : {},
    "boot-area-size": sizeText(summary.bootSize),
    "memory-log-size": sizeText(summary.logSize),
    "undo-buffer-size": sizeText(summary.undoSize),
    "total-pre-allocated": sizeText(summary.allocatedSize),
    fsid: summary.uuid,
  };
  for (const [name, text] of Object.entries(rows)) print(`${`${name}:`.padEnd(20)} ${text}`);
}
