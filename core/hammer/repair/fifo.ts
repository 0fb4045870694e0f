/** Repairs the UNDO FIFO, in steps that never show recovery a record that it must not apply. */
import type { Extent } from "../../device/device.ts";
import { roundDown } from "../../base/size.ts";
import type { ActiveRange } from "../ondisk/fifo.ts";
import { FifoWriter } from "../engine/fifo_writer.ts";
import { SECTOR_BYTES, UNAVAILABLE, Zone, zoneOffset } from "../ondisk/layout.ts";
import type { Media } from "../ondisk/media.ts";
import { writeHeader } from "./header.ts";

/** Fills the FIFO anew. Until that is done it has no valid pointers, so nothing recovers from it. */
export function resetFifo(media: Media): void {
  const point = (offset: bigint): void => {
    const map = media.header.blockmap(Zone.UNDO);
    map.first_offset = map.next_offset = offset;
    writeHeader(media, media.members[0]);
  };
  point(UNAVAILABLE);
  new FifoWriter(media, { first: 0, next: 0, sequence: 0 }).format();
  media.flush();
  point(zoneOffset(Zone.UNDO, 0, 0));
}

/** Puts a DUMMY record in each damaged sector of a FIFO that has no active records. */
export function patchFifo(media: Media, range: ActiveRange, damaged: readonly Extent[]): void {
  const sector = roundDown(range.first, SECTOR_BYTES);
  const isShared = sector < range.first &&
    damaged.some(({ offset, length }) => offset <= sector && sector < offset + length);
  // A record over the whole sector would leave the pointers in its middle.
  if (isShared) return resetFifo(media);
  const writer = new FifoWriter(media, { ...range });
  for (const { offset, length } of damaged) {
    for (let at = offset; at < offset + length; at += SECTOR_BYTES) {
      // `finish` writes one DUMMY record, whose number continues no sequence.
      writer.range.first = writer.range.next = at;
      writer.finish();
    }
  }
  media.flush();
}
