import { VOLUME_DIRECTIVES } from "../../hammer/table_volume.ts";

const NAMES = "version-upgrade volume-add expand volume-del volume-list volume-blkdevs".split(" ");

export const COMMANDS = [VOLUME_DIRECTIVES].flat().filter(({ name }) => NAMES.includes(name));
