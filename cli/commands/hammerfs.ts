/** The `hammerfs` command, and where each of its subcommands is declared. */
import { type Command, JSON_OPTION, WRITE_OPTIONS } from "../framework/command.ts";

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
  commandFiles: [
    { names: "build", load: () => import("./build.ts") },
    { names: "check", load: () => import("./check.ts") },
    { names: "info", load: () => import("./info.ts") },
    { names: "extract", load: () => import("./extract.ts") },
    { names: "ls", load: () => import("./ls.ts") },
    { names: "cat", load: () => import("./cat.ts") },
    { names: "cp mv rm mkdir ln", load: () => import("./edit.ts") },
    { names: "diff", load: () => import("./diff.ts") },
    { names: "links completions manpages", load: () => import("./setup.ts") },
    { names: "mount umount unmount", load: () => import("./mount.ts") },
    { names: "rescue", load: () => import("./rescue.ts") },
    { names: "repair", load: () => import("./repair.ts") },
    { names: "hammer2", arePrograms: true, load: () => import("./hammer2/hammer2.ts") },
    { names: "newfs_hammer2", arePrograms: true, load: () => import("./newfs_hammer2.ts") },
    { names: "fsck_hammer2", arePrograms: true, load: () => import("./fsck_hammer2.ts") },
    { names: "hammer", arePrograms: true, load: () => import("./hammer/hammer.ts") },
    { names: "newfs_hammer", arePrograms: true, load: () => import("./newfs_hammer.ts") },
    { names: "undo", arePrograms: true, load: () => import("./undo.ts") },
    {
      names: "mount_hammer mount_hammer2 mount.hammer umount.fuse.hammer mount.hammer2 " +
        "umount.fuse.hammer2",
      arePrograms: true,
      load: () => import("./mount_programs.ts"),
    },
    { names: "fstyp", arePrograms: true, load: () => import("./fstyp.ts") },
  ],
};
