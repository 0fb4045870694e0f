import { MEDIA_DIRECTIVES } from "../../hammer/table_media.ts";

const NAMES = "namekey1 namekey namekey2 namekey32 now stamp".split(" ");

export const COMMANDS = [MEDIA_DIRECTIVES].flat().filter(({ name }) => NAMES.includes(name));
