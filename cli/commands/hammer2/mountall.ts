import { MOUNT_DIRECTIVES } from "../../mount/table.ts";

const NAMES = "mountall".split(" ");

export const COMMANDS = [MOUNT_DIRECTIVES].flat().filter(({ name }) => NAMES.includes(name));
