/** The row of `repair`. */
import type { Command } from "../command.ts";
import { planned } from "../hammer/options.ts";

export const REPAIR_VERBS: readonly Command[] = planned({});
