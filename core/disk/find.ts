/** Chooses the partitions that hold a file system, or says why it cannot. */
import type { BlockDevice } from "../device/device.ts";
import { DeviceError, FsError, InputError } from "../fs/errors.ts";
import { formatSize } from "../base/size.ts";
import { WatchedDevice } from "../device/watched_device.ts";
import { type Content, isOurs, startsAsVolume } from "./content.ts";
import { type Disk, type Partition, readDisk } from "./disk.ts";
import { hasLabelMagic } from "./disklabel.ts";
import { hasBootSignature } from "./mbr.ts";
import { PartitionDevice } from "./partition_device.ts";
import { peek } from "./table.ts";

const MAX_LISTED = 8;

/** How to choose among the partitions of a disk. */
export interface FindOptions {
  /**
   * Where a disk has several file systems, the one to use: an id such as "2" or "1d", or DragonFly's
   * name for it, such as "s1d". Commas separate several volumes on one disk, and "none" ignores the
   * table. A list has one choice for each device.
   */
  partition?: string | readonly (string | undefined)[];
  /** Take a partition that cannot be written safely. Implied by a read-only device. */
  readOnly?: boolean;
  /** The file system may have lost its headers: go by partition types too, or take all of a disk. */
  damaged?: boolean;
  /** Told of damage to a partition table that does not stop the search. */
  onWarning?: (warning: string) => void;
}

/** One of the devices given, and the partitions of it that are in question. */
interface Search {
  device: BlockDevice;
  /** Absent if the device is used as it is. */
  partitions?: Partition[];
  /** Whether the caller named them. */
  isChosen?: boolean;
}

/**
 * The volumes of the file system on the devices: each device itself, or partitions of it. A disk is
 * closed along with the last of its partitions. After an error all the devices are still open.
 */
export function findVolumes(
  devices: readonly BlockDevice[],
  options: FindOptions = {},
): BlockDevice[] {
  const { partition } = options;
  const searches = devices.map((device, i) =>
    search(device, Array.isArray(partition) ? partition[i] : partition, options)
  );
  return searches.flatMap(({ device, partitions, isChosen }) => {
    if (!partitions) return [device];
    const volumes = isChosen ? partitions : oneFileSystem(device, partitions, searches);
    return openPartitions(device, volumes, options);
  });
}

/** What a new file system is to fill: all of the device, or the partitions chosen. */
export function partitionsToFormat(device: BlockDevice, choice = "none"): BlockDevice[] {
  if (choice === "none") return [device];
  const disk = readDisk(device, (error) => {
    throw error;
  });
  const chosen = choosePartitions(device.name, disk, choice);
  const slice = chosen.find((one) => within(disk, one).some((part) => chosen.includes(part)));
  if (slice) {
    throw new InputError(`${device.name}: '${choice}' names both ${slice.id} and a part of it`);
  }
  return openPartitions(device, chosen);
}

/** The partitions that `choice` names, whatever they hold. */
function choosePartitions(name: string, disk: Disk, choice: string): Partition[] {
  if (!disk.table) {
    throw new InputError(`${name} has no partition table, and so no partition '${choice}'`);
  }
  const chosen = choice.split(",").map((text) => {
    // DragonFly counts the slices of a GPT from 0.
    const id = text.trim().toLowerCase()
      .replace(/^s(\d+)/, (_, slice) => `${Number(slice) + (disk.table === "gpt" ? 1 : 0)}`);
    const found = disk.partitions.find((partition) => partition.id === id);
    if (found) return found;
    throw new InputError(`${name} has no partition '${text}'; it has ${list(disk.partitions)}`);
  });
  return [...new Set(chosen)];
}

/** Devices for the partitions, which close the disk along with the last of them. */
function openPartitions(
  disk: BlockDevice,
  partitions: readonly Partition[],
  { readOnly, onWarning }: FindOptions = {},
): PartitionDevice[] {
  let open = partitions.length;
  return partitions.map(({ id, offset, size, problem }) => {
    const name = `${disk.name} partition ${id}`;
    if (problem && !readOnly && !disk.readOnly) {
      throw new FsError(
        "EROFS",
        `${disk.name} has a partition ${id} that ${problem}; it can be read but not changed`,
      );
    }
    if (problem) onWarning?.(`${name} ${problem}`);
    return new PartitionDevice(disk, { offset, length: size }, name, () => {
      if (--open === 0) disk.close();
    });
  });
}

function notAFileSystem(name: string, content?: Content): InputError {
  return new InputError(
    content
      ? `${name} is ${content.noun}, not HAMMER or HAMMER2; ${content.advice}`
      : `${name} is not a HAMMER or HAMMER2 file system`,
  );
}

function search(device: BlockDevice, choice: string | undefined, options: FindOptions): Search {
  if (choice === "none") {
    return { device: new PartitionDevice(device, { offset: 0, length: device.size }) };
  }
  const isWriter = !device.readOnly && !options.readOnly;
  if (
    choice === undefined && (device instanceof PartitionDevice || isBareVolume(device, isWriter))
  ) {
    return { device };
  }
  let failure: DeviceError | undefined;
  const disk = readDisk(device, (error) => {
    // What could not be read might have been the right choice.
    if (isWriter) throw error;
    failure ??= error;
  });
  const chosen = choice === undefined ? undefined : choosePartitions(device.name, disk, choice);
  const among = chosen?.flatMap((one) => one.table ? within(disk, one) : [one]) ?? disk.partitions;
  const isExact = chosen?.every(({ table }) => !table);
  const partitions = among.filter(({ content, type }) =>
    isOurs(content) || (options.damaged && (isExact || type.startsWith("HAMMER")))
  );
  if (!options.damaged && !isOurs(disk.content)) {
    const wrong = isExact ? among.find(({ content }) => !isOurs(content)) : undefined;
    if (wrong) {
      throw failure ?? notAFileSystem(`${device.name} partition ${wrong.id}`, wrong.content);
    }
    if (partitions.length === 0) throw failure ?? nothingFound(device.name, disk, among);
  }
  for (const warning of disk.warnings) options.onWarning?.(warning);
  if (partitions.length > 0) return { device, partitions, isChosen: isExact };
  return { device, partitions: chosen, isChosen: true };
}

/** The usual case, settled with one read. */
function isBareVolume(device: BlockDevice, isWriter: boolean): boolean {
  try {
    const start = peek(new WatchedDevice(device), 0, 1024);
    return startsAsVolume(start) && !hasBootSignature(start.bytes) && !hasLabelMagic(start);
  } catch (error) {
    if (error instanceof DeviceError && !isWriter) return false;
    throw error;
  }
}

function within(disk: Disk, slice: Partition): Partition[] {
  return disk.partitions.filter(({ id }) => id.replace(/[a-p]$/, "*") === `${slice.id}*`);
}

/** Of several file systems on a disk, only one that is on all the disks can be meant. */
function oneFileSystem(device: BlockDevice, found: Partition[], all: Search[]): Partition[] {
  const uuidOf = ({ content }: Partition): string | undefined => content?.uuid;
  const shared = found.filter((one) =>
    all.every(({ partitions }) =>
      partitions?.some((other) => uuidOf(other) === uuidOf(one)) ?? true
    )
  );
  const candidates = shared.length > 0 ? shared : found;
  const uuid = uuidOf(candidates[0]);
  if (candidates.length === 1) return candidates;
  // A partition copied with dd has the UUID of its original, and the same volume number too.
  const numbers = new Set(candidates.map(({ content }) => content?.volume));
  const isOne = uuid && candidates.every((one) => uuidOf(one) === uuid);
  if (isOne && numbers.size === candidates.length) return candidates;
  throw new InputError(
    `${device.name} has ${candidates.length} file systems: ${list(candidates)}; ` +
      "choose one with --partition",
  );
}

function nothingFound(name: string, disk: Disk, among: Partition[]): InputError {
  if (disk.size === 0) return new InputError(`${name} is empty, not a file system`);
  if (!disk.table && disk.warnings.length > 0) {
    return new InputError(`${disk.warnings[0]}; 'hammerfs rescue' can search the disk`);
  }
  if (!disk.table) return notAFileSystem(name, disk.content);
  const locked = among.find(({ content }) => content?.type === "luks" || content?.type === "lvm");
  const lost = among.find(({ type, content }) => !content && type.startsWith("HAMMER"));
  const advice = locked?.content
    ? `; ${locked.id} is ${locked.content.noun}: ${locked.content.advice}`
    : lost
    ? `; if ${lost.id} has lost its headers, try 'hammerfs rescue'`
    : "";
  return new InputError(
    `${name} has no HAMMER or HAMMER2 file system in its partitions: ${list(among)}${advice}`,
  );
}

function list(partitions: readonly Partition[]): string {
  const items = partitions.filter(({ table }) => !table).map(({ id, content, type, size }) => {
    const what = content && isOurs(content)
      ? content.type.toUpperCase()
      : content?.type ?? `type ${type}`;
    return `${id} (${what}, ${formatSize(size)})`;
  });
  const more = items.length > MAX_LISTED ? ` and ${items.length - MAX_LISTED} more` : "";
  return items.slice(0, MAX_LISTED).join(", ") + more || "none";
}
