/** What is left of the blockmap. It tells live nodes from stale ones, and where a scan need not go. */
import type { ScanScope } from "../../rescue/remains.ts";
import { RangeSet } from "../../rescue/ranges.ts";
import { roundDown } from "../../size.ts";
import { layer1Seal, layer2Seal } from "../crc.ts";
import {
  BIG_BLOCK_BYTES,
  Layer1,
  Layer2,
  LAYER2_SPAN,
  MAX_VOLUME_BYTES,
  offsetInVolume,
  UNAVAILABLE,
  volumeOf,
  Zone,
} from "../layout.ts";
import { ANY_VERSION } from "./nodes.ts";
import type { Volumes } from "./volumes.ts";

/** The entry of the big-block around an offset, if both layers pass their CRCs. */
export function entryAt(volumes: Volumes, volume: number, offset: number): Layer2 | undefined {
  // Without a header: newfs_hammer puts the first layer at the start of the root volume.
  const table = volumes.header?.blockmap(Zone.FREEMAP).phys_offset ?? 0n;
  const span = volume * (MAX_VOLUME_BYTES / LAYER2_SPAN) + Math.floor(offset / LAYER2_SPAN);
  const first = offsetInVolume(table) + span * Layer1.SIZE;
  const layer1 = new Layer1(volumes.read(volumeOf(table), first, Layer1.SIZE));
  const { phys_offset: entries } = layer1;
  if (entries === UNAVAILABLE || !layer1Seal.matches(ANY_VERSION, layer1)) return undefined;
  const index = Math.floor(offset % LAYER2_SPAN / BIG_BLOCK_BYTES);
  const second = offsetInVolume(entries) + index * Layer2.SIZE;
  const layer2 = new Layer2(volumes.read(volumeOf(entries), second, Layer2.SIZE));
  return layer2Seal.matches(ANY_VERSION, layer2) ? layer2 : undefined;
}

/** Whether the blockmap says for certain that no live node lies at an offset. */
export function isVacant(volumes: Volumes, volume: number, offset: number): boolean {
  const entry = entryAt(volumes, volume, offset);
  return !!entry && (entry.zone !== Zone.BTREE || entry.append_off <= offset % BIG_BLOCK_BYTES);
}

/** The offsets to scan among the first `bytes` of a volume. A damaged entry rules nothing out. */
export function scopeOf(
  volumes: Volumes,
  volume: number,
  bytes: number,
  scope: ScanScope,
): RangeSet<number> {
  const ranges = new RangeSet<number>();
  if (scope === "full") ranges.add(0, bytes);
  for (
    let at = roundDown(bytes, BIG_BLOCK_BYTES);
    scope !== "full" && at >= 0;
    at -= BIG_BLOCK_BYTES
  ) {
    const zone = entryAt(volumes, volume, at)?.zone ?? Zone.BTREE;
    if (scope === "quick" && zone === Zone.BTREE) ranges.add(at, at + BIG_BLOCK_BYTES);
    if (scope === "used" && zone !== Zone.FREE && zone !== Zone.UNAVAILABLE) {
      ranges.add(0, at + BIG_BLOCK_BYTES);
      break;
    }
  }
  return ranges;
}
