import { escapeName } from "../../core/fs/names.ts";
import { formatSize } from "../../core/base/size.ts";
import type { CheckReport, Problem } from "../../core/fs/volume.ts";
import type { Call } from "../framework/command.ts";
import { withImages } from "../images.ts";
import { parseImage } from "../location.ts";
import { about, print, printJson, progress } from "../framework/output.ts";
import { checkWithWorkers } from "./check_workers.ts";

export function run(call: Call): Promise<number> {
  const image = parseImage(call.operands[0]);
  return withImages(call, [], async (images) => {
    const volume = images.volume(image);
    const show = progress("Checking");
    const report = await checkWithWorkers(call, image, volume, show) ??
      about(image.text, () => volume.check(show));
    if (call.has("json")) printJson(report);
    else printReport(image.text, report);
    return report.clean ? 0 : 1;
  });
}

export function printReport(image: string, report: CheckReport): void {
  printProblems(image, report.problems);
  print(escapeName(`${image}: ${summarize(report)}`));
}

export function printProblems(image: string, problems: readonly Problem[]): void {
  for (const problem of problems) print(escapeName(describe(image, problem)));
}

/** Names the place as a location, so that it can be given to another command. */
function describe(image: string, { severity, kind, message, pfs, path = "" }: Problem): string {
  const place = `${image}${pfs === undefined ? "" : `@${pfs}`}${
    path.startsWith("/") ? "" : path && " "
  }${path}`;
  return `${place}: ${severity}: ${message} [${kind}]`;
}

function summarize({ clean, errors, problems, inodes, blocks, bytes }: CheckReport): string {
  const unlisted = errors - problems.filter(({ severity }) => severity === "error").length;
  const verdict = clean ? "clean" : `damaged: ${errors} ${errors === 1 ? "error" : "errors"}`;
  return `${verdict}${unlisted > 0 ? `, ${unlisted} of them not listed` : ""} ` +
    `(${inodes} inodes, ${blocks} blocks, ${formatSize(bytes)})`;
}
