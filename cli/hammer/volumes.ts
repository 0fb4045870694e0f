/** The directives for volumes and versions. */
import { addDevice } from "../../core/hammer/admin/devices.ts";
import type { BlockDevice } from "../../core/device/device.ts";
import { partitionsToFormat } from "../../core/disk/find.ts";
import { FsError, InputError } from "../../core/fs/errors.ts";
import * as volumes from "../../core/hammer/admin/volumes.ts";
import type { MemberVolume } from "../../core/hammer/api.ts";
import { Version } from "../../core/hammer/ondisk/layout.ts";
import { readHeader } from "../../core/hammer/ondisk/media.ts";
import type { HammerVolume } from "../../core/hammer/volume.ts";
import type { Call } from "../framework/command.ts";
import { fileIdentity, openDevices, openWholeDevices, partitionOf } from "../devices.ts";
import { withImages } from "../images.ts";
import { runSteps } from "../invocation.ts";
import { type Location, parseLocation } from "../location.ts";
import { about, print, printJson, shown } from "../framework/output.ts";
import { hammerAt } from "./past.ts";
import { confirm } from "./prompt.ts";

function withVolume(
  call: Call,
  location: Location,
  writes: boolean,
  body: (volume: HammerVolume) => void | Promise<void>,
): Promise<void> {
  return withImages(call, writes ? [location] : [], (images) => body(hammerAt(images, location)));
}

function printList(call: Call, volume: HammerVolume): void {
  if (call.has("json")) return printJson(volumes.listVolumes(volume.inodes));
  for (const { id, device: { name } } of volume.media.members) {
    print(call.has("verbose") ? `${id}\t${shown(name)}${id ? "" : " (Root Volume)"}` : shown(name));
  }
}

export function list(call: Call): Promise<void> {
  return withVolume(call, parseLocation(call.operands[0]), false, (one) => printList(call, one));
}

export function blkdevs(call: Call): Promise<void> {
  return withVolume(call, parseLocation(call.operands[0]), false, (volume) => {
    if (call.has("json")) printList(call, volume);
    else print(volume.media.members.map(({ device }) => shown(device.name)).join(":"));
  });
}

export function expand(call: Call): Promise<void> {
  return addAt(call, call.operands[1], call.operands[0]);
}

export function add(call: Call): Promise<void> {
  return addAt(call, call.operands[0], call.operands[1]);
}

async function addAt(call: Call, path: string, text: string): Promise<void> {
  const typed = parseLocation(text);
  const isListed = typed.volumes.some((one) => fileIdentity(one) === fileIdentity(path));
  if (await finishesAdding(call, path, typed, isListed)) return;
  const location = { ...typed, volumes: others(typed, path) };
  await withVolume(call, typed.mountPoint ? typed : location, true, (volume) => {
    const [device, { length }] = [openNew(path, false), volume.media.members];
    try {
      addDevice(volume.inodes, device, call.has("force"), "-F");
    } finally {
      if (volume.media.members.length === length) device.close();
    }
    printList(call, volume);
  });
}

/** All of a device, or the partition that --partition chose. */
function openNew(path: string, readOnly: boolean): BlockDevice {
  const [disk] = openWholeDevices([path], readOnly);
  try {
    const [device, second] = partitionsToFormat(disk, partitionOf(path));
    if (!second) return device;
    throw new InputError("add one partition at a time");
  } catch (error) {
    disk.close();
    throw error;
  }
}

function others({ volumes }: Location, path: string): string[] {
  return volumes.filter((one) => fileIdentity(one) !== fileIdentity(path));
}

/** After a crash the device may have joined already. Opening the file system then does the rest. */
async function finishesAdding(
  call: Call,
  path: string,
  location: Location,
  isListed: boolean,
): Promise<boolean> {
  const already = new InputError(`${path} already holds a volume of this file system`);
  if (isListed && (location.mountPoint || location.volumes.length === 1)) throw already;
  if (location.mountPoint) return false;
  const whole = { ...location, volumes: [...others(location, path), path] };
  const devices = openDevices(others(location, path), true);
  try {
    devices.push(openNew(path, true));
    const headers = devices.map(readHeader);
    const [root, own] = [headers.find((header) => header?.vol_no === 0), headers.at(-1)];
    const isOurs = own && root && `${own.vol_fsid}` === `${root.vol_fsid}`;
    if (!isOurs || root.vol_count !== headers.length) return false;
    if (isListed && own.vol_count !== 0) throw already;
  } finally {
    for (const device of devices) device.close();
  }
  await withVolume(call, whole, true, (volume) => printList(call, volume));
  return true;
}

/** A volume by any spelling of its path or, where a disk has several, by its name in the list. */
function memberAt({ inodes }: HammerVolume, path: string): MemberVolume | undefined {
  const all = volumes.listVolumes(inodes);
  const [found, second] = all.filter(({ name }) =>
    name === path || fileIdentity(name.replace(/ partition \w+$/, "")) === fileIdentity(path)
  );
  if (!second) return found;
  throw new InputError(`${path} has several volumes; name one, as in '${second.name}'`);
}

export async function del(call: Call): Promise<void> {
  const [path, text] = call.operands;
  const location = parseLocation(text);
  let isSpare = false;
  await withVolume(call, location, true, async (volume) => {
    const { inodes, media } = volume;
    const named = memberAt(volume, path);
    // A crash may have come between its removal and the erasing of its header.
    isSpare = !named && others(location, path).length < location.volumes.length &&
      !location.mountPoint;
    if (!named && !isSpare) throw new InputError(`${path} is not a volume of ${text}`);
    if (named) {
      volumes.removable(media, named.id);
      const question = `${shown(path)} is not empty, do you want to reblock ${shown(path)}?`;
      const mayMove = named.usedBlocks === 0 || call.has("force") || call.has("yes");
      if (!mayMove && !await confirm(question)) {
        throw new FsError(
          "ENOTEMPTY",
          `${path} is not empty, and stays; -F moves its data unasked`,
        );
      }
      await runSteps(volumes.removeVolume(inodes, named.id));
    }
    printList(call, volume);
  });
  for (const device of isSpare ? openDevices([path], false) : []) {
    try {
      volumes.eraseHeader(device);
    } finally {
      device.close();
    }
  }
}

export function versionUpgrade(call: Call): Promise<void> {
  const [text, number, force = "force"] = call.operands;
  if (!/^\d+$/.test(number)) throw new InputError(`'${number}' is not a version; use 1 to 7`);
  if (force !== "force") {
    throw new InputError(`only 'force' may follow the version, not '${force}'`);
  }
  return withVolume(call, parseLocation(text), true, (volume) => {
    const before = volume.version;
    about(text, () => volumes.upgradeVersion(volume.inodes, Number(number)));
    print("hammer version-upgrade: succeeded");
    if (before >= Version.SNAPSHOT_RECORDS || volume.version < Version.SNAPSHOT_RECORDS) return;
    print("NOTE!  Run 'hammer cleanup' on each PFS, to move its snapshots and its configuration");
    print("from <pfs>/snapshots into the file system's metadata.");
  });
}
