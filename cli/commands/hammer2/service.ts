import { SERVICE_DIRECTIVES } from "../../service/table.ts";

const NAMES = "service leaf shell debugspan".split(" ");

export const COMMANDS = [SERVICE_DIRECTIVES].flat().filter(({ name }) => NAMES.includes(name));
