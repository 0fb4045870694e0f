/** Making two records use one block. The blockmap counts the block once for each of them. */
import { equalBytes } from "../../codec/struct.ts";
import type { Cursor } from "../engine/cursor.ts";
import type { Inodes } from "../engine/inodes.ts";
import type { Key } from "../ondisk/key.ts";
import { Element, LARGE_BLOCK_BYTES, RecordType } from "../ondisk/layout.ts";
import { dataAddress, dataZone } from "../ondisk/media.ts";

const copy = new Uint8Array(LARGE_BLOCK_BYTES);

/** Whether a record is file data that can no longer be overwritten in place. */
export function isShareable({ txn }: Inodes, record: Element): boolean {
  return record.rec_type === RecordType.DATA && record.data_len > 0 &&
    record.create_tid <= txn.lastTid;
}

/** The record with exactly this key, if it is still there and could share with `like`. */
export function findTwin(inodes: Inodes, key: Key | undefined, like: Element): Element | undefined {
  const twin = key && inodes.txn.tree.seek(key)?.record;
  if (!twin || key.compare(twin.page.view, twin.at) !== 0) return undefined;
  const isAlike = twin.data_len === like.data_len && dataZone(twin) === dataZone(like);
  return isAlike && isShareable(inodes, twin) ? twin : undefined;
}

export function haveEqualData({ store }: Inodes, a: Element, b: Element): boolean {
  copy.set(store.readUnverified(a));
  return equalBytes(copy.subarray(0, a.data_len), store.readUnverified(b));
}

/** Points the cursor's record at its twin's block. Returns false if that can have no more users. */
export function share({ txn }: Inodes, cursor: Cursor, twin: Element): boolean {
  const { media, allocator, tree } = txn;
  const { record } = cursor;
  const [zone, from, to] = [dataZone(record), dataAddress(media, record), dataAddress(media, twin)];
  if (!allocator.share(to, record.data_len)) return false;
  const { page, at } = tree.edit(cursor);
  media.store(page.view, at + Element.OFFSET.data_offset, zone, to);
  allocator.free(zone, from, record.data_len);
  return true;
}
