/** The layout of a new file system, and the headers that describe it. */
import type { BlockDevice } from "../../device/device.ts";
import { InputError } from "../../fs/errors.ts";
import { formatSize, GiB, MiB, parseSize, roundDown } from "../../base/size.ts";
import { encodeUuid } from "../../base/uuid.ts";
import type { FormatOptions } from "../../fs/volume.ts";
import { newHeader, sealHeader, slotCount } from "./header.ts";
import {
  BLOCK_BYTES,
  Blockref,
  BLOCKSET_SLOTS,
  BlockType,
  FSTYPE_UUID,
  HEADER_SPACING,
  LEAF_SPAN,
  MAGIC,
  MAX_VOLUMES,
  NEWEST_VERSION,
  SEGMENT_BYTES,
  VOLUME_ALIGN,
  VolumeHeader,
} from "./layout.ts";
import { type Media, type Member, NO_VOLUME } from "./media.ts";

export const MIN_SIZE = 24 * MiB;
const PEER_HAMMER2 = 3;
const FIRST_TID = 15;

/** Every volume but the last is cut to whole gibibytes, and the last to 8 MiB. */
export function planMembers(devices: readonly BlockDevice[]): Member[] {
  let end = 0;
  return devices.map((device, id) => {
    const unit = id === devices.length - 1 ? VOLUME_ALIGN : LEAF_SPAN;
    const least = devices.length === 1 ? MIN_SIZE : unit;
    const size = roundDown(device.size, unit);
    if (size < least) {
      throw new InputError(
        `${device.name} has ${formatSize(device.size)}, and ` +
          (devices.length === 1 ? "HAMMER2" : `volume ${id} of ${devices.length}`) +
          ` needs at least ${formatSize(least)}`,
      );
    }
    end += size;
    return { device, offset: end - size, size };
  });
}

/** By default an area is halved until it takes at most a twentieth of the file system. */
function areaSize(
  what: string,
  given: number | string | undefined,
  [usual, most]: [number, number],
  total: number,
): number {
  let size = given === undefined ? usual : parseSize(given);
  while (given === undefined && size > VOLUME_ALIGN && size > total / 20) size /= 2;
  if (size >= VOLUME_ALIGN && size <= most && size % VOLUME_ALIGN === 0) return size;
  throw new InputError(`the ${what} area must be a multiple of 8 MiB up to ${formatSize(most)}`);
}

/** The root volume's header, without a UUID or any block. */
export function planHeader(
  members: readonly Pick<Member, "offset" | "size">[],
  options: FormatOptions,
): VolumeHeader {
  const { version = NEWEST_VERSION } = options;
  if (version !== 1 && version !== 2) {
    throw new InputError(`HAMMER2 has versions 1 and 2, not ${version}`);
  }
  if (version === 1 && members.length > 1) {
    throw new InputError("HAMMER2 version 1 has only one volume");
  }
  if (members.length > MAX_VOLUMES) {
    throw new InputError(`HAMMER2 has at most ${MAX_VOLUMES} volumes, not ${members.length}`);
  }
  const total = members.reduce((sum, { size }) => sum + size, 0);
  if (!Number.isSafeInteger(total)) throw new InputError("the volumes add up to more than 8 PiB");
  const boot = areaSize("boot", options.bootSize, [64 * MiB, 256 * MiB], total);
  const aux = areaSize("aux", options.auxSize, [256 * MiB, GiB], total);
  if (SEGMENT_BYTES + boot + aux >= Math.min(members[0].size, LEAF_SPAN)) {
    const limit = formatSize(Math.min(members[0].size, LEAF_SPAN));
    throw new InputError(`the boot and aux areas leave no room in the first ${limit}`);
  }

  const header = newHeader();
  const { view } = header.page;
  view.setBigUint64(VolumeHeader.OFFSET.magic, MAGIC, true);
  header.version = version;
  header.peer_type = PEER_HAMMER2;
  header.fstype = encodeUuid(FSTYPE_UUID);
  header.volu_size = members[0].size;
  header.boot_beg = SEGMENT_BYTES;
  header.boot_end = header.aux_beg = SEGMENT_BYTES + boot;
  header.aux_end = header.allocator_beg = SEGMENT_BYTES + boot + aux;
  header.allocator_size = total - Math.ceil(total / LEAF_SPAN) * SEGMENT_BYTES - boot - aux;
  header.allocator_free = header.allocator_size;
  header.mirror_tid = header.freemap_tid = FIRST_TID;
  if (version === 1) return header;
  header.nvolumes = members.length;
  header.total_size = total;
  for (let id = 0; id < MAX_VOLUMES; id++) {
    const offset = id < members.length ? BigInt(members[id].offset) : NO_VOLUME;
    view.setBigUint64(VolumeHeader.OFFSET.volu_loff + 8 * id, offset, true);
  }
  return header;
}

/** Clears the header slots of a device from `first` on. A stale header could outvote a new one. */
export function clearHeaders(device: BlockDevice, first = 0): void {
  for (let slot = first; slot < slotCount(device.size); slot++) {
    device.zero(slot * HEADER_SPACING, BLOCK_BYTES);
  }
}

/** Writes the headers of the volumes after the first. They only identify, and never change. */
export function writeMemberHeaders(media: Media, root: VolumeHeader): void {
  for (const [id, { device, size }] of media.members.entries()) {
    if (id === 0) continue;
    const header = newHeader(root);
    header.boot_beg =
      header.boot_end =
      header.aux_beg =
      header.aux_end =
        0;
    header.allocator_beg = header.allocator_free = 0;
    header.volu_id = id;
    header.volu_size = size;
    for (let slot = 0; slot < BLOCKSET_SLOTS; slot++) {
      header.sroot_blockset[slot * Blockref.SIZE + Blockref.OFFSET.type] = BlockType.invalid;
    }
    sealHeader(header);
    for (let slot = 0; slot < slotCount(size); slot++) {
      device.write(slot * HEADER_SPACING, header.page.bytes);
    }
  }
}
