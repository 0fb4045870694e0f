/** `hammer info`, `version` and `synctid`, which report on a whole file system. */
import { InputError } from "../../../api/base.ts";
import {
  BIG_BLOCK_BYTES,
  fileSystemInfo,
  formatTid,
  type HammerSummary,
  readVersion,
  syncTid,
} from "../../../api/hammer.ts";
import { fixed } from "../../framework/columns.ts";
import { type Command, command, JSON_OPTION } from "../../framework/command.ts";
import { differs, quiet } from "../../framework/directives.ts";
import { everyMount } from "../../framework/mounts.ts";
import { print, printJson, shown } from "../../framework/output.ts";
import { FILE_SYSTEM } from "./options.ts";

export const COMMANDS: readonly Command[] = [
  command({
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
    async run({ options, operands, access }) {
      const locations = operands.length > 0 ? operands : everyMount("hammer", access);
      const summaries = await fileSystemInfo(locations, access);
      if (options.json) return printJson(summaries);
      for (const summary of summaries) {
        if (summary !== summaries[0]) print();
        printSummary(summary);
      }
    },
  }),
  command({
    name: "version",
    summary: "Show a file system's version, and those that there are",
    operands: [FILE_SYSTEM],
    options: [quiet("Leave out the list of versions"), JSON_OPTION],
    examples: [{ summary: "In one line", command: "hammerfs hammer -q version hammer.img" }],
    compatibility: differs("The versions are described in other words."),
    async run({ options, operands: [location], access }) {
      const { min, max, current, descriptions } = await readVersion(location, access);
      const description = descriptions[current - 1];
      if (options.json) return printJson({ min, max, current, description });
      print(`min=${min} wip=none max=${max} current=${current} description="${description}"`);
      if (options.quiet) return;
      print("available versions:");
      descriptions.forEach((text, i) => print(`    ${i + 1}\tNORM\t${text}`));
    },
  }),
  command({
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
    async run({ options, operands: [location, mode = "quick"], access }) {
      if (mode !== "quick") throw new InputError(`synctid takes 'quick' or nothing, not '${mode}'`);
      const tid = formatTid(await syncTid(location, access));
      if (options.json) printJson({ tid });
      else print(tid);
    },
  }),
];

function printSummary(
  { label, volumes, uuid, version, bigBlocks, inodes, pfs }: HammerSummary,
): void {
  const { total, used, reserved, free } = bigBlocks;
  const parts = Object.entries({ Used: used, Reserved: reserved, Free: free });
  const share = (blocks: number): string =>
    `(${fixed(total ? blocks * 100 / total : 100, 2).trim()}%)`;
  const count = (title: string, value: number): string =>
    `\t${title.padEnd(11)}${right(value, 10)}`;
  const size = (title: string, blocks: number): string =>
    `\t${title.padEnd(15)}${right(shortSize(blocks * BIG_BLOCK_BYTES), 6)}`;
  const identity = {
    "Label": label,
    "No. Volumes": volumes.length,
    "HAMMER Volumes": volumes.join(":"),
    "Root Volume": volumes[0],
    "FSID": uuid,
    "HAMMER Version": version,
  };
  print("Volume identification");
  for (const [title, value] of Object.entries(identity)) {
    print(`\t${title.padEnd(20)}${shown(`${value}`)}`);
  }
  print(`Big-block information\n${count("Total", total)}`);
  for (const [title, blocks] of parts) print(`${count(title, blocks)} ${share(blocks)}`);
  print(`Space information\n${count("No. Inodes", inodes)}`);
  print(`${size("Total size", total)} (${total * BIG_BLOCK_BYTES} bytes)`);
  for (const [title, blocks] of parts) print(`${size(title, blocks)} ${share(blocks)}`);
  print("PFS information\n\t  PFS#  Mode    Snaps");
  for (const { id, type, snapshots } of pfs) {
    print(`\t${right(id, 6)}  ${type.padEnd(6)} ${right(snapshots, 6)}${id ? "" : " (root PFS)"}`);
  }
}

function right(value: number | string, width: number): string {
  return `${value}`.padStart(width);
}

/** At most four characters, as `df -h` writes a size. */
function shortSize(bytes: number): string {
  let power = 0;
  for (; bytes >= 999.5 && power < 6; power++) bytes /= 1024;
  return `${bytes.toFixed(power > 0 && bytes < 9.95 ? 1 : 0)}${"BKMGTPE"[power]}`;
}
