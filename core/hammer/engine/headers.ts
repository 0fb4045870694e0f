/**
 * Keeps the volume count and the version in every volume's header equal to those of the root
 * volume. Only the root's are believed, so they change first.
 */
import { headerSeal } from "../ondisk/crc.ts";
import { SECTOR_BYTES } from "../ondisk/layout.ts";
import type { Media, Member } from "../ondisk/media.ts";

/** The `vol_count` of a volume that is joining or leaving. The root's count says if it belongs. */
export const IN_TRANSIT = 0;

/** Brings the other volumes' counts and versions up to date. */
export function syncHeaders(media: Media): void {
  const { vol_count: count, vol_version: version } = media.header;
  for (const member of media.members.slice(1)) {
    const { header } = member;
    if (header.vol_count !== count || header.vol_version !== version) {
      setCount(media, member, count);
    }
  }
}

/** One sector holds all that changes, so a power cut cannot tear it. */
export function setCount(media: Media, member: Member, count: number): void {
  const { header } = member;
  header.vol_count = count;
  header.vol_version = media.version;
  headerSeal.set(media.version, header);
  media.writeHeader(member, 0, SECTOR_BYTES);
  media.flush();
}
