import { MOUNT_VERBS } from "../mount/table.ts";

const NAMES = "mount umount unmount".split(" ");

export const COMMANDS = [MOUNT_VERBS].flat().filter(({ name }) => NAMES.includes(name));
