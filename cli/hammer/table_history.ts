/** The rows of the directives about a file system's past. */
import type { Command } from "../command.ts";
import { planned } from "./options.ts";

export const HISTORY_DIRECTIVES: readonly Command[] = [
  ...planned({
    snap: "Take a snapshot, and link to the root as it is then",
    snaplo: "Take a snapshot, and link to a directory as it is then",
    snapq: "Take a snapshot, and print its path",
    snapls: "List the snapshots",
    snaprm: "Remove snapshots",
    snapshot: "Take a snapshot, and make a link with a name from the date",
    prune: "Drop the history between snapshots",
    "prune-everything": "Drop all history",
  }),
];
