/** Describes an image: its partitions and its file system. */
import { type Disk, readDisk } from "../../core/disk/disk.ts";
import { about, HammerfsError } from "../../core/fs/errors.ts";
import type { VolumeInfo } from "../../core/fs/volume.ts";
import type { AccessOptions } from "../images/access.ts";
import { mountOfImage, parseImage } from "../images/location.ts";
import { operate } from "../images/operate.ts";
import { openWholeDevices } from "../images/volumes.ts";

/** A disk that has a partition table. */
export interface NamedDisk extends Disk {
  /** Its host path. */
  name: string;
}

/** The result of `info`. */
export interface ImageInfo {
  /** Those of the image's volumes that are partitioned disks. */
  disks: NamedDisk[];
  /** The file system. It can be absent only if there are `disks`. */
  volume?: VolumeInfo;
  /** Why `volume` is absent. An `InputError` means that the disks hold no file system, or several. */
  error?: HammerfsError;
}

/** Describes `VOLUME[:VOLUME…]`, or the file system that a path in a mount lies in. */
export async function info(image: string, options: AccessOptions = {}): Promise<ImageInfo> {
  const disks = mountOfImage(image) ? [] : partitionedDisks(parseImage(image).volumes, options);
  try {
    return { disks, volume: await volumeInfo(image, options) };
  } catch (error) {
    if (disks.length === 0 || !(error instanceof HammerfsError)) throw error;
    return { disks, error };
  }
}

/** The part of `info` that a mount's server runs. */
export function volumeInfo(image: string, options: AccessOptions): Promise<VolumeInfo> {
  return operate(
    { name: "files.volumeInfo", args: [image, options], mountOf: mountOfImage, onlyReads: true },
    (images) => about(image, () => images.volume(parseImage(image, options)).info()),
  );
}

function partitionedDisks(paths: readonly string[], options: AccessOptions): NamedDisk[] {
  const devices = openWholeDevices(paths, { ...options, readOnly: true });
  try {
    return devices.map((device) => ({ name: device.name, ...readDisk(device) }))
      .filter(({ table }) => table);
  } finally {
    for (const device of devices) device.close();
  }
}
