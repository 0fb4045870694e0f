import { type Command, command } from "../../framework/command.ts";
import { differs } from "../../framework/directives.ts";
import { DIRECTORY, REPORTING, rescueAndReport, STATUS } from "../rescue_report.ts";

function recover(name: string, summary: string, more: string, example: string): Command {
  return command({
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
    examples: [{ summary, command: `hammerfs hammer2 ${name} disk.img ${example} versions` }],
    compatibility: differs(
      `It needs no volume header, restores symlinks and special files too, and does not take an
      inode of one PFS for that of another. It prints a report instead of each step.`,
    ),
    errorStatus: 2,
    run(call) {
      const [image, path, directory] = call.operands;
      const flags = { relaxed: name === "recover-relaxed", fileOnly: name === "recover-file" };
      return rescueAndReport(call, image, directory, { versions: { path, ...flags } });
    },
  });
}

export const COMMANDS: readonly Command[] = [
  recover(
    "recover",
    "Salvage every version of a file or tree",
    "A block without a check code counts as lost.",
    "/etc",
  ),
  recover(
    "recover-relaxed",
    "Salvage every version, with or without check codes",
    "Blocks without check codes are taken too, and reported as unverified.",
    "/etc",
  ),
  recover(
    "recover-file",
    "Salvage every version of a file",
    "Directories of that name are left out.",
    "motd",
  ),
];
