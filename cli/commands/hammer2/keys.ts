import { SERVICE_DIRECTIVES } from "../../service/table.ts";

const NAMES = "rsainit rsaenc rsadec".split(" ");

export const COMMANDS = [SERVICE_DIRECTIVES].flat().filter(({ name }) => NAMES.includes(name));
