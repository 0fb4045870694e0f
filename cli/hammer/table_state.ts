/** The rows of the directives that report a file system's state and a file's past. */
import type { Command } from "../command.ts";
import { planned } from "./options.ts";

export const STATE_DIRECTIVES: readonly Command[] = planned({});
