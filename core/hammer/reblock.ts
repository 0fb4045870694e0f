/** Moving nodes and data, so that the holes between them become space that can be used again. */
import { roundDown, roundUp } from "../size.ts";
import { placeFrom, RECORD_ZONES, usableBytes } from "./allocator.ts";
import type { Inodes } from "./inodes.ts";
import { Key } from "./key.ts";
import { ALIGN_BYTES, BIG_BLOCK_BYTES, NODE_BYTES, Zone } from "./layout.ts";
import { dataAddress, dataZone } from "./records.ts";

/** Says where something is to move, if anywhere. `moved` is called once it has. */
interface Plan {
  destination(zone: number, address: number, length: number): number | undefined;
  moved?(zone: number, address: number, length: number): void;
}

/** Offers every record's data to the plan, and every node at least once. It commits on the way. */
function relocate({ txn, store }: Inodes, plan: Plan): void {
  const { tree, media } = txn;
  const offer = (zone: number, from: number, length: number, move: (to: number) => void): void => {
    const to = plan.destination(zone, from, length);
    if (to === undefined) return;
    move(to);
    plan.moved?.(zone, from, length);
  };
  txn.force(() => {
    for (let cursor = tree.seek(Key.FIRST); cursor;) {
      const at = cursor;
      at.path.forEach(({ address }, depth) => {
        offer(Zone.BTREE, address, NODE_BYTES, (to) => tree.move(at, depth, to));
      });
      for (;; at.next()) {
        const { record } = at;
        if (record.data_len !== 0) {
          const zone = dataZone(record);
          offer(zone, dataAddress(media, record), record.data_len, (to) => {
            // Damaged data moves as it is, and stays recognisable by its CRC.
            store.place(tree.edit(at), zone, to, store.readUnverified(record));
          });
        }
        if (at.index === at.leaf.count - 1) break;
      }
      const last = Key.of(at.record);
      txn.checkpoint();
      cursor = tree.seekPast(last);
    }
  });
}

/**
 * Empties the big-blocks that are at least half free, as far as there is room, and commits.
 * Returns the number of passes over the tree, as `packOpenBlocks` does.
 */
export function evacuate(inodes: Inodes): number {
  const { txn } = inodes;
  const { allocator } = txn;
  const sparse = new Set<number>();
  const open = RECORD_ZONES.map((zone) => allocator.openStart(zone));
  for (const member of txn.media.members) {
    for (const start of allocator.usedBlocks(member.base, usableBytes(member))) {
      if (open.includes(start)) continue;
      if (allocator.entry(start).bytes_free >= BIG_BLOCK_BYTES / 2) sparse.add(start);
    }
  }
  if (sparse.size === 0) return 0;
  relocate(inodes, {
    destination(zone, address, length) {
      if (!sparse.has(roundDown(address, BIG_BLOCK_BYTES))) return undefined;
      return txn.fits("shrink", zone, length) ? allocator.allocate(zone, length) : undefined;
    },
    moved(zone, address, length) {
      allocator.free(zone, address, length);
      const start = roundDown(address, BIG_BLOCK_BYTES);
      if (allocator.entry(start).zone === Zone.FREE) sparse.delete(start);
    },
  });
  txn.commit();
  return 1;
}

/**
 * Packs the open big-blocks in place, moves their append points back, and commits. This needs no
 * free big-block, which a full or very small file system does not have.
 */
export function packOpenBlocks(inodes: Inodes): number {
  const { txn } = inodes;
  const { allocator } = txn;
  // Only what is a hole as of the last commit may be written to.
  txn.commit();
  const blocks = new Map<number, { zone: number; unseen: number; extents: Map<number, number> }>();
  for (const zone of RECORD_ZONES) {
    const start = allocator.openStart(zone);
    if (start === undefined) continue;
    const { bytes_free, append_off } = allocator.entry(start);
    const used = BIG_BLOCK_BYTES - bytes_free;
    if (used < append_off * 0.9) blocks.set(start, { zone, unseen: used, extents: new Map() });
  }
  if (blocks.size === 0) return 0;
  relocate(inodes, {
    destination(zone, address, length) {
      const block = blocks.get(roundDown(address, BIG_BLOCK_BYTES));
      if (!block || (zone === Zone.BTREE && block.extents.has(address))) return undefined;
      block.extents.set(address, roundUp(length, ALIGN_BYTES));
      block.unseen -= roundUp(length, ALIGN_BYTES);
      return undefined;
    },
  });

  const moves = new Map<number, number>();
  // A big-block whose bytes are not all accounted for has no hole that can be trusted.
  const ends = [...blocks].filter(([, { unseen }]) => unseen === 0)
    .map(([start, { zone, extents }]) => [zone, planPacking(start, extents, moves) - start]);
  if (moves.size > 0) relocate(inodes, { destination: (_zone, address) => moves.get(address) });
  txn.commit();
  for (const [zone, end] of ends) allocator.rewind(zone, end);
  txn.commit();
  return moves.size > 0 ? 2 : 1;
}

/** Fits the last extents into the first holes. Returns where the extents then end. */
function planPacking(
  start: number,
  extents: Map<number, number>,
  moves: Map<number, number>,
): number {
  const sorted = [...extents].sort((a, b) => a[0] - b[0]);
  let end = start;
  for (let next = 0; next < sorted.length;) {
    const [address, length] = sorted[sorted.length - 1];
    const to = placeFrom(end, length);
    if (to + length <= sorted[next][0]) {
      moves.set(address, to);
      sorted.pop();
      end = to + length;
    } else {
      end = Math.max(end, sorted[next][0] + sorted[next][1]);
      next++;
    }
  }
  return end;
}
