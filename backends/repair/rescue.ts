/** Rescues the files of the damaged file system at a location. */
import { finish } from "../../core/base/steps.ts";
import { InputError } from "../../core/fs/errors.ts";
import type { RescueReport } from "../../core/rescue/report.ts";
import type { RescueOptions } from "../../core/rescue/rescue.ts";
import type { Loss } from "../../core/tree/losses.ts";
import { host } from "../host/host.ts";
import type { AccessOptions, Location } from "../images/access.ts";
import { warnIfChanging } from "../images/images.ts";
import { mountOfLocation, parseImage, parseLocation } from "../images/location.ts";
import { openDevices } from "../images/volumes.ts";

/** The options of `rescueImage`. */
export type RescueImageOptions =
  & AccessOptions
  & Omit<RescueOptions, "pfs" | "taken" | "isReserved" | "scratch">;

/**
 * Copies what can be saved into a host directory, in which nothing is replaced. It never writes to
 * the image. The location is `VOLUME[:VOLUME…][@PFS]`, without the PFS if `versions` or
 * `pfsDirectories` is given. `losses` lists what the files have and the host cannot hold.
 */
export async function rescueImage(
  location: string,
  directory: string,
  options: RescueImageOptions = {},
): Promise<RescueReport & { losses: Loss[] }> {
  const { rescueToDirectory } = await import("../images/rescue_image.ts");
  const image = locateImage(location, options);
  warnIfChanging(image, options);
  const devices = openDevices(image.volumes, { ...options, readOnly: true, damaged: true });
  try {
    return finish(rescueToDirectory(devices, directory, { ...options, pfs: image.pfs }));
  } finally {
    for (const device of devices) device.close();
  }
}

/** A rescue never runs in a mount's server, whose programs it would keep waiting for too long. */
function locateImage(text: string, options: RescueImageOptions): Location {
  const isInMount = mountOfLocation(text) !== undefined;
  if (isInMount && host.stat(text)?.type !== "file") {
    throw new InputError(`${text} is in a mount; name the image or device itself`);
  }
  if (isInMount || options.versions || options.pfsDirectories) return parseImage(text);
  const location = parseLocation(text);
  if (location.path === "/") return location;
  throw new InputError(`${text}: rescue takes a whole image or one PFS, and no path in it`);
}
