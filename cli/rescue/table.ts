/** The rows of the commands that salvage files. */
import type { Command } from "../command.ts";
import { planned } from "../hammer/options.ts";

export const RESCUE_VERBS: readonly Command[] = planned({});

export const HAMMER_RECOVER: readonly Command[] = planned({
  recover: "Salvage files from a damaged file system",
});

export const HAMMER2_RECOVER: readonly Command[] = planned({});
