import { STATE_DIRECTIVES } from "../../hammer/table_state.ts";

const NAMES = "history".split(" ");

export const COMMANDS = [STATE_DIRECTIVES].flat().filter(({ name }) => NAMES.includes(name));
