/** The `strip` directive. */
import { checkStrippable, stripHammer } from "../../core/hammer/admin/devices.ts";
import { FsError, InputError } from "../../core/fs/errors.ts";
import { hex64, volumeOf, zoneOf } from "../../core/hammer/ondisk/layout.ts";
import { readHeader } from "../../core/hammer/ondisk/media.ts";
import { decodeTerminated } from "../../core/fs/names.ts";
import type { Call } from "../framework/command.ts";
import { openDevices } from "../devices.ts";
import { parseImage } from "../location.ts";
import { print, shown } from "../framework/output.ts";
import { confirm, countDown } from "./prompt.ts";

export async function run(call: Call): Promise<void> {
  const image = call.value("volumes");
  if (image === undefined) throw new InputError("strip needs -f VOLUME[:VOLUME...]");
  const location = parseImage(image);
  if (location.mountPoint) throw new FsError("EBUSY", "is mounted").during("open", image);
  const devices = openDevices(location.volumes, false, { damaged: true });
  try {
    const headers = devices.map(readHeader);
    checkStrippable(devices);
    const root = headers.every(Boolean) && headers.find((header) => header!.vol_no === 0);
    const name = root
      ? `HAMMER filesystem (${shown(decodeTerminated(root.vol_label))})`
      : "devices";
    const doubt = root ? "" : ", but devices may not be HAMMER filesystem volumes";
    print(`You have requested that ${name} be stripped${doubt}`);
    const agrees = await confirm("Do you really want to do this?") &&
      (root || await confirm("Are you absolutely sure you want to do this?"));
    if (!agrees) throw new InputError("No action taken");
    await countDown(`Stripping ${name}`);
    stripHammer(devices, {
      onBlock(offset): void {
        const details = call.has("verbose")
          ? ` zone=${zoneOf(offset)} vol=${volumeOf(offset)}`
          : "";
        print(`Stripped big-block ${hex64(offset).slice(2)}${details}`);
      },
      onHeader: ({ name }) => print(`Stripped volume header ${shown(name)}`),
    });
  } finally {
    for (const device of devices) device.close();
  }
}
