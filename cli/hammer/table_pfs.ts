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
  "mirror-read": "Write a PFS's changes to stdout",
  "mirror-read-stream": "Keep writing a PFS's changes to stdout",
  "mirror-write": "Apply the changes on stdin to a slave",
  "mirror-dump": "Describe the changes on stdin",
  "mirror-copy": "Bring a slave up to date",
  "mirror-stream": "Keep a slave up to date",
  "ssh-remote": "Run only the mirror directives allowed, as ssh's forced command",
});
