/** Joins the devices into one address space, with whatever headers they still have. */
import { equalBytes } from "../../codec/struct.ts";
import { InputError } from "../../fs/errors.ts";
import type { FailingDevice } from "../../rescue/failing_device.ts";
import type { RescueContext } from "../../rescue/remains.ts";
import { formatSize, roundDown } from "../../base/size.ts";
import {
  type HeaderCopy,
  isUsable,
  newestFirst,
  readHeaderCopies,
  slotCount,
} from "../ondisk/header.ts";
import { LEAF_SPAN, MAX_VOLUMES, type VolumeHeader } from "../ondisk/layout.ts";
import { Media, NO_VOLUME } from "../ondisk/media.ts";

export interface Volumes {
  media: Media;
  members: { device: FailingDevice; offset: number; size: number }[];
  /** The root volume's header to go by, and whether a newer one may have been lost. */
  header: VolumeHeader | undefined;
  mayBeOld: boolean;
}

export function joinVolumes(context: RescueContext): Volumes {
  const found = context.devices.map((device) => {
    const copies = readHeaderCopies(device);
    return { device, copies, header: newestFirst(copies).at(0)?.header };
  });
  const known = found.flatMap(({ header, ...rest }) => header ? [{ ...rest, header }] : []);
  const byId = new Map<number, typeof found[number]>();
  for (const one of known) {
    const { fsid, volu_id: id } = one.header;
    const other = equalBytes(fsid, known[0].header.fsid) ? byId.get(id) : known[0];
    if (other) {
      const names = `${other.device.name} and ${one.device.name}`;
      throw new InputError(`${names} are not two volumes of one file system`);
    }
    byId.set(id, one);
  }
  // Devices without a header take the free numbers in the order in which they were named.
  let next = 0;
  for (const one of found.filter(({ header }) => !header)) {
    while (byId.has(next)) next++;
    byId.set(next, one);
  }

  const model = (byId.get(0)?.header ?? known[0]?.header) as VolumeHeader | undefined;
  let end = 0;
  const members = [...byId].sort(([a], [b]) => a - b).map(([id, { device, header }]) => {
    const offset = listedOffset(model, id) ?? roundDown(end, LEAF_SPAN);
    end = offset + device.size;
    if (header && header.volu_size > device.size) {
      const [has, needs] = [device.size, header.volu_size].map(formatSize);
      context.warn(`${device.name} is truncated: it has ${has} of ${needs}`);
    }
    const size = Math.min(device.size, header?.volu_size || Infinity);
    return { device, offset, size };
  });
  for (let id = 0; id < Math.min(model?.nvolumes ?? 0, MAX_VOLUMES); id++) {
    if (!byId.has(id)) context.warn(`volume ${id} is missing, and with it all that it held`);
  }
  return { media: new Media(members), members, ...pickHeader(context, byId.get(0)?.copies ?? []) };
}

function listedOffset(header: VolumeHeader | undefined, id: number): number | undefined {
  if (!header || header.version < 2 || id >= MAX_VOLUMES) return undefined;
  const offset = header.volumeOffset(id);
  return offset !== NO_VOLUME && Number.isSafeInteger(Number(offset)) ? Number(offset) : undefined;
}

function pickHeader(
  { header: slot, devices }: RescueContext,
  copies: readonly HeaderCopy[],
): Pick<Volumes, "header" | "mayBeOld"> {
  const best = newestFirst(copies).find((copy) => slot === undefined || copy.slot === slot);
  if (slot !== undefined) {
    if (best) return { header: best.header, mayBeOld: false };
    throw new InputError(`${devices[0].name} has no valid volume header ${slot}`);
  }
  if (!best) return { header: undefined, mayBeOld: true };
  // Commits take the slots in turn.
  const successor = copies[(best.slot + 1) % slotCount(best.header.volu_size)];
  return { header: best.header, mayBeOld: !successor || !isUsable(successor) };
}
