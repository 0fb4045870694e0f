/** Checks the volume headers, and the counters in that of the root volume. */
import { equalBytes } from "../../codec/struct.ts";
import { encodeUuid } from "../../base/uuid.ts";
import { headerSeal } from "../ondisk/crc.ts";
import {
  ALIGN_BYTES,
  BUFFER_BYTES,
  FIRST_TID,
  FS_TYPE_UUID,
  hex64,
  RECORD_ZONES,
  type VolumeHeader,
  zoneOf,
} from "../ondisk/layout.ts";
import type { BlockCounts } from "./blockmap_scan.ts";
import type { Context } from "./context.ts";

/** Some releases of newfs_hammer count the total only after the root directory has its blocks. */
const UNCOUNTED_BLOCKS = 3;
/** The first releases did not take the root directory's blocks off the free ones. */
const EARLY_EXCESS = 2;

export function checkHeaders({ media, findings }: Context): void {
  for (const { id, header } of media.members) {
    const fail = (problem: string): void => findings.error("header", `volume ${id} ${problem}`);
    if (!isSealed(header)) fail("has a header that fails its CRC");
    if (!equalBytes(header.vol_fstype, encodeUuid(FS_TYPE_UUID))) fail("has another type's UUID");
    if (header.vol_count !== media.members.length) {
      // Only the root volume's count is used, and a change of volumes writes the others later.
      findings.warn("header", `volume ${id} counts ${header.vol_count} volumes`);
    }
    const problem = geometryProblem(header);
    if (problem) fail(problem);
  }
  for (const zone of RECORD_ZONES) {
    if (hasAppendPoint(media.header, zone)) continue;
    const { next_offset: next, alloc_offset: limit } = media.header.blockmap(zone);
    findings.error("header", `zone ${zone} goes on at ${hex64(next)}, and ends at ${hex64(limit)}`);
  }
}

export function geometryProblem(header: VolumeHeader): string | undefined {
  const { vol_bot_beg: boot, vol_mem_beg: log, vol_buf_beg: start, vol_buf_end: end } = header;
  if (boot < 0 || boot > log || log > start) return "has its areas out of order";
  return start % BUFFER_BYTES || end % BUFFER_BYTES
    ? "has buffers that are not aligned"
    : undefined;
}

/** newfs_hammer leaves the CRC 0. An upgrade changes the version of the root volume alone. */
export function isSealed(header: VolumeHeader): boolean {
  return header.vol_crc === 0 || headerSeal.matches(header.vol_version, header);
}

export function hasAppendPoint(header: VolumeHeader, zone: number): boolean {
  const { next_offset: next, alloc_offset: limit } = header.blockmap(zone);
  return zoneOf(next) === zone && zoneOf(limit) === zone && next % BigInt(ALIGN_BYTES) === 0n;
}

/** newfs_hammer gives its own records the TID after the one in the header. */
export function coversIds({ vol0_next_tid: next }: VolumeHeader, highest: bigint): boolean {
  return highest <= (next === FIRST_TID ? next + 1n : next);
}

export function isPlausibleTotal(
  { vol0_stat_bigblocks: total }: VolumeHeader,
  counts: BlockCounts,
): boolean {
  // The kernel also counts the blockmap's own blocks when it adds a volume.
  return total >= counts.usable - UNCOUNTED_BLOCKS && total <= counts.all;
}

export function checkCounters(context: Context, counts: BlockCounts | undefined): void {
  const { media: { header }, findings, highestId, liveInodes } = context;
  const wrong = (stored: number, what: string, counted: number): void =>
    findings.error("counter", `the header counts ${stored} ${what}, not ${counted}`);
  const excess = counts ? header.vol0_stat_freebigblocks - counts.free : 0;
  if (excess === EARLY_EXCESS && context.isEarly) {
    findings.warn(
      "counter",
      "the header counts 2 free big-blocks too many, as newfs_hammer left it",
    );
  } else if (counts && excess !== 0) {
    wrong(header.vol0_stat_freebigblocks, "free big-blocks", counts.free);
  }
  if (counts && !isPlausibleTotal(header, counts)) {
    wrong(header.vol0_stat_bigblocks, "big-blocks", counts.usable);
  }
  if (context.ledger.isComplete && header.vol0_stat_inodes !== liveInodes) {
    wrong(header.vol0_stat_inodes, "inodes", liveInodes);
  }
  if (coversIds(header, highestId)) return;
  const [next, highest] = [header.vol0_next_tid, highestId].map(hex64);
  findings.error("next-tid", `the header's next TID is ${next}, and ${highest} is in use`);
}
