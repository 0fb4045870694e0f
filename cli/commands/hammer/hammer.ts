/** The tables of DragonFly's HAMMER programs. */
import type { Command } from "../../framework/command.ts";
import { HAMMER_RECOVER } from "../../rescue/table.ts";
import { differs, DIRECTIVE_OPTIONS } from "./options.ts";
import { HISTORY_DIRECTIVES } from "../../hammer/table_history.ts";
import { MEDIA_DIRECTIVES } from "../../hammer/table_media.ts";
import { MIRROR_DIRECTIVES } from "../../hammer/table_mirror.ts";
import { PFS_DIRECTIVES } from "../../hammer/table_pfs.ts";
import { STATE_DIRECTIVES } from "../../hammer/table_state.ts";
import { STATS_DIRECTIVES } from "../../hammer/table_stats.ts";
import { UPKEEP_DIRECTIVES } from "../../hammer/table_upkeep.ts";
import { VOLUME_DIRECTIVES } from "../../hammer/table_volume.ts";

export const HAMMER: Command = {
  name: "hammer",
  summary: "Administer a HAMMER file system",
  description: `DragonFly's hammer utility, for images and devices. Wherever that takes a path in a
    mounted file system, this takes a location: VOLUME[:VOLUME...][/PATH]. Options may come before or
    after the directive.`,
  options: DIRECTIVE_OPTIONS,
  examples: [
    { summary: "Dump the B-Tree", command: "hammerfs hammer -f hammer.img show" },
  ],
  compatibility: differs(
    `Where the manual's default is every mount, that means every mount of hammerfs's. An option that a directive
    has no use for is refused. Every error goes to stderr, and makes the exit status 1.`,
  ),
  commandNoun: "directive",
  commands: [
    ...STATE_DIRECTIVES,
    ...VOLUME_DIRECTIVES,
    ...HISTORY_DIRECTIVES,
    ...UPKEEP_DIRECTIVES,
    ...PFS_DIRECTIVES,
    ...MIRROR_DIRECTIVES,
    ...STATS_DIRECTIVES,
    ...MEDIA_DIRECTIVES,
    ...HAMMER_RECOVER,
  ],
};
