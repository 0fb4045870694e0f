/** Opens the devices that a command names. */
import { host } from "../backends/host/host.ts";
import { openDevice } from "../backends/open_device.ts";
import type { BlockDevice } from "../core/device.ts";
import { InputError } from "../core/errors.ts";
import { about } from "./output.ts";

/** Opens all of the devices, or none. */
export function openDevices(paths: readonly string[], readOnly: boolean): BlockDevice[] {
  const keys = paths.map(fileIdentity);
  const twice = paths.find((_, i) => keys.indexOf(keys[i]) !== i);
  if (twice !== undefined) throw new InputError(`${twice}: the same volume is named twice`);
  const devices: BlockDevice[] = [];
  try {
    for (const path of paths) devices.push(about(path, () => openDevice(path, { readOnly })));
    return devices;
  } catch (error) {
    for (const device of devices) device.close();
    throw error;
  }
}

/** The same for every spelling of one file. */
export function fileIdentity(path: string): string {
  const stat = host.stat(path);
  return stat?.ino ? `${stat.dev}\0${stat.ino}` : path;
}
