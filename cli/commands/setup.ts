import { VERBS } from "../verbs/table.ts";

const NAMES = "links completions manpages".split(" ");

export const COMMANDS = [VERBS].flat().filter(({ name }) => NAMES.includes(name));
