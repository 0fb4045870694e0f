import { STATS_DIRECTIVES } from "../../hammer/table_stats.ts";

const NAMES = "bstats iostats stats".split(" ");

export const COMMANDS = [STATS_DIRECTIVES].flat().filter(({ name }) => NAMES.includes(name));
