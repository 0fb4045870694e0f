/** Adds a device as a volume, or strips one, after checking that it holds nothing else of value. */
import type { BlockDevice } from "../../device/device.ts";
import { ErasingDevice, occupantOf, occupied } from "../../disk/erase.ts";
import { InputError } from "../../fs/errors.ts";
import { holdsFileSystem } from "../../formats.ts";
import { type StripListener, stripVolumes } from "./strip.ts";
import { addVolume } from "./volumes.ts";
import type { MemberVolume } from "../api.ts";
import type { Inodes } from "../engine/inodes.ts";
import { readHeader } from "../ondisk/media.ts";
import { WatchedDevice } from "../../device/watched_device.ts";

/** Unless forced, refuses a device with partitions or another file system. `flag` names `force`. */
export function addDevice(
  inodes: Inodes,
  device: BlockDevice,
  force: boolean,
  flag: string,
): MemberVolume {
  device.refuseIfInUse?.();
  const eraser = new ErasingDevice(new WatchedDevice(device));
  const occupant = !force && !readHeader(device) && occupantOf(eraser, []);
  if (occupant) throw occupied(device.name, occupant, flag);
  return addVolume(inodes, device, eraser);
}

/** Throws if a device is in use, holds HAMMER2, or has a file system in a partition. */
export function checkStrippable(devices: readonly BlockDevice[]): void {
  for (const device of devices) device.refuseIfInUse?.();
  const other = devices.find((device) => !readHeader(device) && holdsFileSystem(device));
  if (other) throw new InputError(`${other.name} is not a HAMMER file system`);
}

/**
 * Zeroes the nodes, the metadata and the FIFO, and then each device's header, even a damaged one.
 * File data stays where it is. The devices must not be open as a volume. Refuses HAMMER2, and a
 * whole disk whose partitions hold either format.
 */
export function stripHammer(devices: readonly BlockDevice[], listener: StripListener = {}): void {
  checkStrippable(devices);
  const given = new Map<BlockDevice, BlockDevice>(
    devices.map((one) => [new WatchedDevice(one), one]),
  );
  stripVolumes([...given.keys()], {
    ...listener,
    onHeader: (one) => listener.onHeader?.(given.get(one)!),
  });
}
