import { FSTYP } from "../fstyp/table.ts";

const NAMES = "fstyp".split(" ");

export const COMMANDS = [FSTYP].flat().filter(({ name }) => NAMES.includes(name));
