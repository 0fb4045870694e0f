import { FILE_DIRECTIVES } from "../../hammer2/table_files.ts";

const NAMES =
  "setcomp setcheck clrcheck setcrc32 setxxhash64 setsha192 stat printinode dumpchain destroy destroy-inum"
    .split(" ");

export const COMMANDS = [FILE_DIRECTIVES].flat().filter(({ name }) => NAMES.includes(name));
