/** DragonFly's programs that mount, and the helpers that Linux's mount(8) and umount(8) run. */
import type { FormatName } from "../../api/base.ts";
import { type Command, command } from "../framework/command.ts";
import { differs } from "../framework/directives.ts";
import {
  ANY_FORMAT,
  AS_OF,
  COMMON,
  DIRECTORY,
  HAMMER2_ONLY,
  HAMMER_ONLY,
  NO_MTAB,
  OPTIONS,
  runMount,
  SERVING,
  SOURCE,
  UNMOUNT,
  VERBOSE,
} from "./mount_shared.ts";

function helpersFor(type: FormatName): Command[] {
  return [
    command({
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
      run: (call) => runMount(call, type),
    }),
    command({
      name: `umount.fuse.${type}`,
      summary: "What umount(8) runs, from /sbin, to wait for the last commit",
      examples: [{ summary: "By way of umount(8)", command: "umount /mnt" }, {
        summary: "What that runs",
        command: `hammerfs umount.fuse.${type} /mnt`,
      }],
      ...UNMOUNT,
      options: [...UNMOUNT.options, NO_MTAB, { ...VERBOSE, summary: "Say what was unmounted" }],
    }),
  ];
}

export const COMMANDS: readonly Command[] = [
  command({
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
    run: (call) => runMount(call, "hammer"),
  }),
  command({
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
    run: (call) => runMount(call, "hammer2"),
  }),
  ...helpersFor("hammer"),
  ...helpersFor("hammer2"),
];
