/** The formats that hammerfs knows, and the choice between them. */
import type { BlockDevice } from "./device.ts";
import { InputError } from "./errors.ts";
import { hammer } from "./hammer/format.ts";
import { hammer2 } from "./hammer2/format.ts";
import type { Format, FormatName, FormatOptions, Volume, VolumeOptions } from "./volume.ts";

const FORMATS: Readonly<Record<FormatName, Format>> = { hammer2, hammer };

export function formatNamed(type: string = "hammer2"): Format {
  if (Object.hasOwn(FORMATS, type)) return FORMATS[type as FormatName];
  throw new InputError(`unknown file system type '${type}'; use hammer2 or hammer`);
}

/** Whether the device bears the mark of a format that hammerfs knows, damaged or not. */
export function holdsFileSystem(device: BlockDevice): boolean {
  return Object.values(FORMATS).some((format) => format.recognizes(device));
}

/** Makes a file system. The devices hold nothing valid until its first commit. */
export function createVolume(devices: readonly BlockDevice[], options: FormatOptions = {}): Volume {
  if (devices.length === 0) throw new InputError("a file system needs at least one device");
  return formatNamed(options.type).create(devices, options);
}

/** Opens the file system on the devices, which may come in any order. */
export function openVolume(devices: readonly BlockDevice[], options: VolumeOptions = {}): Volume {
  if (devices.length === 0) throw new InputError("a file system needs at least one device");
  const empty = devices.find((device) => device.size === 0);
  if (empty) throw new InputError(`${empty.name} is empty, not a file system`);
  const format = Object.values(FORMATS).find((one) => one.recognizes(devices[0]));
  if (!format) throw new InputError(`${devices[0].name} is not a HAMMER or HAMMER2 file system`);
  return format.open(devices, options);
}
