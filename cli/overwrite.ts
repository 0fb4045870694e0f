/** The one guard of every command that formats a device. */
import { isRemoteDisk } from "../backends/cluster/address.ts";
import { FileDevice, StagedFileDevice } from "../backends/devices/file.ts";
import { host } from "../backends/host/host.ts";
import { splitHostPath } from "../backends/host/staging.ts";
import { checkImageName } from "../backends/images/image_name.ts";
import { refuseIfInUse } from "../backends/devices/in_use.ts";
import type { BlockDevice } from "../core/device/device.ts";
import { ErasingDevice, occupantOf, occupied } from "../core/disk/erase.ts";
import { partitionsToFormat } from "../core/disk/find.ts";
import { FsError, InputError } from "../core/fs/errors.ts";
import { encodeName, escapeName } from "../core/fs/names.ts";
import { parseSize } from "../core/base/size.ts";
import { openWholeDevices, partitionOf } from "./devices.ts";
import { invocation, readLine } from "./invocation.ts";
import { parseImage } from "./location.ts";
import { about, clearProgress, flush } from "./framework/output.ts";

export interface OverwriteOptions {
  /** Ask nothing. A device that is in use is refused all the same. */
  force: boolean;
  /** The option that sets `force`, for messages. Default: "--force". */
  flag?: string;
}

/** Asks at a terminal, and refuses anywhere else. */
export async function confirmOverwrite(
  name: string,
  occupant: string,
  flag?: string,
): Promise<void> {
  const user = invocation();
  if (user.served || !user.isTerminal(0) || !user.isTerminal(2)) {
    throw occupied(name, occupant, flag);
  }
  flush();
  clearProgress();
  user.write(2, encodeName(escapeName(`${name} holds ${occupant}. Overwrite it? [y/N] `)));
  if (/^\s*y(es)?\s*$/i.test(await readLine() ?? "")) return;
  throw new FsError("EEXIST", `${name} is left as it was`);
}

/**
 * Opens existing devices for a new file system, or with `--partition` partitions of them. Refuses
 * any that is mounted or in use, and asks about any that is not blank. They are unchanged until
 * the first write, which erases every mark of the old content.
 */
export async function openForFormatting(
  paths: readonly string[],
  { force, flag }: OverwriteOptions,
): Promise<BlockDevice[]> {
  for (const path of paths) {
    refuseIfInUse(path);
    if (host.stat(path)?.type === "file" && partitionOf(path) === undefined) checkImageName(path);
  }
  const disks = openWholeDevices(paths, false);
  try {
    const devices: BlockDevice[] = [];
    for (const [i, disk] of disks.entries()) {
      const isFile = !isRemoteDisk(paths[i]) && host.stat(paths[i])?.type !== "block";
      for (const device of partitionsToFormat(disk, partitionOf(paths[i]))) {
        const occupant = force ? undefined : occupantOf(device);
        if (occupant) await confirmOverwrite(device.name, occupant, flag);
        devices.push(new ErasingDevice(device, isFile ? "all" : "marks"));
      }
    }
    return devices;
  } catch (error) {
    for (const disk of disks) disk.close();
    throw error;
  }
}

/**
 * For the newfs programs: runs `format`, which must commit, on the volumes that the operands name.
 * With `size` (`SIZE[:SIZE...]`) they are new image files, which appear, or take the place of older
 * ones, only once it has returned.
 */
export async function formatVolumes<T>(
  operands: readonly string[],
  { size, ...guard }: OverwriteOptions & { size?: string },
  format: (devices: BlockDevice[]) => T,
): Promise<T> {
  const devices: BlockDevice[] = [];
  try {
    if (size !== undefined) await stageFiles(operands, size, guard, devices);
    else devices.push(...await openForFormatting(operands.flatMap(existingVolumes), guard));
    const result = format(devices);
    for (const device of devices) {
      if (device instanceof StagedFileDevice) device.publish({ replace: true });
    }
    return result;
  } finally {
    for (const device of devices) device.close();
  }
}

function existingVolumes(text: string): string[] {
  if (host.stat(text) || text.includes(":")) return parseImage(text).volumes;
  throw new InputError(`${text}: no such file or device; --size creates an image file`);
}

async function stageFiles(
  paths: readonly string[],
  size: string,
  guard: OverwriteOptions,
  devices: BlockDevice[],
): Promise<void> {
  const sizes = size.split(":").map(parseSize);
  if (sizes.length !== 1 && sizes.length !== paths.length) {
    throw new InputError(`--size has ${sizes.length} sizes for ${paths.length} volume(s)`);
  }
  if (paths.some((path) => partitionOf(path) !== undefined)) {
    throw new InputError("--size makes a new file, which has no partition for --partition");
  }
  const existing = paths.filter((path) => isRemoteDisk(path) || host.stat(path));
  const other = existing.find((path) => host.stat(path)?.type !== "file");
  if (other) throw new InputError(`${other}: --size is only for image files`);
  paths.forEach(checkImageName);
  const places = paths.map(placeOf);
  const twice = paths.find((_, i) => places.indexOf(places[i]) !== i);
  if (twice) throw new InputError(`${twice}: the same volume is named twice`);
  for (const device of await openForFormatting(existing, guard)) device.close();
  for (const [i, path] of paths.entries()) {
    devices.push(about(path, () => FileDevice.stage(path, sizes[i] ?? sizes[0])));
  }
}

/** Identifies a file that need not exist yet. */
function placeOf(path: string): string {
  const [directory, name] = splitHostPath(path);
  const parent = host.stat(directory);
  return parent?.ino ? `${parent.dev} ${parent.ino} ${name}` : path;
}
