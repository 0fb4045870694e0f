/** The formats that hammerfs knows, and the choice between them. */
import type { BlockDevice } from "./device/device.ts";
import { isOurs } from "./disk/content.ts";
import { readDisk } from "./disk/disk.ts";
import { ErasingDevice } from "./disk/erase.ts";
import { type FindOptions, findVolumes } from "./disk/find.ts";
import { DeviceError, InputError } from "./fs/errors.ts";
import { hammer } from "./hammer/format.ts";
import { hammer2 } from "./hammer2/format.ts";
import type { Format, FormatName, FormatOptions, Volume, VolumeOptions } from "./fs/volume.ts";
import { WatchedDevice } from "./device/watched_device.ts";

const FORMATS: Readonly<Record<FormatName, Format>> = { hammer2, hammer };

export function formatNamed(type: string = "hammer2"): Format {
  if (Object.hasOwn(FORMATS, type)) return FORMATS[type as FormatName];
  throw new InputError(`unknown file system type '${type}'; use hammer2 or hammer`);
}

/** How `openVolume` opens a file system, and in which partition it looks. */
export interface OpenOptions extends VolumeOptions, Pick<FindOptions, "partition"> {}

/** Whether the device or a partition of it bears the mark of a known format, damaged or not. */
export function holdsFileSystem(device: BlockDevice): boolean {
  const disk = readDisk(device);
  return [disk, ...disk.partitions].some(({ content }) => isOurs(content));
}

/**
 * Makes a file system in place of whatever the devices hold, partition tables included. They hold
 * nothing valid until its first commit.
 */
export function createVolume(devices: readonly BlockDevice[], options: FormatOptions = {}): Volume {
  if (devices.length === 0) throw new InputError("a file system needs at least one device");
  for (const device of devices) device.refuseIfInUse?.();
  const erasing = devices.map((one) => new ErasingDevice(new WatchedDevice(one)));
  return formatNamed(options.type).create(erasing, options);
}

/** Opens the file system on the devices, which may come in any order and may be whole disks. */
export function openVolume(devices: readonly BlockDevice[], options: OpenOptions = {}): Volume {
  if (devices.length === 0) throw new InputError("a file system needs at least one device");
  const warnings: string[] = [];
  const volumes = findVolumes(devices, {
    partition: options.partition,
    readOnly: options.readOnly || options.header !== undefined,
    onWarning: (warning) => warnings.push(warning),
  });
  const format = formatOf(new WatchedDevice(volumes[0]));
  if (format === hammer && options.header !== undefined) {
    throw new InputError(`${volumes[0].name} is HAMMER, which has only one volume header`);
  }
  const volume = format.open(volumes, options);
  (volume.warnings as string[]).unshift(...warnings);
  return volume;
}

/** HAMMER is asked first: a disk that held HAMMER2 before may keep one of its further headers. */
function formatOf(device: BlockDevice): Format {
  let failure: DeviceError | undefined;
  try {
    if (hammer.recognizes(device)) return hammer;
  } catch (error) {
    if (!(error instanceof DeviceError)) throw error;
    failure = error;
  }
  if (hammer2.recognizes(device)) return hammer2;
  throw failure ?? new InputError(`${device.name} is not a HAMMER or HAMMER2 file system`);
}
