/** Opens the devices or new files that are to be formatted, and guards what they hold now. */
import { parseSize } from "../../core/base/size.ts";
import type { BlockDevice } from "../../core/device/device.ts";
import { ErasingDevice, occupantOf, occupied } from "../../core/disk/erase.ts";
import { partitionsToFormat } from "../../core/disk/find.ts";
import { about, InputError } from "../../core/fs/errors.ts";
import { isRemoteDisk } from "../cluster/address.ts";
import { FileDevice, StagedFileDevice } from "../devices/file.ts";
import { refuseIfInUse } from "../devices/in_use.ts";
import { host } from "../host/host.ts";
import type { AccessOptions } from "./access.ts";
import { checkDistinct, checkImageName } from "./image_name.ts";
import { parseImage } from "./location.ts";
import { openWholeDevices, partitionOf } from "./volumes.ts";

/** Where a new file system goes, and what may be lost there. A volume in use is always refused. */
export interface NewfsOptions extends Pick<AccessOptions, "partition" | "onWarning" | "onNotice"> {
  /** Create or replace sparse image files of this size, or of one size each. Default: they exist. */
  size?: number | string | readonly (number | string)[];
  /** Overwrite a file system or other data. */
  force?: boolean;
  /** Without `force`: asked before anything is overwritten, and throws to refuse. Default: refuse. */
  confirm?: (name: string, occupant: string) => void | Promise<void>;
}

/**
 * Runs `format`, which must commit, on the volumes. New image files appear, or take the place of older
 * ones, only once it has returned.
 */
export async function formatVolumes<T>(
  volumes: string | readonly string[],
  options: NewfsOptions,
  format: (devices: BlockDevice[]) => T,
): Promise<T> {
  const paths = [volumes].flat();
  const devices: BlockDevice[] = [];
  try {
    if (options.size === undefined) {
      devices.push(...await openForFormatting(paths.flatMap(existingVolumes), options));
    } else {
      const sizes = [options.size].flat().map(parseSize);
      await checkNewFiles(paths, sizes, options);
      for (const [i, path] of paths.entries()) {
        devices.push(about(path, () => FileDevice.stage(path, sizes[i] ?? sizes[0])));
      }
    }
    const result = format(devices);
    for (const device of devices) {
      if (device instanceof StagedFileDevice) device.publish({ replace: true });
    }
    return result;
  } finally {
    for (const device of devices) device.close();
  }
}

/**
 * Opens existing devices, or the chosen partitions of them. They are unchanged until the first write,
 * which erases every mark of the old content.
 */
async function openForFormatting(
  paths: readonly string[],
  options: NewfsOptions,
): Promise<BlockDevice[]> {
  const { force, confirm } = options;
  for (const path of paths) {
    refuseIfInUse(path);
    const isWhole = partitionOf(path, options) === undefined;
    if (isWhole && host.stat(path)?.type === "file") checkImageName(path);
  }
  const disks = openWholeDevices(paths, { ...options, readOnly: false });
  try {
    const devices: BlockDevice[] = [];
    for (const [i, disk] of disks.entries()) {
      const isFile = !isRemoteDisk(paths[i]) && host.stat(paths[i])?.type !== "block";
      for (const device of partitionsToFormat(disk, partitionOf(paths[i], options))) {
        const occupant = force ? undefined : occupantOf(device);
        if (occupant && confirm) await confirm(device.name, occupant);
        else if (occupant) throw occupied(device.name, occupant);
        devices.push(new ErasingDevice(device, isFile ? "all" : "marks"));
      }
    }
    return devices;
  } catch (error) {
    for (const disk of disks) disk.close();
    throw error;
  }
}

function existingVolumes(text: string): string[] {
  if (host.stat(text) || text.includes(":")) return parseImage(text).volumes;
  throw new InputError(`${text}: no such file or device; --size creates an image file`);
}

/** Throws unless image files of these sizes may be made at the paths. */
async function checkNewFiles(
  paths: readonly string[],
  sizes: readonly number[],
  options: NewfsOptions,
): Promise<void> {
  if (sizes.length !== 1 && sizes.length !== paths.length) {
    throw new InputError(`--size has ${sizes.length} sizes for ${paths.length} volume(s)`);
  }
  if (paths.some((path) => partitionOf(path, options) !== undefined)) {
    throw new InputError("--size makes a new file, which has no partition for --partition");
  }
  const existing = paths.filter((path) => isRemoteDisk(path) || host.stat(path));
  const other = existing.find((path) => host.stat(path)?.type !== "file");
  if (other) throw new InputError(`${other}: --size is only for image files`);
  paths.forEach(checkImageName);
  checkDistinct(paths);
  for (const device of await openForFormatting(existing, options)) device.close();
}
