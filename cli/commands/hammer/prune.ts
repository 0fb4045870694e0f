import { HISTORY_DIRECTIVES } from "../../hammer/table_history.ts";

const NAMES = "prune prune-everything".split(" ");

export const COMMANDS = [HISTORY_DIRECTIVES].flat().filter(({ name }) => NAMES.includes(name));
