import { NEWFS_HAMMER2 } from "../hammer2/table_programs.ts";

const NAMES = "newfs_hammer2".split(" ");

export const COMMANDS = [NEWFS_HAMMER2].flat().filter(({ name }) => NAMES.includes(name));
