/** Opens the devices that hold a file system's volumes, given their host paths. */
import type { BlockDevice } from "../../core/device/device.ts";
import { type FindOptions, findVolumes } from "../../core/disk/find.ts";
import { about, InputError } from "../../core/fs/errors.ts";
import { openDevice } from "../devices/open_device.ts";
import { host } from "../host/host.ts";
import { type AccessOptions, hostPath } from "./access.ts";

/** Opens the volumes at the paths, all or none. On a partitioned disk, those are its partitions. */
export function openDevices(
  paths: readonly string[],
  options: AccessOptions & Pick<FindOptions, "damaged"> & { readOnly: boolean },
): BlockDevice[] {
  const disks = openWholeDevices(paths, options);
  try {
    const { damaged, onWarning } = options;
    const partition = paths.map((path) => partitionOf(path, options));
    return findVolumes(disks, { partition, damaged, onWarning });
  } catch (error) {
    for (const disk of disks) disk.close();
    throw error;
  }
}

/** Opens all of the devices or none, without looking at what they hold. */
export function openWholeDevices(
  paths: readonly string[],
  { readOnly, onNotice }: AccessOptions & { readOnly: boolean },
): BlockDevice[] {
  const keys = paths.map(fileIdentity);
  const twice = paths.find((_, i) => keys.indexOf(keys[i]) !== i);
  if (twice !== undefined) throw new InputError(`${twice}: the same volume is named twice`);
  const devices: BlockDevice[] = [];
  try {
    for (const path of paths) {
      devices.push(about(path, () => openDevice(path, { readOnly, onNotice })));
    }
    return devices;
  } catch (error) {
    for (const device of devices) device.close();
    throw error;
  }
}

/** The partition chosen on this disk. A choice that names the disk wins over one that names none. */
export function partitionOf(path: string, options: AccessOptions): string | undefined {
  const choices = [options.partition ?? []].flat().map((text) => {
    const [, name, id] = /^(?:(.*)=)?(.*)$/s.exec(text)!;
    const disk = name && hostPath(name, options);
    if (disk === undefined || host.stat(disk)) return { disk, id };
    throw new InputError(`--partition names ${name}, and there is no such disk`);
  });
  const named = choices.findLast(({ disk }) => disk && fileIdentity(disk) === fileIdentity(path));
  return (named ?? choices.findLast(({ disk }) => disk === undefined))?.id;
}

/** A text that is the same for every path that leads to one file. */
export function fileIdentity(path: string): string {
  const stat = host.stat(path);
  return stat?.ino ? `${stat.dev}\0${stat.ino}` : path;
}
