import { VERBS } from "../verbs/table.ts";

const NAMES = "extract".split(" ");

export const COMMANDS = [VERBS].flat().filter(({ name }) => NAMES.includes(name));
