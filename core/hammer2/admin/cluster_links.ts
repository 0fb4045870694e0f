/** The cluster links that a volume header records. DragonFly stores them and does no more. */
import { FsError, InputError } from "../../fs/errors.ts";
import { decodeTerminated, encodeName } from "../../fs/names.ts";
import type { ClusterLink } from "../api.ts";
import { Volconf, VolumeHeader } from "../ondisk/layout.ts";

/** Slot 0 means "none" and slot 255 "this medium", so neither holds a link. */
function slotsOf({ page }: VolumeHeader): Volconf[] {
  return Array.from(
    { length: 254 },
    (_, i) => new Volconf(page, VolumeHeader.OFFSET.copyinfo + (i + 1) * Volconf.SIZE),
  );
}

export function listLinks(header: VolumeHeader): ClusterLink[] {
  return slotsOf(header).filter((slot) => slot.copyid !== 0).map((slot) => ({
    id: slot.copyid,
    label: decodeTerminated(slot.label),
    priority: slot.priority,
    target: decodeTerminated(slot.path),
  }));
}

export function addLink(header: VolumeHeader, target: string): void {
  const path = encodeName(target);
  if (path.length === 0 || path.length > 63 || path.includes(0)) {
    throw new InputError(`a link's target must have 1 to 63 bytes, and '${target}' has not`);
  }
  const slots = slotsOf(header);
  const index = slots.findIndex((slot) => slot.copyid === 0);
  if (index < 0) throw new FsError("ENOSPC", "the volume header has no room for another link");
  slots[index].slice(0, Volconf.SIZE).fill(0);
  slots[index].copyid = index + 1;
  slots[index].path = path;
}

export function removeLink(header: VolumeHeader, target: string): void {
  const slot = slotsOf(header).find((s) => s.copyid !== 0 && decodeTerminated(s.path) === target);
  if (!slot) throw new FsError("ENOENT", `there is no link to '${target}'`);
  slot.slice(0, Volconf.SIZE).fill(0);
}
