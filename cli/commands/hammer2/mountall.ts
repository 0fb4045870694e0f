import { mountAll } from "../../../api/mount.ts";
import { type Command, command } from "../../framework/command.ts";
import { print, shown } from "../../framework/output.ts";
import { differs } from "../../framework/directives.ts";

export const COMMANDS: readonly Command[] = [command({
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
  run: ({ options: { under }, operands, access }) =>
    mountAll({
      ...access,
      under,
      devices: operands.length > 0 ? operands : undefined,
      onMount: (device, mountPoint) => print(shown(`mount ${device}@LOCAL ${mountPoint}`)),
    }),
})];
