import { refuseIfInUse } from "../../backends/devices/in_use.ts";
import { FsError, InputError } from "../../core/fs/errors.ts";
import { escapeName } from "../../core/fs/names.ts";
import { planRepair, type RepairPlan } from "../../core/repair.ts";
import type { CheckReport } from "../../core/fs/volume.ts";
import type { Call } from "../framework/command.ts";
import { openDevices } from "../devices.ts";
import { confirm } from "../hammer/prompt.ts";
import { invocation } from "../invocation.ts";
import { parseImage } from "../location.ts";
import { about, flush, print, printJson, progress } from "../framework/output.ts";
import { printProblems, printReport } from "./check.ts";

export async function run(call: Call): Promise<number> {
  const [isDry, asJson] = [call.has("dry-run"), call.has("json")];
  if (isDry && call.has("yes")) throw new InputError("--dry-run cannot be combined with --yes");
  if (asJson && !isDry && !call.has("yes")) throw new InputError("--json needs --dry-run or --yes");
  const { text, volumes, mountPoint } = parseImage(call.operands[0]);
  if (mountPoint !== undefined) {
    throw new FsError("EBUSY", `${text} is mounted; unmount it, and name its image`);
  }
  if (!isDry) volumes.forEach(refuseIfInUse);
  // The lock for writing is held from the plan on, so that nothing changes under it.
  const devices = openDevices(volumes, isDry);
  try {
    const plan = about(text, () => planRepair(devices, { progress: progress("Checking") }));
    const { actions, unrepairable, isRefused } = plan;
    if (!asJson) printPlan(text, plan);
    let result: CheckReport | undefined;
    if (actions.length > 0 && !isDry) {
      if (!call.has("yes")) await ask(text);
      flush();
      result = about(text, () => plan.apply(progress("Checking again")));
    }
    if (asJson) printJson({ actions, unrepairable, refused: isRefused, result: result ?? null });
    else if (result) printReport(text, result);
    return (result?.clean ?? (actions.length + unrepairable.length === 0)) ? 0 : 1;
  } finally {
    for (const device of devices) device.close();
  }
}

function printPlan(image: string, { actions, unrepairable, isRefused }: RepairPlan): void {
  const say = (line: string): void => print(escapeName(`${image}: ${line}`));
  printProblems(image, unrepairable);
  if (isRefused) {
    return say(
      "not repaired: the damage hides what is in use; 'hammerfs rescue' saves what is left",
    );
  }
  if (unrepairable.length > 0) say("repair cannot mend the errors above");
  if (actions.length === 0) say(`nothing ${unrepairable.length > 0 ? "else " : ""}to repair`);
  else say("the plan:");
  actions.forEach(({ kind, message }, i) => print(`  ${i + 1}. ${message} [${kind}]`));
}

async function ask(image: string): Promise<void> {
  const canAsk = invocation().isTerminal(0) && invocation().isTerminal(1);
  if (canAsk && await confirm("Carry it out?")) return;
  throw new InputError(`${image} is left as it was${canAsk ? "" : "; --yes carries out the plan"}`);
}
