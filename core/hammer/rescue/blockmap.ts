/** Reads what is left of the blockmap, to tell live nodes from stale ones and to shorten a scan. */
import type { ScanScope } from "../../rescue/remains.ts";
import { RangeSet } from "../../rescue/ranges.ts";
import { roundDown } from "../../base/size.ts";
import type { Steps } from "../../base/steps.ts";
import { blockIndex, spanIndex } from "../ondisk/blockmap.ts";
import { layer1Seal, layer2Seal } from "../ondisk/crc.ts";
import {
  BIG_BLOCK_BYTES,
  Layer1,
  Layer2,
  MAX_VOLUMES,
  NODE_BYTES,
  offsetInVolume,
  UNAVAILABLE,
  volumeOf,
  Zone,
} from "../ondisk/layout.ts";
import { ANY_VERSION } from "./nodes.ts";
import type { Volumes } from "./volumes.ts";

/** The table of the second layer for an offset, if the first passes its CRC. */
function tableAt(volumes: Volumes, volume: number, offset: number): bigint | undefined {
  // Without a header: newfs_hammer puts the first layer at the start of the root volume.
  const table = volumes.header?.blockmap(Zone.FREEMAP).phys_offset ?? 0n;
  const first = offsetInVolume(table) + spanIndex(volume, offset) * Layer1.SIZE;
  const layer1 = new Layer1(volumes.read(volumeOf(table), first, Layer1.SIZE));
  return layer1Seal.matches(ANY_VERSION, layer1) ? layer1.phys_offset : undefined;
}

/** The entry of the big-block around an offset, if both layers pass their CRCs. */
function entryAt(volumes: Volumes, volume: number, offset: number): Layer2 | undefined {
  const entries = tableAt(volumes, volume, offset);
  if (entries === undefined || entries === UNAVAILABLE) return undefined;
  const second = offsetInVolume(entries) + blockIndex(offset) * Layer2.SIZE;
  const layer2 = new Layer2(volumes.read(volumeOf(entries), second, Layer2.SIZE));
  return layer2Seal.matches(ANY_VERSION, layer2) ? layer2 : undefined;
}

/** Whether the blockmap says for certain that no live node lies at an offset. */
export function isVacant(volumes: Volumes, volume: number, offset: number): boolean {
  const entry = entryAt(volumes, volume, offset);
  return !!entry && (entry.zone !== Zone.BTREE || entry.append_off <= offset % BIG_BLOCK_BYTES);
}

/** How many nodes are allocated, if the whole blockmap is there to say. */
export function* countNodes(volumes: Volumes): Steps<number | undefined> {
  let count = 0;
  for (let volume = 0; volume < MAX_VOLUMES; volume++) {
    for (let at = 0; tableAt(volumes, volume, at) !== UNAVAILABLE; at += BIG_BLOCK_BYTES) {
      const entry = entryAt(volumes, volume, at);
      if (!entry || at > (volumes.members.get(volume)?.device.size ?? -1)) return undefined;
      if (entry.zone === Zone.UNAVAILABLE) break;
      if (entry.zone === Zone.BTREE) count += (BIG_BLOCK_BYTES - entry.bytes_free) / NODE_BYTES;
      yield;
    }
  }
  return count;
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
