import { MEDIA_DIRECTIVES } from "../../hammer/table_media.ts";

const NAMES = "show blockmap checkmap show-undo".split(" ");

export const COMMANDS = [MEDIA_DIRECTIVES].flat().filter(({ name }) => NAMES.includes(name));
