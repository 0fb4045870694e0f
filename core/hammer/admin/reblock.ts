/**
 * `hammer reblock`: rewrites a pseudo file system (PFS) in the order of its keys, which also
 * empties the big-blocks that have holes.
 */
import { InputError } from "../../fs/errors.ts";
import { roundDown } from "../../base/size.ts";
import type { Steps } from "../../base/steps.ts";
import type { ReblockKind, ReblockOptions, ReblockReport } from "../api.ts";
import type { Inodes } from "../engine/inodes.ts";
import { BIG_BLOCK_BYTES, type Element, RecordType, Version, Zone } from "../ondisk/layout.ts";
import { blocksInUse, compact, usedBytes } from "./compact.ts";
import { Relocation } from "./relocate.ts";
import { encodeCycle, rangeOf, resumed } from "./sweep.ts";

const ZONES: Readonly<Record<ReblockKind, readonly number[]>> = {
  btree: [Zone.BTREE],
  inodes: [Zone.META],
  dirs: [Zone.META],
  data: [Zone.LARGE_DATA, Zone.SMALL_DATA],
};
/** With this many big-blocks free, running short on the way is unlikely, and does no harm. */
const AMPLE_BLOCKS = 1024;

/** A big-block is emptied if it has at least this many bytes free. */
export function freeLevel(fill: number): number {
  return BIG_BLOCK_BYTES - Math.floor(fill * BIG_BLOCK_BYTES / 100);
}

export function* reblock(
  inodes: Inodes,
  pfs: number | "all",
  options: ReblockOptions = {},
): Steps<ReblockReport> {
  const { txn } = inodes;
  const { allocator, media } = txn;
  const { kinds = Object.keys(ZONES) as ReblockKind[], fill = 100, stop } = options;
  if (!(fill >= 0 && fill <= 100)) {
    throw new InputError(`${fill} is not a percentage from 0 to 100`);
  }
  const unknown = kinds.find((kind) => !Object.hasOwn(ZONES, kind));
  if (unknown) throw new InputError(`'${unknown}' is not btree, inodes, dirs or data`);
  const range = resumed(rangeOf(inodes, pfs), options);
  const zones = [...new Set(kinds.flatMap((kind) => ZONES[kind]))];
  const level = freeLevel(fill);
  txn.checkWritable();
  txn.commit();

  const isEnough = (): boolean => hasRoomToRewrite(inodes, zones, level);
  const extras = fill > 0 ? [yield* compact(inodes, zones, { stop, isEnough })] : [];
  if (isEnough()) closeSparse(inodes, zones, fill);
  const work = new Relocation(inodes, {
    kind: "grow",
    nodes: kinds.includes("btree"),
    covers: (record) => kinds.includes(kindOf(record)),
    moves(zone, address): boolean {
      const start = roundDown(address, BIG_BLOCK_BYTES);
      return start !== allocator.openStart(zone) && allocator.entry(start).bytes_free >= level;
    },
    reseals: fill === 100 && media.version >= Version.CRC32C,
  });
  const stoppedAt = yield* work.run(range, stop);
  if (work.isStarved && !stoppedAt) extras.push(yield* compact(inodes, zones, { stop }));

  const { report } = work;
  for (const key of ["movedNodes", "movedRecords", "movedBytes"] as const) {
    for (const extra of extras) report[key] += extra[key];
  }
  return stoppedAt ? { ...report, resume: encodeCycle(stoppedAt) } : report;
}

function kindOf({ rec_type: type }: Element): ReblockKind {
  if (type === RecordType.DATA || type === RecordType.DB) return "data";
  return type === RecordType.INODE || type >= RecordType.SNAPSHOT ? "inodes" : "dirs";
}

function hasRoomToRewrite(inodes: Inodes, zones: readonly number[], level: number): boolean {
  const { freeBlocks } = inodes.txn.allocator;
  if (freeBlocks >= AMPLE_BLOCKS) return true;
  let bytes = 0;
  for (const { zone, used } of blocksInUse(inodes)) {
    if (zones.includes(zone) && BIG_BLOCK_BYTES - used >= level) bytes += used;
  }
  return bytes / BIG_BLOCK_BYTES + zones.length + 2 <= freeBlocks;
}

/** Nothing moves out of an open big-block, so one with many holes is closed first. */
function closeSparse({ txn: { allocator } }: Inodes, zones: readonly number[], fill: number): void {
  for (const zone of zones) {
    const start = allocator.openStart(zone);
    if (start === undefined) continue;
    const entry = allocator.entry(start);
    const holes = entry.append_off - usedBytes(entry);
    if (holes >= Math.max(BIG_BLOCK_BYTES / 8, freeLevel(fill))) allocator.close(zone);
  }
}
