/** The rows of the commands that mount. */
import type { FormatName } from "../../core/fs/volume.ts";
import {
  type Command,
  HEADER_OPTION,
  JSON_OPTION,
  type Operand,
  type Option,
} from "../framework/command.ts";
import { differs } from "../commands/hammer2/options.ts";

const ANY_FORMAT = `For either format: ro, rw, pfs=NAME, partition=ID, commit=SECONDS (default: 5),
  sync, dirsync, suid, dev, noexec, allow_other, noallow_other and default_permissions.`;
const HAMMER_ONLY = `For HAMMER: nohistory, asof=TID and fsync_mode=0 to 4 (default: 2).`;
const HAMMER2_ONLY = `For HAMMER2: local, nodedup, always_compress and header=N.`;
const SERVING = `A process in the background serves the mount through FUSE, and the command returns
  when it is ready. Root needs only /dev/fuse; other users also need fusermount3. Changes are
  committed every few seconds, on fsync, and before 'hammerfs umount' returns.`;

const OPTIONS: Option = {
  name: "options",
  short: "o",
  value: "OPTION[,...]",
  repeats: true,
  summary: "Mount options",
};
const VERBOSE: Option = { name: "verbose", short: "v", summary: "Say what was mounted" };
const COMMON: readonly Option[] = [
  OPTIONS,
  { name: "read-only", short: "r", summary: "The same as -o ro" },
  { name: "foreground", short: "f", summary: "Serve the mount from this process, until it ends" },
  {
    name: "update",
    short: "u",
    summary: "Change the mount on DIR to read-write, or by -o ro back",
  },
  VERBOSE,
];
const AS_OF: Option = {
  name: "as-of",
  short: "T",
  value: "TID",
  summary: "HAMMER: show the file system as of this transaction id, read-only",
};
/** mount(8) and umount(8) pass this on to their helpers. */
const NO_MTAB: Option = {
  name: "no-mtab",
  short: "n",
  summary: "Leave /etc/mtab alone, as always",
};

const SOURCE: Operand = {
  name: "LOCATION",
  optional: true,
  complete: "file",
  summary: "An image or a device, with @PFS or a directory in it if wanted",
};
const DIRECTORY: Operand = { name: "DIR", complete: "directory", summary: "The mount point" };

const UNMOUNT = {
  description: `It returns when everything is on the device, and fails if that could not be done.
    Naming an image unmounts all its mounts.`,
  operands: [{ ...DIRECTORY, repeats: true, summary: "A mount point, or a mounted image" }],
  options: [
    { name: "lazy", short: "l", summary: "Commit and detach now, and end when the last user does" },
    { name: "force", short: "f", summary: "Commit and end now, even if it is in use" },
  ],
  load: () => import("./umount.ts"),
} satisfies Partial<Command>;

function mountAs(type?: FormatName): Command["load"] {
  return async () => (await import("./mount.ts")).mountAs(type);
}

export const MOUNT_VERBS: readonly Command[] = [
  {
    name: "mount",
    summary: "Mount an image or a device, or list the mounts",
    description: `${SERVING}\n\n${ANY_FORMAT} ${HAMMER_ONLY} ${HAMMER2_ONLY}`,
    operands: [SOURCE, { ...DIRECTORY, optional: true }],
    options: [...COMMON, AS_OF, HEADER_OPTION, JSON_OPTION],
    examples: [
      { summary: "Mount an image", command: "hammerfs mount disk.img /mnt" },
      { summary: "And one of its snapshots", command: "hammerfs mount -r disk.img@nightly /old" },
    ],
    load: mountAs(),
  },
  {
    name: "umount",
    aliases: ["unmount"],
    summary: "Unmount, and wait until everything is on the device",
    examples: [{ summary: "Unmount", command: "hammerfs umount /mnt" }],
    ...UNMOUNT,
  },
];

function helpersFor(type: FormatName): Command[] {
  return [
    {
      name: `mount.${type}`,
      summary: `What 'mount -t ${type}' and fstab run, from /sbin`,
      description: "It takes the options of 'hammerfs mount'.",
      operands: [{ ...SOURCE, optional: false }, DIRECTORY],
      options: [
        OPTIONS,
        { name: "fake", short: "f", summary: "Check the arguments, and mount nothing" },
        { name: "sloppy", short: "s", summary: "Pass over unknown mount options" },
        NO_MTAB,
        VERBOSE,
      ],
      examples: [{ summary: "By way of mount(8)", command: `mount -t ${type} disk.img /mnt` }, {
        summary: "What that runs",
        command: `hammerfs mount.${type} disk.img /mnt -o rw`,
      }],
      load: mountAs(type),
    },
    {
      name: `umount.fuse.${type}`,
      summary: "What umount(8) runs, from /sbin, to wait for the last commit",
      examples: [{ summary: "By way of umount(8)", command: "umount /mnt" }, {
        summary: "What that runs",
        command: `hammerfs umount.fuse.${type} /mnt`,
      }],
      ...UNMOUNT,
      options: [...UNMOUNT.options, NO_MTAB, { ...VERBOSE, summary: "Say what was unmounted" }],
    },
  ];
}

export const MOUNT_TOOLS: readonly Command[] = [
  {
    name: "mount_hammer",
    summary: "Mount a HAMMER file system",
    description: `${SERVING}\n\n${ANY_FORMAT} ${HAMMER_ONLY}`,
    operands: [
      { ...SOURCE, repeats: true, summary: "The volumes, apart or joined by colons" },
      DIRECTORY,
    ],
    options: [...COMMON, AS_OF],
    examples: [
      { summary: "Of two volumes", command: "hammerfs mount_hammer -o ro one.img two.img /mnt" },
    ],
    compatibility: differs(
      `It mounts through FUSE. The fsync mode is a mount option, and is 2 unless chosen. master= and
      nomirror are refused, reading never changes an access time, and only root can use -u.`,
    ),
    load: mountAs("hammer"),
  },
  {
    name: "mount_hammer2",
    summary: "Mount a HAMMER2 file system",
    description: `${SERVING} @LABEL alone mounts another PFS of a file system that is mounted.
      \n\n${ANY_FORMAT} ${HAMMER2_ONLY}`,
    operands: [SOURCE, DIRECTORY],
    options: COMMON,
    examples: [
      { summary: "The default PFS", command: "hammerfs mount_hammer2 disk.img /mnt" },
      { summary: "Another of the same image", command: "hammerfs mount_hammer2 @HOME /home" },
    ],
    compatibility: differs(
      `It mounts through FUSE. The default PFS does not depend on the partition's letter, and only
      root can use -u.`,
    ),
    load: mountAs("hammer2"),
  },
  ...helpersFor("hammer"),
  ...helpersFor("hammer2"),
];

export const MOUNT_DIRECTIVES: readonly Command[] = [{
  name: "mountall",
  summary: "Mount the LOCAL PFS of every HAMMER2 partition",
  description: `Each is mounted on /var/hammer2/LOCAL.NAME, where NAME is that of its device. What
    holds no HAMMER2 file system, or is mounted there already, is passed over.`,
  operands: [{
    name: "DEVICE",
    optional: true,
    repeats: true,
    complete: "file",
    summary: "A device or an image (default: each in /proc/partitions)",
  }],
  options: [{
    name: "under",
    value: "DIR",
    complete: "directory",
    summary: "Where the mount points are made (default: /var/hammer2)",
  }],
  examples: [{ summary: "Of two images", command: "hammerfs hammer2 mountall one.img two.img" }],
  compatibility: differs("It searches /proc/partitions, as Linux has no /dev/serno."),
  load: () => import("../../backends/fuse/mount_all.ts"),
}];
