/** The whole tree of commands, loaded. */
import { HAMMERFS as ROOT } from "../../cli/commands/hammerfs.ts";
import { loadAll, programsOf } from "../../cli/framework/command.ts";

export const HAMMERFS = await loadAll(ROOT);
export const TOOLS = programsOf(HAMMERFS);
