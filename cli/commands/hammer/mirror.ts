import { MIRROR_DIRECTIVES } from "../../hammer/table_mirror.ts";

const NAMES =
  "mirror-read mirror-read-stream mirror-write mirror-dump mirror-copy mirror-stream ssh-remote"
    .split(" ");

export const COMMANDS = [MIRROR_DIRECTIVES].flat().filter(({ name }) => NAMES.includes(name));
