import { HAMMER_RECOVER } from "../../rescue/table.ts";

const NAMES = "recover".split(" ");

export const COMMANDS = [HAMMER_RECOVER].flat().filter(({ name }) => NAMES.includes(name));
