import { HAMMER_PROGRAMS } from "../hammer/table_programs.ts";

const NAMES = "newfs_hammer".split(" ");

export const COMMANDS = [HAMMER_PROGRAMS].flat().filter(({ name }) => NAMES.includes(name));
