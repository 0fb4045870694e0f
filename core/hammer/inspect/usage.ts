/** Counts the big-blocks, items and bytes in each zone, for the statistics that end a dump. */
import { BIG_BLOCK_BYTES, ZONE_COUNT } from "../ondisk/layout.ts";
import type { BigBlock } from "./reader.ts";

export interface ZoneTotal {
  blocks: number;
  items: number;
  used: number;
}

export class ZoneUsage {
  readonly zones: readonly ZoneTotal[] = Array.from({ length: ZONE_COUNT }, () => {
    return { blocks: 0, items: 0, used: 0 };
  });
  readonly #seen = new Set<bigint>();
  readonly #latest: (BigBlock | undefined)[] = Array(ZONE_COUNT).fill(undefined);

  /** Counts one node or record, and its big-block if that is new. */
  addItem(block: BigBlock, bytes: number): void {
    const total = this.zones[block.zone];
    total.items++;
    total.used += bytes;
    if (this.#latest[block.zone] === block) return;
    this.#latest[block.zone] = block;
    const place = BigInt.asUintN(60, block.offset);
    if (!this.#seen.has(place)) total.blocks++;
    this.#seen.add(place);
  }

  /** Counts a big-block as the blockmap describes it. */
  addBlock(zone: number, bytesFree: number): void {
    if (zone >= ZONE_COUNT) return;
    this.zones[zone].blocks++;
    this.zones[zone].used += BIG_BLOCK_BYTES - bytesFree;
  }
}
