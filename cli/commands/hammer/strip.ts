import { VOLUME_DIRECTIVES } from "../../hammer/table_volume.ts";

const NAMES = "strip".split(" ");

export const COMMANDS = [VOLUME_DIRECTIVES].flat().filter(({ name }) => NAMES.includes(name));
