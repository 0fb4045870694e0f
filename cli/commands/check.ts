import { escapeName, formatSize } from "../../api/base.ts";
import { checkImage, type CheckReport, type Problem } from "../../api/repair.ts";
import { type Command, command, HEADER_OPTION, JSON_OPTION } from "../framework/command.ts";
import { print, printJson, progress } from "../framework/output.ts";
import { allowedWorkers } from "../framework/workers.ts";

export const COMMANDS: readonly Command[] = [
  command({
    name: "check",
    summary: "Verify an image, and name each damaged file",
    description: "Reads every block and changes nothing. Exits with 1 if it finds damage.",
    operands: [{ name: "IMAGE", complete: "file", summary: "VOLUME[:VOLUME...]" }],
    options: [HEADER_OPTION, JSON_OPTION],
    examples: [{ summary: "Verify an image", command: "hammerfs check disk.img" }],
    async run({ operands: [image], options, access }) {
      const [workers, onProgress] = [allowedWorkers(), progress("Checking")];
      const report = await checkImage(image, { ...access, workers, onProgress });
      if (options.json) printJson(report);
      else printReport(image, report);
      return report.clean ? 0 : 1;
    },
  }),
];

export function printReport(image: string, report: CheckReport): void {
  printProblems(image, report.problems);
  print(escapeName(`${image}: ${summarize(report)}`));
}

export function printProblems(image: string, problems: readonly Problem[]): void {
  for (const problem of problems) print(escapeName(describe(image, problem)));
}

/** Names the place as a location, so that it can be given to another command. */
function describe(image: string, { severity, kind, message, pfs, path = "" }: Problem): string {
  const separator = path === "" || path.startsWith("/") ? "" : " ";
  const place = `${image}${pfs === undefined ? "" : `@${pfs}`}${separator}${path}`;
  return `${place}: ${severity}: ${message} [${kind}]`;
}

function summarize({ clean, errors, problems, inodes, blocks, bytes }: CheckReport): string {
  const unlisted = errors - problems.filter(({ severity }) => severity === "error").length;
  const verdict = clean ? "clean" : `damaged: ${errors} ${errors === 1 ? "error" : "errors"}`;
  return `${verdict}${unlisted > 0 ? `, ${unlisted} of them not listed` : ""} ` +
    `(${inodes} inodes, ${blocks} blocks, ${formatSize(bytes)})`;
}
