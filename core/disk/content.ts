/** Tells what a device holds from its magic numbers, without opening a file system. */
import type { Page } from "../codec/struct.ts";
import type { BlockDevice } from "../device/device.ts";
import { VOLUME_SIGNATURE } from "../hammer/ondisk/layout.ts";
import { readHeader } from "../hammer/ondisk/media.ts";
import { hasMagic, readHeaderCopies } from "../hammer2/ondisk/header.ts";
import { MAGIC, SWAPPED_MAGIC } from "../hammer2/ondisk/layout.ts";
import { decodeUuid } from "../base/uuid.ts";
import { foreignContent, MARK_BYTES } from "./foreign.ts";
import { peek } from "./table.ts";

/** What a disk or a partition holds. */
export interface Content {
  /** "hammer2", "hammer", or something else, such as "ext4", "qcow2", "gzip" or "luks". */
  type: string;
  /** The type in words, such as "a HAMMER2 file system". */
  noun: string;
  /** For something else: how to get at what is in it. */
  advice?: string;
  /** For HAMMER and HAMMER2: the UUID that all the volumes of a file system share. */
  uuid?: string;
  /** Which of those volumes this is. */
  volume?: number;
}

export function isOurs(content: Content | undefined): boolean {
  return content?.type === "hammer" || content?.type === "hammer2";
}

/** Whether the first bytes of a device are those of a HAMMER or HAMMER2 volume. */
export function startsAsVolume(start: Page): boolean {
  return [MAGIC, SWAPPED_MAGIC, VOLUME_SIGNATURE].includes(start.view.getBigUint64(0, true));
}

/** By the start of the device alone. */
export function contentAtStart(device: BlockDevice): Content | undefined {
  const start = peek(device, 0, MARK_BYTES);
  if (!startsAsVolume(start)) return foreignContent(start);
  const header = readHeader(device);
  if (!header) return hammer2Content(device);
  const uuid = decodeUuid(header.vol_fsid);
  return { type: "hammer", noun: "a HAMMER file system", uuid, volume: header.vol_no };
}

/**
 * HAMMER2's further headers count only if nothing else is at the start, since other systems
 * leave them in place when they take over a disk.
 */
export function contentOf(device: BlockDevice): Content | undefined {
  return contentAtStart(device) ?? (hasMagic(device) ? hammer2Content(device) : undefined);
}

function hammer2Content(device: BlockDevice): Content {
  const copy = readHeaderCopies(device).find(({ state }) => state === "valid" || state === "torn");
  const uuid = copy && decodeUuid(copy.header.fsid);
  return { type: "hammer2", noun: "a HAMMER2 file system", uuid, volume: copy?.header.volu_id };
}
