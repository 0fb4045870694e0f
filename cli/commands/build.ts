import { VERBS } from "../verbs/table.ts";

const NAMES = "build".split(" ");

export const COMMANDS = [VERBS].flat().filter(({ name }) => NAMES.includes(name));
