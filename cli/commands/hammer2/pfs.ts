import { VOLUME_DIRECTIVES } from "../../hammer2/table_volume.ts";

const NAMES = "pfs-list pfs-clid pfs-fsid pfs-create pfs-delete snapshot snapshot-debug".split(" ");

export const COMMANDS = [VOLUME_DIRECTIVES].flat().filter(({ name }) => NAMES.includes(name));
