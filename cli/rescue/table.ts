/** The rows of the commands that salvage files. */
import {
  type Command,
  HEADER_OPTION,
  JSON_OPTION,
  type Operand,
  type Option,
} from "../framework/command.ts";
import { differs, quiet, VOLUMES } from "../commands/hammer/options.ts";

const DIRECTORY: Operand = {
  name: "DIR",
  complete: "directory",
  summary: "Where the files go. It is made if it is missing, and nothing in it is replaced",
};

const REPORTING: readonly Option[] = [
  {
    name: "memory",
    short: "m",
    value: "SIZE",
    summary: "The memory for what a scan finds (default: 128m); the rest goes to disk, by DIR",
  },
  quiet("Print only the totals; twice, nothing"),
  JSON_OPTION,
];

const STATUS = `The exit status is 0 if nothing is known to be missing, 1 if something is older,
  partial or lost, and 2 after an error.`;

export const RESCUE_VERBS: readonly Command[] = [{
  name: "rescue",
  summary: "Copy what can be saved out of a damaged file system",
  description: `Never writes to the image. It first copies what the tree still leads to, and goes on
    past sectors that cannot be read. If anything is then missing, it scans the whole medium, which
    works with every header and root gone. Files that have lost their names go to lost+found.

    A file with lost ranges gets the suffix .corrupted, and an earlier version that stands in for a
    lost one gets .older. The report names each, with the ranges, and each file that is lost or has
    no check code left to prove it. Deleted files are left out.

    One PFS goes straight into DIR, and several go into a directory each. ${STATUS}`,
  operands: [
    { name: "IMAGE", complete: "file", summary: "VOLUME[:VOLUME...][@PFS]" },
    DIRECTORY,
  ],
  options: [
    {
      name: "type",
      value: "TYPE",
      choices: ["hammer2", "hammer"],
      summary: "The format to look for (default: what the headers say, or what a scan meets first)",
    },
    { name: "snapshots", summary: "Copy the snapshots too, each in full" },
    HEADER_OPTION,
    ...REPORTING,
  ],
  examples: [
    { summary: "Everything", command: "hammerfs rescue disk.img saved" },
    {
      summary: "One PFS, with a report for programs",
      command: "hammerfs rescue --json disk.img@DATA data",
    },
  ],
  errorStatus: 2,
  load: async () => (await import("./rescue.ts")).runRescue,
}];

export const HAMMER_RECOVER: readonly Command[] = [{
  name: "recover",
  summary: "Salvage files from a damaged file system",
  description: `As 'hammerfs rescue', with each PFS in a directory named after its number. If the
    B-Tree is damaged, it scans for nodes up to the last big-block in use. ${STATUS}`,
  operands: [DIRECTORY, {
    name: "MODE",
    optional: true,
    complete: ["full", "quick"],
    summary: "full: scan the free big-blocks too; quick: only those that the B-Tree has",
  }],
  options: [VOLUMES, ...REPORTING],
  examples: [{
    summary: "Scan everything",
    command: "hammerfs hammer -f hammer.img recover saved full",
  }],
  compatibility: differs(
    `It gives the present state, without deleted files, and restores links, special files, owners
    and times too. It needs no volume header, verifies all data, marks damaged files, and puts those
    without names in lost+found. It prints a report instead of each step.`,
  ),
  errorStatus: 2,
  load: async () => (await import("./rescue.ts")).runHammerRecover,
}];

function recoverRow(name: string, summary: string, more: string, path: string): Command {
  return {
    name,
    summary,
    description: `Scans the whole medium, and copies every version of PATH that it finds in any PFS
      or snapshot, deleted ones too. The versions of a directory are merged. Those of a file get the
      suffixes .00001, .00002 and so on, from the oldest, and then .corrupted if data is lost.
      ${more} For the present state under the true names, use 'hammerfs rescue'.

      ${STATUS}`,
    operands: [
      { name: "IMAGE", complete: "file", summary: "VOLUME[:VOLUME...]" },
      {
        name: "PATH",
        summary: "From the root if it starts with a slash, and else from any directory",
      },
      DIRECTORY,
    ],
    options: REPORTING,
    examples: [{ summary, command: `hammerfs hammer2 ${name} disk.img ${path} versions` }],
    compatibility: differs(
      `It needs no volume header, restores symlinks and special files too, and does not take an
      inode of one PFS for that of another. It prints a report instead of each step.`,
    ),
    errorStatus: 2,
    load: async () => {
      const { recoverVersions } = await import("./rescue.ts");
      const flags = { relaxed: name === "recover-relaxed", fileOnly: name === "recover-file" };
      return (call) => recoverVersions(call, flags);
    },
  };
}

export const HAMMER2_RECOVER: readonly Command[] = [
  recoverRow(
    "recover",
    "Salvage every version of a file or tree",
    "A block without a check code counts as lost.",
    "/etc",
  ),
  recoverRow(
    "recover-relaxed",
    "Salvage every version, with or without check codes",
    "Blocks without check codes are taken too, and reported as unverified.",
    "/etc",
  ),
  recoverRow(
    "recover-file",
    "Salvage every version of a file",
    "Directories of that name are left out.",
    "motd",
  ),
];
