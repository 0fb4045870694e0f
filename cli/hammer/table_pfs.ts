/** The rows of the directives for PFSs and their mirrors. */
import type { Command } from "../command.ts";
import { planned } from "./options.ts";

export const PFS_DIRECTIVES: readonly Command[] = planned({
  "pfs-status": "Print a PFS's settings",
  "pfs-master": "Create a PFS that can be written",
  "pfs-slave": "Create a PFS that mirrors another",
  "pfs-update": "Change a PFS's settings",
  "pfs-upgrade": "Make a slave a master",
  "pfs-downgrade": "Make a master a slave",
  "pfs-destroy": "Remove a PFS and all that it holds",
});
