import { escapeName, InputError, process } from "../../api/base.ts";
import { repairImage, type RepairReport } from "../../api/repair.ts";
import { type Command, command, JSON_OPTION } from "../framework/command.ts";
import { confirm } from "../framework/input.ts";
import { flush, print, printJson, progress } from "../framework/output.ts";
import { printProblems, printReport } from "./check.ts";

export const COMMANDS: readonly Command[] = [command({
  name: "repair",
  summary: "Rebuild the free space map, counters and header copies",
  description:
    `Rebuilds what follows from the rest of the file system, and changes no file. It shows
    its plan, asks, carries it out, and checks the result. If it is cut short, even by a power cut,
    run it again.

    Where damage to the tree hides what is in use, it writes nothing: use 'hammerfs rescue'. The exit
    status is 0 if the file system is sound when the command ends.`,
  operands: [{ name: "IMAGE", complete: "file", summary: "VOLUME[:VOLUME...], not mounted" }],
  options: [
    { name: "dry-run", short: "n", summary: "Only show the plan" },
    { name: "yes", short: "y", summary: "Carry out the plan without asking" },
    JSON_OPTION,
  ],
  examples: [
    { summary: "See what it would do", command: "hammerfs repair --dry-run disk.img" },
    { summary: "From a script", command: "hammerfs repair --yes disk.img" },
  ],
  async run({ operands: [image], options: { dryRun, yes, json }, access }) {
    if (dryRun && yes) throw new InputError("--dry-run cannot be combined with --yes");
    if (json && !dryRun && !yes) throw new InputError("--json needs --dry-run or --yes");
    const lines = { before: progress("Checking"), after: progress("Checking again") };
    const report = await repairImage(image, {
      ...access,
      dryRun,
      onPlan: json ? undefined : (plan) => (printPlan(image, plan), flush()),
      confirm: yes ? undefined : () => ask(image),
      onProgress: (bytes, check) => lines[check](bytes),
    });
    const { actions, unrepairable, result } = report;
    if (json) printJson(report);
    else if (result) printReport(image, result);
    return (result?.clean ?? (actions.length + unrepairable.length === 0)) ? 0 : 1;
  },
})];

function printPlan(image: string, { actions, unrepairable, refused }: RepairReport): void {
  const say = (line: string): void => print(escapeName(`${image}: ${line}`));
  printProblems(image, unrepairable);
  if (refused) {
    return say(
      "not repaired: the damage hides what is in use; 'hammerfs rescue' saves what is left",
    );
  }
  if (unrepairable.length > 0) say("repair cannot mend the errors above");
  if (actions.length === 0) say(`nothing ${unrepairable.length > 0 ? "else " : ""}to repair`);
  else say("the plan:");
  actions.forEach(({ kind, message }, i) => print(`  ${i + 1}. ${message} [${kind}]`));
}

function ask(image: string): Promise<boolean> {
  if (process.isTerminal(0) && process.isTerminal(1)) return confirm("Carry it out?");
  throw new InputError(`${image} is left as it was; --yes carries out the plan`);
}
