import { UPKEEP_DIRECTIVES } from "../../hammer/table_upkeep.ts";

const NAMES =
  "rebalance reblock reblock-btree reblock-inodes reblock-dirs reblock-data dedup dedup-simulate"
    .split(" ");

export const COMMANDS = [UPKEEP_DIRECTIVES].flat().filter(({ name }) => NAMES.includes(name));
