/** The root of the command tables. */
import { type Command, JSON_OPTION, WRITE_OPTIONS } from "../framework/command.ts";
import { FSTYP } from "../fstyp/table.ts";
import { HAMMER_PROGRAMS } from "../hammer/table_programs.ts";
import { HAMMER } from "./hammer/hammer.ts";
import { FSCK_HAMMER2, HAMMER2, NEWFS_HAMMER2 } from "./hammer2/hammer2.ts";
import { MOUNT_TOOLS, MOUNT_VERBS } from "../mount/table.ts";
import { RESCUE_VERBS } from "../rescue/table.ts";
import { VERBS } from "../verbs/table.ts";
import { REPAIR_VERBS } from "../verbs/table_repair.ts";

/** DragonFly's programs. An executable or link with one of these names runs that program. */
export const TOOLS: readonly Command[] = [
  HAMMER2,
  NEWFS_HAMMER2,
  FSCK_HAMMER2,
  HAMMER,
  ...HAMMER_PROGRAMS,
  ...MOUNT_TOOLS,
  FSTYP,
];

export const HAMMERFS: Command = {
  name: "hammerfs",
  summary: "Build, check, mount and maintain HAMMER and HAMMER2 file systems, without root",
  description: `An image is a directory. A LOCATION is VOLUME[:VOLUME...][@PFS][/PATH], where a
    volume is an image file, a sparse directory or a block device. Without @PFS, the only PFS other
    than LOCAL and snapshots is meant, else DATA, else ROOT. A file that exists under the name as
    typed wins over splitting at ':' or '@'.`,
  options: [
    JSON_OPTION,
    ...WRITE_OPTIONS,
    { name: "version", summary: "Print the version" },
  ],
  environment: [{
    name: "HAMMERFS_ARGV0",
    summary: "The name that hammerfs was started under, for launchers that cannot set it",
  }, {
    name: "HAMMERFS_WORKERS",
    summary: "The most threads that build, extract and check start for a large tree",
  }, {
    name: "HAMMERFS_HOST",
    summary: "With the value 'portable', reach the host's files without libc",
  }],
  examples: [
    { summary: "Turn a directory into an image", command: "hammerfs build disk.img --from rootfs" },
    { summary: "Read a file in it", command: "hammerfs cat disk.img/etc/motd" },
    { summary: "Take a snapshot", command: "hammerfs hammer2 snapshot disk.img nightly" },
    { summary: "Look into the snapshot", command: "hammerfs ls -l disk.img@nightly/etc" },
  ],
  commandNoun: "command",
  commands: [
    ...VERBS,
    ...MOUNT_VERBS,
    ...RESCUE_VERBS,
    ...REPAIR_VERBS,
    ...TOOLS,
  ],
};
