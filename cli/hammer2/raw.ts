/** What the tools that read the medium directly have in common. */
import { assemble, type Media } from "../../core/hammer2/ondisk/media.ts";
import type { Call } from "../framework/command.ts";
import { openDevices } from "../devices.ts";
import { parseImage } from "../location.ts";
import { about } from "../framework/output.ts";

/** Opens an image's volumes read-only. Nothing below the headers has to be sound. */
export function withMedia<T>(image: string, body: (media: Media) => T): T {
  const devices = openDevices(parseImage(image).volumes, true);
  try {
    return about(image, () => body(assemble(devices).media));
  } finally {
    for (const device of devices) device.close();
  }
}

/** Each -v undoes a -q. */
export function verbosity(call: Call): number {
  return call.count("verbose") - call.count("quiet");
}
