/** The row of `repair`. */
import { type Command, JSON_OPTION } from "../framework/command.ts";

export const REPAIR_VERBS: readonly Command[] = [{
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
  load: () => import("./repair.ts"),
}];
