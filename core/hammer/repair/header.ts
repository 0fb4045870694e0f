/** Corrects the fields of the volume headers that can be derived from the rest of the image. */
import { equalBytes } from "../../codec/struct.ts";
import type { RepairAction } from "../../fs/repair_plan.ts";
import { encodeUuid } from "../../base/uuid.ts";
import type { Context } from "../check/context.ts";
import { coversIds, hasAppendPoint, isPlausibleTotal, isSealed } from "../check/header.ts";
import { blockmapSeal, headerSeal } from "../ondisk/crc.ts";
import {
  FS_TYPE_UUID,
  hex64,
  RECORD_ZONES,
  SECTOR_BYTES,
  VolumeHeader,
  Zone,
  zoneOffset,
} from "../ondisk/layout.ts";
import type { Media, Member } from "../ondisk/media.ts";
import type { BlockmapRepair } from "./blockmap.ts";

/** Corrects a header in memory, and says what it changed. Recovery reseals a dirty one itself. */
export function correctHeader(
  context: Context,
  { id, header }: Member,
  blockmap: BlockmapRepair,
  isDirty: boolean,
): RepairAction[] {
  const actions: RepairAction[] = [];
  const note = (message: string): void =>
    void actions.push({ kind: "header", message: `${message} in the header of volume ${id}` });
  if (!isSealed(header) && !isDirty) note("accept what is there, and renew the CRC");
  const [type, count] = [encodeUuid(FS_TYPE_UUID), context.media.members.length];
  if (!equalBytes(header.vol_fstype, type)) note("restore the type's UUID");
  if (header.vol_count !== count) note(`set the count of volumes to ${count}`);
  header.vol_fstype = type;
  header.vol_count = count;
  if (id !== 0) return actions;

  const table = context.media.offsetOf(Zone.RAW_BUFFER, blockmap.table);
  if (header.blockmap(Zone.FREEMAP).phys_offset !== table) note("restore the blockmap's place");
  header.blockmap(Zone.FREEMAP).phys_offset = table;
  for (const zone of RECORD_ZONES.filter((one) => !hasAppendPoint(header, one))) {
    note(`reset zone ${zone}`);
    header.blockmap(zone).next_offset = zoneOffset(zone, 0, 0);
    header.blockmap(zone).alloc_offset = zoneOffset(zone + 1, 0, 0) - 1n;
  }
  return [...actions, ...correctCounters(context, blockmap)];
}

function correctCounters(context: Context, { counts }: BlockmapRepair): RepairAction[] {
  const { media: { header }, liveInodes, highestId } = context;
  const total = isPlausibleTotal(header, counts) ? header.vol0_stat_bigblocks : counts.usable;
  const wrong = ([
    ["vol0_stat_bigblocks", "big-blocks", total],
    ["vol0_stat_freebigblocks", "free big-blocks", counts.free],
    ["vol0_stat_inodes", "inodes", liveInodes],
  ] as const).filter(([field, , value]) => header[field] !== value);
  const messages = wrong.map(([field, what, value]) => {
    const message = `change the count of ${what} from ${header[field]} to ${value}`;
    header[field] = value;
    return message;
  });
  if (!coversIds(header, highestId)) {
    header.vol0_next_tid = highestId + 1n;
    messages.push(`raise the next TID to ${hex64(header.vol0_next_tid)}`);
  }
  return messages.map((message) => ({ kind: "counter", message }));
}

/** The sector with the CRC goes last, so a header that is cut short shows as one to repair. */
export function writeHeader(media: Media, member: Member): void {
  const { header } = member;
  for (const zone of member.id === 0 ? [Zone.UNDO, Zone.FREEMAP, ...RECORD_ZONES] : []) {
    blockmapSeal.set(header.vol_version, header.blockmap(zone));
  }
  headerSeal.set(header.vol_version, header);
  media.writeHeader(member, SECTOR_BYTES, VolumeHeader.SIZE);
  media.flush();
  media.writeHeader(member, 0, SECTOR_BYTES);
  media.flush();
}
