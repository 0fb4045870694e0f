/** Opens the devices that a command names. */
import { host } from "../backends/host/host.ts";
import { openDevice } from "../backends/devices/open_device.ts";
import type { BlockDevice } from "../core/device/device.ts";
import { type FindOptions, findVolumes } from "../core/disk/find.ts";
import { InputError } from "../core/fs/errors.ts";
import { about, warn } from "./framework/output.ts";
import { partitionChoices } from "./partitions.ts";

/** Opens the volumes at the paths, all or none. Of a partitioned disk, those are its partitions. */
export function openDevices(
  paths: readonly string[],
  readOnly: boolean,
  { damaged }: Pick<FindOptions, "damaged"> = {},
): BlockDevice[] {
  const disks = openWholeDevices(paths, readOnly);
  try {
    const onWarning = (warning: string): void => warn(`warning: ${warning}`);
    return findVolumes(disks, { partition: paths.map(partitionOf), damaged, onWarning });
  } catch (error) {
    for (const disk of disks) disk.close();
    throw error;
  }
}

/** Opens all of the devices or none, without a look at what they hold. */
export function openWholeDevices(paths: readonly string[], readOnly: boolean): BlockDevice[] {
  const keys = paths.map(fileIdentity);
  const twice = paths.find((_, i) => keys.indexOf(keys[i]) !== i);
  if (twice !== undefined) throw new InputError(`${twice}: the same volume is named twice`);
  const devices: BlockDevice[] = [];
  try {
    for (const path of paths) {
      devices.push(about(path, () => openDevice(path, { readOnly, onNotice: warn })));
    }
    return devices;
  } catch (error) {
    for (const device of devices) device.close();
    throw error;
  }
}

/** What `--partition` chose on this disk. A choice that names the disk beats one that names none. */
export function partitionOf(path: string): string | undefined {
  const choices = partitionChoices().map((text) => {
    const [, disk, id] = /^(?:(.*)=)?(.*)$/s.exec(text)!;
    if (disk === undefined || host.stat(disk)) return { disk, id };
    throw new InputError(`--partition names ${disk}, and there is no such disk`);
  });
  const named = choices.findLast(({ disk }) => disk && fileIdentity(disk) === fileIdentity(path));
  return (named ?? choices.findLast(({ disk }) => disk === undefined))?.id;
}

/** The same for every spelling of one file. */
export function fileIdentity(path: string): string {
  const stat = host.stat(path);
  return stat?.ino ? `${stat.dev}\0${stat.ino}` : path;
}
