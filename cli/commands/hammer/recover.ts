import { InputError } from "../../../api/base.ts";
import { type Command, command } from "../../framework/command.ts";
import { differs } from "../../framework/directives.ts";
import { DIRECTORY, REPORTING, rescueAndReport, STATUS } from "../rescue_report.ts";
import { VOLUMES } from "./options.ts";

export const COMMANDS: readonly Command[] = [command({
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
  run(call) {
    const { operands: [directory, mode], options: { volumes } } = call;
    if (volumes === undefined) throw new InputError("this directive needs -f VOLUME[:VOLUME...]");
    if (mode !== undefined && mode !== "full" && mode !== "quick") {
      throw new InputError(`recover takes 'full' or 'quick' after the directory, not '${mode}'`);
    }
    const what = { type: "hammer", scan: mode ?? "used", pfsDirectories: true } as const;
    return rescueAndReport(call, volumes, directory, what);
  },
})];
