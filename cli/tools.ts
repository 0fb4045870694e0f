/** The root of the command tables. */
import { type Command, JSON_OPTION, WRITE_OPTIONS } from "./command.ts";
import { FSTYP } from "./fstyp/table.ts";
import { HAMMER } from "./hammer/tools.ts";
import { FSCK_HAMMER2, HAMMER2, NEWFS_HAMMER2 } from "./hammer2/tools.ts";
import { VERBS } from "./verbs/table.ts";

function planned(name: string, summary: string): Command {
  return { name, summary, compatibility: { status: "not yet" } };
}

/** DragonFly's programs. An executable or link with one of these names runs that program. */
export const TOOLS: readonly Command[] = [
  HAMMER2,
  NEWFS_HAMMER2,
  FSCK_HAMMER2,
  HAMMER,
  planned("newfs_hammer", "Create a HAMMER file system"),
  planned("mount_hammer", "Mount a HAMMER file system"),
  planned("mount_hammer2", "Mount a HAMMER2 file system"),
  planned("undo", "Retrieve earlier versions of files on HAMMER"),
  FSTYP,
];

export const HAMMERFS: Command = {
  name: "hammerfs",
  summary: "Build, check, edit and extract HAMMER2 file systems, with no kernel support or root",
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
    { name: "mount", summary: "Mount a location on a directory" },
    { name: "umount", summary: "Unmount a directory" },
    { name: "rescue", summary: "Salvage files from a damaged image" },
    ...TOOLS,
  ],
};
