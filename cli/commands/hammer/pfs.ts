import { PFS_DIRECTIVES } from "../../hammer/table_pfs.ts";

const NAMES = "pfs-status pfs-master pfs-slave pfs-update pfs-upgrade pfs-downgrade pfs-destroy"
  .split(" ");

export const COMMANDS = [PFS_DIRECTIVES].flat().filter(({ name }) => NAMES.includes(name));
