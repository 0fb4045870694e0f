import { HAMMER2_RECOVER } from "../../rescue/table.ts";

const NAMES = "recover recover-relaxed recover-file".split(" ");

export const COMMANDS = [HAMMER2_RECOVER].flat().filter(({ name }) => NAMES.includes(name));
