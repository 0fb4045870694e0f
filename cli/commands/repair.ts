import { REPAIR_VERBS } from "../verbs/table_repair.ts";

const NAMES = "repair".split(" ");

export const COMMANDS = [REPAIR_VERBS].flat().filter(({ name }) => NAMES.includes(name));
