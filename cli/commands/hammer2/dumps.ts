import { MEDIA_DIRECTIVES } from "../../hammer2/table_media.ts";

const NAMES = "show freemap volhdr".split(" ");

export const COMMANDS = [MEDIA_DIRECTIVES].flat().filter(({ name }) => NAMES.includes(name));
