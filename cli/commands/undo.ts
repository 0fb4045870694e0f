import { HAMMER_PROGRAMS } from "../hammer/table_programs.ts";

const NAMES = "undo".split(" ");

export const COMMANDS = [HAMMER_PROGRAMS].flat().filter(({ name }) => NAMES.includes(name));
