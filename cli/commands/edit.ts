import { VERBS } from "../verbs/table.ts";

const NAMES = "cp mv rm mkdir ln".split(" ");

export const COMMANDS = [VERBS].flat().filter(({ name }) => NAMES.includes(name));
