import { type Command, command, HEADER_OPTION, JSON_OPTION } from "../framework/command.ts";
import {
  ANY_FORMAT,
  AS_OF,
  COMMON,
  DIRECTORY,
  HAMMER2_ONLY,
  HAMMER_ONLY,
  runMount,
  SERVING,
  SOURCE,
  UNMOUNT,
} from "./mount_shared.ts";

export const COMMANDS: readonly Command[] = [
  command({
    name: "mount",
    summary: "Mount an image or a device, or list the mounts",
    description: `${SERVING}\n\n${ANY_FORMAT} ${HAMMER_ONLY} ${HAMMER2_ONLY}`,
    operands: [SOURCE, { ...DIRECTORY, optional: true }],
    options: [...COMMON, AS_OF, HEADER_OPTION, JSON_OPTION],
    examples: [
      { summary: "Mount an image", command: "hammerfs mount disk.img /mnt" },
      { summary: "And one of its snapshots", command: "hammerfs mount -r disk.img@nightly /old" },
    ],
    run: runMount,
  }),
  command({
    name: "umount",
    aliases: ["unmount"],
    summary: "Unmount, and wait until everything is on the device",
    examples: [{ summary: "Unmount", command: "hammerfs umount /mnt" }],
    ...UNMOUNT,
  }),
];
