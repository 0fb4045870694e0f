import { RESCUE_VERBS } from "../rescue/table.ts";

const NAMES = "rescue".split(" ");

export const COMMANDS = [RESCUE_VERBS].flat().filter(({ name }) => NAMES.includes(name));
