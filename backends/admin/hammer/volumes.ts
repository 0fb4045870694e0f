/** Lists, adds and removes the volumes that a HAMMER file system is spread over. */
import type { BlockDevice } from "../../../core/device/device.ts";
import { partitionsToFormat } from "../../../core/disk/find.ts";
import { FsError, InputError } from "../../../core/fs/errors.ts";
import { addDevice } from "../../../core/hammer/admin/devices.ts";
import * as engine from "../../../core/hammer/admin/volumes.ts";
import type { MemberVolume } from "../../../core/hammer/api.ts";
import { readHeader } from "../../../core/hammer/ondisk/media.ts";
import type { HammerVolume } from "../../../core/hammer/volume.ts";
import { closing } from "../../host/system.ts";
import type { AccessOptions, Location } from "../../images/access.ts";
import { volumePath } from "../../images/location.ts";
import { operate } from "../../images/operate.ts";
import { fileIdentity, openDevices, openWholeDevices, partitionOf } from "../../images/volumes.ts";
import { hammerAt } from "./targets.ts";

/** One volume of a file system. Volume 0 is the root volume. */
export type ListedVolume = Pick<MemberVolume, "id" | "name"> & Partial<MemberVolume>;

/** The options of the functions that return a list of volumes. */
export interface ListVolumesOptions extends AccessOptions {
  /** Also give each volume's `size` and `usedBlocks`, for which its whole free map is read. */
  usage?: boolean;
}

/** The options of `addVolume`. */
export interface AddVolumeOptions extends ListVolumesOptions {
  /** Take even a device that has partitions, or a file system other than HAMMER. */
  force?: boolean;
}

/** The options of `removeVolume`. */
export interface RemoveVolumeOptions extends ListVolumesOptions {
  /** Move what the volume holds to the others, without asking. */
  force?: boolean;
  /** Without `force`: asked whether to move what the volume holds. Default: refuse. */
  confirm?: (volume: MemberVolume) => Promise<boolean>;
}

/** The volumes of a file system, in the order of their numbers. */
export function listVolumes(
  location: string,
  options: ListVolumesOptions = {},
): Promise<ListedVolume[]> {
  return operate(
    { name: "hammer.listVolumes", args: [location, options] },
    (images) => volumesOf(hammerAt(images, images.locate(location)), options),
  );
}

/** Formats a device or a file as one more volume of a file system. Returns all its volumes. */
export function addVolume(
  location: string,
  device: string,
  options: AddVolumeOptions = {},
): Promise<ListedVolume[]> {
  return operate({ name: "hammer.addVolume", args: [location, device, options] }, (images) => {
    const [given, path] = [images.locate(location), volumePath(device, options)];
    const hasJoined = hasJoinedAlready(given, device, options);
    const volumes = [...otherVolumes(given, path), ...hasJoined ? [path] : []];
    const toOpen = given.mountPoint ? given : { ...given, volumes };
    images.allowWriting(toOpen);
    const volume = hammerAt(images, toOpen);
    if (hasJoined) return volumesOf(volume, options);
    const [added, { length }] = [openNew(path, false, options), volume.media.members];
    try {
      addDevice(volume.inodes, added, options.force ?? false, "-F");
    } finally {
      if (volume.media.members.length === length) added.close();
    }
    return volumesOf(volume, options);
  });
}

/** Empties a volume, removes it from its file system and erases its header. Returns the others. */
export function removeVolume(
  location: string,
  device: string,
  options: RemoveVolumeOptions = {},
): Promise<ListedVolume[]> {
  const operation = { name: "hammer.removeVolume", args: [location, device, options] } as const;
  return operate(operation, async (images) => {
    const [given, path] = [images.locate(location, "write"), volumePath(device, options)];
    const volume = hammerAt(images, given);
    const member = memberAt(volume, device, path);
    if (member) {
      engine.removable(volume.media, member.id);
      if (member.usedBlocks > 0 && !options.force && !await options.confirm?.(member)) {
        const problem = `${device} is not empty, and stays; -F moves its data unasked`;
        throw new FsError("ENOTEMPTY", problem);
      }
      await images.runSteps(engine.removeVolume(volume.inodes, member.id));
      return volumesOf(volume, options);
    }
    if (given.mountPoint || otherVolumes(given, path).length === given.volumes.length) {
      throw new InputError(`${device} is not a volume of ${location}`);
    }
    // The file system opened with this device among its volumes, and yet does not count it. So a
    // crash came between its removal and the erasing of its header.
    const remaining = volumesOf(volume, options);
    images.close();
    for (const spare of openDevices([path], { ...options, readOnly: false })) {
      closing(spare, engine.eraseHeader);
    }
    return remaining;
  });
}

function volumesOf({ inodes, media }: HammerVolume, { usage }: ListVolumesOptions): ListedVolume[] {
  if (usage) return engine.listVolumes(inodes);
  return media.members.map(({ id, device: { name } }) => ({ id, name }));
}

/** Opens all of a device, or the partition that the options choose. */
function openNew(path: string, readOnly: boolean, options: AccessOptions): BlockDevice {
  const [disk] = openWholeDevices([path], { ...options, readOnly });
  try {
    const [device, second] = partitionsToFormat(disk, partitionOf(path, options));
    if (!second) return device;
    throw new InputError("add one partition at a time");
  } catch (error) {
    disk.close();
    throw error;
  }
}

function otherVolumes({ volumes }: Location, path: string): string[] {
  return volumes.filter((one) => fileIdentity(one) !== fileIdentity(path));
}

/**
 * Whether an earlier attempt made the device a volume before it crashed. Opening the file system
 * with the device then completes the addition. Throws if the location lists it as a whole volume.
 */
function hasJoinedAlready(location: Location, device: string, options: AccessOptions): boolean {
  const path = volumePath(device, options);
  const others = otherVolumes(location, path);
  const isListed = others.length < location.volumes.length;
  const already = new InputError(`${device} already holds a volume of this file system`);
  if (isListed && (location.mountPoint || location.volumes.length === 1)) throw already;
  if (location.mountPoint) return false;
  const devices = openDevices(others, { ...options, readOnly: true });
  try {
    devices.push(openNew(path, true, options));
    const headers = devices.map(readHeader);
    const [root, own] = [headers.find((header) => header?.vol_no === 0), headers.at(-1)];
    const isOurs = own && root && `${own.vol_fsid}` === `${root.vol_fsid}`;
    if (!isOurs || root.vol_count !== headers.length) return false;
    if (isListed && own.vol_count !== 0) throw already;
    return true;
  } finally {
    for (const one of devices) one.close();
  }
}

/** Finds a volume by any spelling of its path or, where a disk has several, by its listed name. */
function memberAt(
  { inodes }: HammerVolume,
  device: string,
  path: string,
): MemberVolume | undefined {
  const [found, second] = engine.listVolumes(inodes).filter(({ name }) =>
    name === path || fileIdentity(name.replace(/ partition \w+$/, "")) === fileIdentity(path)
  );
  if (!second) return found;
  throw new InputError(`${device} has several volumes; name one, as in '${second.name}'`);
}
