/**
 * Turning holes into free big-blocks, however little space there is to work in. A walk in key order
 * takes a little from every big-block, and frees none until it ends. So each pass here empties only
 * as many as it has room for, the emptiest first, and leaves the next pass more room.
 */
import { roundDown } from "../../base/size.ts";
import type { Steps } from "../../base/steps.ts";
import type { Inodes } from "../engine/inodes.ts";
import { Key } from "../ondisk/key.ts";
import { BIG_BLOCK_BYTES, type Layer2, RECORD_ZONES, Zone } from "../ondisk/layout.ts";
import { type Member, usableBytes } from "../ondisk/media.ts";
import { pack } from "./pack.ts";
import { Relocation } from "./relocate.ts";

const MAX_PASSES = 64;
const MAX_SOURCES = 1 << 16;
/** A big-block with less to give is not worth a pass over the tree. */
const LEAST_GAIN = BIG_BLOCK_BYTES / 16;

export interface Block {
  start: number;
  zone: number;
  used: number;
}

/** The most that a big-block's records take once they are moved. */
export function usedBytes({ bytes_free, append_off }: Layer2): number {
  return Math.min(BIG_BLOCK_BYTES - bytes_free, append_off);
}

/** Small records do not cross buffers, which leaves some of each unused wherever they go. */
export function movedBytes({ zone, used }: Block): number {
  return Math.min(
    used * (zone === Zone.SMALL_DATA ? 1.25 : zone === Zone.META ? 1.02 : 1),
    BIG_BLOCK_BYTES,
  );
}

/** The big-blocks of a volume that hold records. */
export function* blocksOf({ txn: { allocator } }: Inodes, member: Member): Generator<Block> {
  for (const start of allocator.usedBlocks(member.base, usableBytes(member))) {
    const entry = allocator.entry(start);
    yield { start, zone: entry.zone, used: usedBytes(entry) };
  }
}

export function* blocksInUse(inodes: Inodes): Generator<Block> {
  for (const member of inodes.txn.media.members) yield* blocksOf(inodes, member);
}

/**
 * Compacts the given zones, for all PFSs since they share big-blocks. It stops early if `isEnough`.
 */
export function* compact(
  inodes: Inodes,
  zones: readonly number[],
  { stop, isEnough }: { stop?: () => boolean; isEnough?: () => boolean } = {},
): Steps<{ passes: number; movedNodes: number; movedRecords: number; movedBytes: number }> {
  const { txn } = inodes;
  const { allocator } = txn;
  const total = { passes: 0, movedNodes: 0, movedRecords: 0, movedBytes: 0 };
  const free = (): number =>
    RECORD_ZONES.reduce((sum, zone) => sum + allocator.room(zone), 0) +
    allocator.freeBlocks * BIG_BLOCK_BYTES;
  function* empty(sources: Set<number>, hasRoom = (_zone: number): boolean => true): Steps<void> {
    const moves = (zone: number, address: number): boolean => {
      const start = roundDown(address, BIG_BLOCK_BYTES);
      // One that has been emptied may be filling up again.
      if (allocator.openStart(zone) === start) sources.delete(start);
      return sources.has(start) && hasRoom(zone);
    };
    const work = new Relocation(inodes, { kind: "shrink", nodes: true, covers: () => true, moves });
    yield* work.run([Key.FIRST, Key.LAST], stop);
    total.movedNodes += work.report.movedNodes;
    total.movedRecords += work.report.movedRecords;
    total.movedBytes += work.report.movedBytes;
  }
  txn.commit();
  for (let mustPack = false; total.passes < MAX_PASSES && !isEnough?.() && !stop?.();) {
    const before = free();
    let sparse = sparseBlocks(inodes, zones);
    const sources: Set<number> = mustPack ? new Set() : affordable(inodes, sparse);
    const isPacking: boolean = sources.size === 0;
    if (!isPacking) yield* empty(sources);
    else {
      // Where none fits whole, part of one fills the open big-block, and the rest is packed.
      const hasRoom = (zone: number): boolean => allocator.room(zone) >= LEAST_GAIN / 2;
      const parts = zones.filter((zone) => allocator.room(zone) >= LEAST_GAIN)
        .flatMap((zone) => sparse.find((block) => block.zone === zone)?.start ?? []);
      if (parts.length > 0) {
        yield* empty(new Set(parts), hasRoom);
        sparse = sparseBlocks(inodes, zones);
      }
      const starts = zones.flatMap((zone) => worthPacking(inodes, zone, sparse) ?? []);
      if (starts.length === 0) break;
      yield* pack(inodes, starts, stop);
    }
    total.passes++;
    mustPack = free() < before + LEAST_GAIN / 8;
    if (mustPack && isPacking) break;
  }
  return total;
}

/** The big-blocks that have holes and are not being appended to, the emptiest first. */
function sparseBlocks(inodes: Inodes, zones: readonly number[]): Block[] {
  const { allocator, media } = inodes.txn;
  const open = zones.map((zone) => allocator.openStart(zone));
  const emptiest = (blocks: Block[]): Block[] =>
    blocks.sort((a, b) => a.used - b.used).slice(0, MAX_SOURCES);
  let found: Block[] = [];
  for (const block of blocksInUse(inodes)) {
    if (!zones.includes(block.zone) || open.includes(block.start)) continue;
    if (block.used > BIG_BLOCK_BYTES - LEAST_GAIN) continue;
    if (media.memberAt(block.start) === allocator.avoided) continue;
    if (found.push(block) === 2 * MAX_SOURCES) found = emptiest(found);
  }
  return emptiest(found);
}

function affordable({ txn }: Inodes, sparse: readonly Block[]): Set<number> {
  const { allocator } = txn;
  const sources = new Set<number>();
  const moving = new Map<number, number>();
  // Keep big-blocks back for nodes and metadata, so that other writers can finish.
  const kept = [Zone.BTREE, Zone.META].filter((zone) => allocator.room(zone) < LEAST_GAIN / 2);
  let spare = Math.max(allocator.freeBlocks - kept.length, 0);
  for (const block of sparse) {
    const { start, zone } = block;
    const before = moving.get(zone) ?? 0;
    const after = before + movedBytes(block);
    const cost = allocator.blocksFor(zone, after) - allocator.blocksFor(zone, before);
    if (cost > spare) continue;
    spare -= cost;
    moving.set(zone, after);
    sources.add(start);
  }
  return sources;
}

/** The big-block that would give a zone the most room, if that is well above what it has. */
function worthPacking({ txn }: Inodes, zone: number, sparse: readonly Block[]): number | undefined {
  const { allocator } = txn;
  const open = allocator.openStart(zone);
  const room = allocator.room(zone);
  const openUsed = open === undefined ? Infinity : usedBytes(allocator.entry(open));
  const best = sparse.find((block) => block.zone === zone);
  if (best && best.used < openUsed && BIG_BLOCK_BYTES - best.used > room + LEAST_GAIN) {
    return best.start;
  }
  return openUsed < (BIG_BLOCK_BYTES - room) * 0.9 ? open : undefined;
}
