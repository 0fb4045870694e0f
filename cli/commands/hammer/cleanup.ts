import { UPKEEP_DIRECTIVES } from "../../hammer/table_upkeep.ts";

const NAMES = "cleanup abort-cleanup config viconfig".split(" ");

export const COMMANDS = [UPKEEP_DIRECTIVES].flat().filter(({ name }) => NAMES.includes(name));
