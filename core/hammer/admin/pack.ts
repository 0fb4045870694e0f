/**
 * Packs a big-block's contents towards its start. That needs no free big-block, so it also works on
 * a full file system.
 */
import { roundDown, roundUp } from "../../base/size.ts";
import type { Steps } from "../../base/steps.ts";
import { placeFrom } from "../engine/allocator.ts";
import type { Cursor } from "../engine/cursor.ts";
import type { Inodes } from "../engine/inodes.ts";
import { Key } from "../ondisk/key.ts";
import { ALIGN_BYTES, BIG_BLOCK_BYTES, NODE_BYTES, Zone } from "../ondisk/layout.ts";
import { sweep } from "./sweep.ts";
import { dataAddress, dataZone } from "../ondisk/media.ts";

/** More than a big-block has records, unless they share their data. */
const MAX_KEYS = BIG_BLOCK_BYTES / ALIGN_BYTES;

/** Packs each big-block, and makes it the open one of its zone. One walk serves them all. */
export function* pack(
  inodes: Inodes,
  starts: readonly number[],
  stop?: () => boolean,
): Steps<void> {
  const { media } = inodes.txn;
  const { members } = media;
  const keys = new Map(starts.map((start): [number, Key[]] => [start, []]));
  const note = (address: number, cursor: Cursor): void => {
    const found = keys.get(roundDown(address, BIG_BLOCK_BYTES));
    if (found && found.length < MAX_KEYS) found.push(Key.of(cursor.record));
  };
  const isStopped = yield* sweep(inodes, [Key.FIRST, Key.LAST], (cursor) => {
    if (cursor.index === 0) { for (const { address } of cursor.path) note(address, cursor); }
    if (cursor.record.data_len !== 0) note(dataAddress(media, cursor.record), cursor);
  }, { stop });
  for (const [start, found] of isStopped ? [] : keys) {
    // With other volumes, the addresses mean something else.
    if (media.members === members) packBlock(inodes, start, found);
    yield;
  }
}

/** The keys only say where to look: unless they lead to every byte in use, nothing is done. */
function packBlock({ txn, store }: Inodes, start: number, keys: readonly Key[]): void {
  const { allocator, tree, media } = txn;
  // Only what is a hole as of the last commit may be written to.
  txn.commit();
  const { zone, bytes_free } = allocator.entry(start);
  if (zone < Zone.BTREE || media.memberAt(start) === allocator.avoided) return;
  const forEachUser = (visit: (cursor: Cursor, depth: number, address: number) => void): void => {
    for (const key of keys) {
      txn.checkpoint();
      const cursor = tree.seek(key);
      if (!cursor || key.compare(cursor.leaf.page.view, cursor.record.at) !== 0) continue;
      const addresses = zone === Zone.BTREE
        ? cursor.path.map(({ address }) => address)
        : dataZone(cursor.record) === zone
        ? [dataAddress(media, cursor.record)]
        : [];
      addresses.forEach((address, depth) => {
        if (roundDown(address, BIG_BLOCK_BYTES) === start) visit(cursor, depth, address);
      });
    }
  };
  const extents = new Map<number, number>();
  let unseen = BIG_BLOCK_BYTES - bytes_free;
  forEachUser(({ record }, _depth, address) => {
    if (zone === Zone.BTREE && extents.has(address)) return;
    const length = zone === Zone.BTREE ? NODE_BYTES : roundUp(record.data_len, ALIGN_BYTES);
    extents.set(address, length);
    unseen -= length;
  });
  if (unseen !== 0) return;

  const { moves, end } = planPacking(start, extents);
  if (start + BIG_BLOCK_BYTES - end <= allocator.room(zone)) return;
  txn.force(() => {
    forEachUser((cursor, depth, address) => {
      const to = moves.get(address);
      if (to === undefined) return;
      if (zone === Zone.BTREE) tree.move(cursor, depth, to);
      else store.place(tree.edit(cursor), zone, to, store.readUnverified(cursor.record));
    });
    txn.commit();
    allocator.reopen(zone, start, end - start);
    txn.commit();
  });
}

/** Fits the last extents into the first holes. `end` is where the extents then end. */
function planPacking(
  start: number,
  extents: ReadonlyMap<number, number>,
): { moves: Map<number, number>; end: number } {
  const sorted = [...extents].sort((a, b) => a[0] - b[0]);
  const moves = new Map<number, number>();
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
  return { moves, end };
}
