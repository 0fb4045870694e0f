import { type Command, command, HEADER_OPTION } from "../framework/command.ts";
import { DIRECTORY, REPORTING, rescueAndReport, STATUS } from "./rescue_report.ts";

export const COMMANDS: readonly Command[] = [command({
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
  run(call) {
    const { operands: [image, directory], options: { type, snapshots } } = call;
    return rescueAndReport(call, image, directory, { type, snapshots });
  },
})];
