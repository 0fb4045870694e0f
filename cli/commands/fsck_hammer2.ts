import { FSCK_HAMMER2 } from "../hammer2/table_programs.ts";

const NAMES = "fsck_hammer2".split(" ");

export const COMMANDS = [FSCK_HAMMER2].flat().filter(({ name }) => NAMES.includes(name));
