import { HISTORY_DIRECTIVES } from "../../hammer/table_history.ts";

const NAMES = "snap snaplo snapq snapls snaprm snapshot".split(" ");

export const COMMANDS = [HISTORY_DIRECTIVES].flat().filter(({ name }) => NAMES.includes(name));
