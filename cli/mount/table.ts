/** The rows of the commands that mount. */
import type { Command } from "../command.ts";
import { planned } from "../hammer/options.ts";

export const MOUNT_VERBS: readonly Command[] = planned({});

export const MOUNT_TOOLS: readonly Command[] = planned({
  mount_hammer: "Mount a HAMMER file system",
  mount_hammer2: "Mount a HAMMER2 file system",
});

export const MOUNT_DIRECTIVES: readonly Command[] = planned({
  mountall: "Mount the LOCAL PFS of every HAMMER2 partition",
});
