import { VOLUME_DIRECTIVES } from "../../hammer2/table_volume.ts";

const NAMES =
  "cleanup bulkfree growfs info volume-list emergency-mode-enable emergency-mode-disable connect disconnect status"
    .split(" ");

export const COMMANDS = [VOLUME_DIRECTIVES].flat().filter(({ name }) => NAMES.includes(name));
