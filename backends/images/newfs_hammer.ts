/** Creates an empty HAMMER file system, as newfs_hammer does. */
import { InputError } from "../../core/fs/errors.ts";
import { fifoBytes } from "../../core/hammer/ondisk/fifo.ts";
import { createHammer } from "../../core/hammer/format.ts";
import { planMedia } from "../../core/hammer/engine/geometry.ts";
import { BIG_BLOCK_BYTES, SAFE_FIFO_BYTES } from "../../core/hammer/ondisk/layout.ts";
import { encodeLabel } from "../../core/hammer/engine/pfs.ts";
import type { HammerVolume } from "../../core/hammer/volume.ts";
import { formatSize, KiB, parseSize } from "../../core/base/size.ts";
import { decodeUuid } from "../../core/base/uuid.ts";
import { host } from "../host/host.ts";
import { formatVolumes, type NewfsOptions } from "./overwrite.ts";

/** The options of `newfsHammer`. `force` also allows areas that are smaller than DragonFly expects. */
export interface NewfsHammerOptions extends NewfsOptions {
  /** The file system's label. */
  label: string;
  /** The on-disk version, 1 to 7. Default: 7. */
  version?: number;
  /** The area for each volume's header. Default: 256 KiB. */
  headerSize?: number | string;
  /** The boot area of each volume. Default: 32 KiB. */
  bootSize?: number | string;
  /** The memory log of each volume, which is unused. Default: 256 KiB. */
  logSize?: number | string;
  /** The UNDO FIFO, the log by which a crash is rolled back. Default: by the root volume's size. */
  undoSize?: number | string;
  /** First erase all of each volume, which gives its storage back. */
  trim?: boolean;
}

/** The result of `newfsHammer`. Sizes are in bytes. */
export interface NewfsHammerReport {
  /** The on-disk version. */
  version: number;
  /** The file system's label. */
  label: string;
  /** The file system's UUID. */
  uuid: string;
  /** Of all volumes together. */
  size: number;
  /** The root volume first. `name` is a host path. */
  volumes: { id: number; name: string; size: number; isBlockDevice: boolean }[];
  /** The area for each volume's header. */
  headerSize: number;
  /** The boot area of each volume. */
  bootSize: number;
  /** The memory log of each volume. */
  logSize: number;
  /** The UNDO FIFO. */
  undoSize: number;
  /** What the root volume has given to those areas and to the map of free space. */
  allocatedSize: number;
}

/** Each option for an area, what the area is called, and the least that DragonFly expects. */
const AREAS = [
  ["headerSize", "header area", 256 * KiB],
  ["bootSize", "boot area", 32 * KiB],
  ["logSize", "memory log", 256 * KiB],
  ["undoSize", "UNDO FIFO", SAFE_FIFO_BYTES],
] as const;

export function formatHammer(
  volumes: string | readonly string[],
  options: NewfsHammerOptions,
): Promise<NewfsHammerReport> {
  const { label, version, headerSize, bootSize, logSize, undoSize } = options;
  const format = { label, version, headerSize, bootSize, auxSize: logSize, undoSize };
  const encodedLabel = encodeLabel(label);
  for (const [key, name, least] of AREAS) {
    if (parseSize(options[key] ?? least) >= least || options.force) continue;
    throw new InputError(`the ${name} should have at least ${formatSize(least)}; -f allows less`);
  }
  return formatVolumes(volumes, options, (devices) => {
    if (options.trim) {
      // Whatever is wrong with the request shows here, while the old content is still there.
      planMedia(devices, encodedLabel, format);
      for (const device of devices) device.zero(0, device.size);
    }
    const volume = createHammer(devices, format);
    volume.commit();
    for (const warning of volume.warnings) options.onWarning?.(warning);
    return summarize(volume);
  });
}

function summarize({ header, media, version, label }: HammerVolume): NewfsHammerReport {
  const volumes = media.members.map(({ id, device: { name, size } }) => ({
    id,
    name,
    size,
    isBlockDevice: host.stat(name)?.type === "block",
  }));
  const undoSize = fifoBytes(header);
  return {
    version,
    label,
    uuid: decodeUuid(header.vol_fsid),
    size: volumes.reduce((sum, { size }) => sum + size, 0),
    volumes,
    headerSize: header.vol_bot_beg,
    bootSize: header.vol_mem_beg - header.vol_bot_beg,
    logSize: header.vol_buf_beg - header.vol_mem_beg,
    undoSize,
    // Big-blocks are taken in order, and the FIFO's follow the blockmap's.
    allocatedSize: media.addressOf(header.undoBlock(undoSize / BIG_BLOCK_BYTES - 1)) +
      BIG_BLOCK_BYTES,
  };
}
