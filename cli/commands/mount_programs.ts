import { MOUNT_TOOLS } from "../mount/table.ts";

const NAMES =
  "mount_hammer mount_hammer2 mount.hammer umount.fuse.hammer mount.hammer2 umount.fuse.hammer2"
    .split(" ");

export const COMMANDS = [MOUNT_TOOLS].flat().filter(({ name }) => NAMES.includes(name));
