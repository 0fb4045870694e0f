/** HAMMER as one of the formats: how a volume is made and how one is opened. */
import type { BlockDevice } from "../device/device.ts";
import { FsError, InputError } from "../fs/errors.ts";
import type { FileType } from "../fs/filesystem.ts";
import { encodeName } from "../fs/names.ts";
import { roundUp } from "../base/size.ts";
import { encodeUuid, randomUuid } from "../base/uuid.ts";
import type { Format, VolumeOptions } from "../fs/volume.ts";
import { recordBytes } from "./engine/file_data.ts";
import {
  enterVolume,
  extendFifo,
  formatBlockmap,
  type HammerFormatOptions,
  LEAST_RECORD_BLOCKS,
  planHeader,
  planMedia,
  recordBlocks,
} from "./engine/geometry.ts";
import { Inodes } from "./engine/inodes.ts";
import { KERNEL_HEADROOM } from "./engine/kernel_room.ts";
import {
  ALIGN_BYTES,
  BIG_BLOCK_BYTES,
  blockBytesAt,
  BUFFER_BYTES,
  Element,
  EntryData,
  InodeData,
  SMALL_FILE_BYTES,
} from "./ondisk/layout.ts";
import { readHeader } from "./ondisk/media.ts";
import { addPfs, encodeLabel } from "./engine/pfs.ts";
import { openRecovered } from "./engine/recovery.ts";
import { reserveFor, Transaction } from "./engine/transaction.ts";
import { HammerVolume } from "./volume.ts";

/** The first label is that of the file system and of PFS 0. Any others make more PFSs. */
export function createHammer(
  devices: readonly BlockDevice[],
  options: HammerFormatOptions = {},
): HammerVolume {
  const labels = [options.label ?? []].flat();
  if (labels.length === 0) labels.push("DATA");
  const [label] = labels.map(encodeLabel);
  const repeated = labels.find((one, i) => labels.indexOf(one) !== i);
  if (repeated) throw new InputError(`the label '${repeated}' is given twice`);
  if (!/^(none|default)$/i.test(options.compress ?? "none")) {
    throw new InputError(`HAMMER has no compression, so it cannot use '${options.compress}'`);
  }
  if (!/^(crc32|default)$/i.test(options.check ?? "crc32")) {
    throw new InputError(`HAMMER always checks with a CRC, so it cannot use '${options.check}'`);
  }
  if (options.uuid !== undefined) encodeUuid(options.uuid);
  const media = planMedia(devices, label, options);
  if (options.readOnly || devices.some((device) => device.readOnly)) throw new FsError("EROFS");

  // Only now that nothing can be refused is the old content touched.
  for (const { device, header } of media.members) device.zero(0, header.vol_buf_beg);
  media.flush();
  formatBlockmap(media);
  const txn = new Transaction(media, undefined, options);
  const inodes = new Inodes(txn);
  for (const member of media.members) enterVolume(txn, member);
  extendFifo(txn, options);
  txn.tree.createRoot();
  labels.forEach((one, id) => addPfs(inodes, id, one));
  const volume = new HammerVolume(inodes, [], options);
  volume.setIdentity(randomUuid, options.uuid);
  return volume;
}

export function openHammer(
  devices: readonly BlockDevice[],
  options: VolumeOptions = {},
): HammerVolume {
  const readOnly = options.readOnly || devices.some((device) => device.readOnly);
  const { inodes, wasDirty, damage } = openRecovered(devices, { ...options, readOnly });
  const { name } = inodes.txn.media.root;
  const warnings = damage ? [`${name}: ${damage.reason}; reading it without recovery`] : [];
  if (wasDirty) {
    warnings.push(`${name} was not closed cleanly; recovered it${readOnly ? " in memory" : ""}`);
  }
  return new HammerVolume(inodes, warnings);
}

function footprint(type: FileType, name: string, dataBytes: number): number {
  // Leaves may be only half full, and the nodes above them add a little.
  const element = Element.SIZE * 2.25;
  const entry = roundUp(EntryData.SIZE + encodeName(name).length, ALIGN_BYTES);
  const bytes = (InodeData.SIZE + entry) * 1.02 + 2 * element;
  if (type === "directory" || dataBytes === 0) return Math.ceil(bytes);
  // What does not fit into the rest of a buffer leaves that rest unused.
  const data = dataBytes <= SMALL_FILE_BYTES
    ? recordBytes(dataBytes, 0) * 1.5
    : roundUp(dataBytes, blockBytesAt(dataBytes - 1)) * 1.01;
  return Math.ceil(bytes + data + Math.ceil(dataBytes / BUFFER_BYTES) * element);
}

function sizeFor(bytes: number): number {
  for (let size = roundUp(bytes, BIG_BLOCK_BYTES);;) {
    const capacity = recordBlocks(planHeader(size, 0, {}), {}) * BIG_BLOCK_BYTES;
    // Each zone may have just begun a big-block.
    const spare = LEAST_RECORD_BLOCKS * BIG_BLOCK_BYTES + 2 * reserveFor(capacity);
    if (capacity >= bytes + spare) return size;
    size += roundUp(bytes + spare - capacity, BIG_BLOCK_BYTES);
  }
}

export const hammer: Format = {
  create: createHammer,
  open: openHammer,
  recognizes: (device) => readHeader(device) !== undefined,
  footprint,
  sizeFor,
  headroom: KERNEL_HEADROOM,
};
