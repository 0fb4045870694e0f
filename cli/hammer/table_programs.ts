/** The rows of HAMMER's programs other than hammer itself. */
import type { Command } from "../command.ts";
import { planned } from "../hammer/options.ts";

export const HAMMER_PROGRAMS: readonly Command[] = planned({
  newfs_hammer: "Create a HAMMER file system",
  undo: "Retrieve earlier versions of files on HAMMER",
});
