/** The rows of the directives for mirrors. */
import type { Command } from "../command.ts";
import { planned } from "./options.ts";

export const MIRROR_DIRECTIVES: readonly Command[] = planned({
  "mirror-read": "Write a PFS's changes to stdout",
  "mirror-read-stream": "Keep writing a PFS's changes to stdout",
  "mirror-write": "Apply the changes on stdin to a slave",
  "mirror-dump": "Describe the changes on stdin",
  "mirror-copy": "Bring a slave up to date",
  "mirror-stream": "Keep a slave up to date",
  "ssh-remote": "Run only the mirror directives allowed, as ssh's forced command",
});
