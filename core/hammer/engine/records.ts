/**
 * Records with their data and their history. A record is never changed once it is committed: it is
 * given a `delete_tid`, and a new version goes beside it.
 */
import { Page } from "../../codec/struct.ts";
import { plainBlock } from "../../codec/wasm.ts";
import { CorruptionError } from "../../fs/errors.ts";
import { dataCrc, dataMatches } from "../ondisk/crc.ts";
import type { Cursor } from "./cursor.ts";
import { Key, Tid } from "../ondisk/key.ts";
import { Element, Zone, zoneFor } from "../ondisk/layout.ts";
import { dataAddress, dataZone } from "../ondisk/media.ts";
import type { Transaction } from "./transaction.ts";

/** After this many versions in a row that do not count, a search is quicker than reading on. */
const MAX_SKIPPED = 64;
const TRIM_INTERVAL = 4096;

export class Records {
  readonly #txn: Transaction;
  /** Whether anything has been deleted since this was last cleared. */
  hasGarbage = true;
  /**
   * What deleting without history has freed since this was last cleared. At first it is unknown.
   */
  freedBytes = Infinity;

  constructor(txn: Transaction) {
    this.#txn = txn;
  }

  /** The version of a record that exists as of the key's TID. */
  find(key: Key): Cursor | undefined {
    this.#txn.media.counters.lookups++;
    const cursor = this.#txn.tree.seekBack(key);
    return cursor?.orderOf(key) === 0 && key.tid.sees(cursor.record) ? cursor : undefined;
  }

  /**
   * Visits in order the records from `first` to `last` that exist as of a moment, until `visit`
   * returns true. It then returns the cursor. `visit` must not change the tree.
   */
  scan(
    first: Key,
    last: Key,
    asOf: Tid,
    visit: (record: Element) => boolean | void,
  ): Cursor | undefined {
    const { tree, media } = this.#txn;
    let cursor = tree.seek(first);
    for (let skipped = 0; cursor && cursor.orderOf(last) >= 0;) {
      const { record } = cursor;
      if (asOf.sees(record)) {
        media.counters.recordIterations++;
        if (visit(record)) return cursor;
        skipped = 0;
      } else if (++skipped > MAX_SKIPPED) {
        skipped = 0;
        const key = Key.of(record, asOf);
        const isAhead = record.create_tid < asOf.value;
        cursor = (isAhead && this.find(key)) || tree.seekPast(key.at(Tid.LIVE));
        continue;
      }
      if (!cursor.next()) break;
    }
    return undefined;
  }

  /**
   * Visits every version from `first` to `last`, in bounded memory. With `after`, it may leave out
   * those that have not changed since. Settle the transaction first; `visit` must change nothing.
   */
  scanAll(first: Key, last: Key, visit: (record: Element) => void, after?: Tid): void {
    const cursor = this.#txn.tree.seek(first, after);
    for (let seen = 1; cursor && cursor.orderOf(last) >= 0; seen++) {
      visit(cursor.record);
      if (seen % TRIM_INTERVAL === 0) this.#txn.buffers.trim();
      if (!cursor.next()) break;
    }
  }

  /** A record's verified data, to look at until the next record is read. */
  read(record: Element): Uint8Array {
    const { media } = this.#txn;
    const data = this.readUnverified(record);
    if (dataMatches(media.version, record.rec_type, data, record.data_crc)) return data;
    throw new CorruptionError("a record's data fails its CRC", dataAddress(media, record));
  }

  readUnverified(record: Element): Uint8Array {
    const { media, buffers } = this.#txn;
    const [address, length] = [dataAddress(media, record), record.data_len];
    if (dataZone(record) === Zone.LARGE_DATA) {
      return media.read(address, plainBlock.bytes.subarray(0, length));
    }
    return buffers.view(address, length);
  }

  /** A copy of a record's data as a structure. What an older, shorter record lacks is zero. */
  readAs<T>(type: { new (page: Page): T; readonly SIZE: number }, record: Element): T {
    const bytes = new Uint8Array(type.SIZE);
    bytes.set(this.read(record).subarray(0, type.SIZE));
    return new type(new Page(bytes));
  }

  /** Adds a record that has no live version. The key's TID does not count. */
  add(key: Key, objectType: number, data: Uint8Array): void {
    const { media, tree, allocator, tid } = this.#txn;
    const zone = zoneFor(key.type, data.length);
    const address = allocator.allocate(zone, data.length);
    const record = tree.insert(key.at(tid));
    record.obj_type = objectType;
    record.create_ts = this.#seconds();
    record.data_len = data.length;
    record.data_crc = dataCrc(media.version, key.type, data);
    this.place(record, zone, address, data);
  }

  /** Gives the live record at the cursor a new version, under `key`. */
  replace(cursor: Cursor, key: Key, data: Uint8Array, keepHistory: boolean): void {
    const { media, tree, tid } = this.#txn;
    const { record } = cursor;
    if (tid.created(record) && record.data_len === data.length && cursor.orderOf(key) === 0) {
      tree.edit(cursor).data_crc = dataCrc(media.version, key.type, data);
      return this.place(record, dataZone(record), dataAddress(media, record), data);
    }
    const objectType = record.obj_type;
    this.delete(cursor, keepHistory);
    this.add(key, objectType, data);
  }

  /** Changes a small record's data where it lies, under the UNDO FIFO. That takes no space. */
  overwrite(cursor: Cursor, data: Uint8Array): void {
    const { media, tree, buffers, allocator } = this.#txn;
    const address = dataAddress(media, cursor.record);
    const buffer = buffers.get(address);
    const at = address - buffer.address;
    buffer.bytes.set(data, at);
    for (const end of [at, at + data.length - 1]) {
      buffers.touch(buffer, end, !allocator.isFresh(address));
    }
    const record = tree.edit(cursor);
    record.data_crc = dataCrc(media.version, record.rec_type, data);
  }

  /**
   * Makes the small live record at the cursor one of the open transaction, so that `replace` needs
   * no space for it. The past loses that version. This invalidates the cursor.
   */
  reuse(cursor: Cursor): void {
    const { tree, tid } = this.#txn;
    this.overwrite(cursor, this.read(cursor.record).slice());
    tree.postdate(cursor, tid).create_ts = this.#seconds();
  }

  /** Ends the life of the record at the cursor, and invalidates the cursor. */
  delete(cursor: Cursor, keepHistory: boolean): void {
    const { tree, tid } = this.#txn;
    this.hasGarbage = true;
    tree.stamp(cursor, tid);
    const isKept = keepHistory && !this.#txn.options.noHistory;
    if (!isKept || tid.created(cursor.record)) {
      this.freedBytes += Element.SIZE + cursor.record.data_len;
      return this.destroy(cursor);
    }
    const record = tree.edit(cursor);
    record.delete_tid = tid.value;
    record.delete_ts = this.#seconds();
  }

  /** Takes the record at the cursor out of the tree, and frees its data. */
  destroy(cursor: Cursor): void {
    const { media, tree, allocator } = this.#txn;
    const { record } = cursor;
    if (record.data_len !== 0) {
      allocator.free(dataZone(record), dataAddress(media, record), record.data_len);
    }
    tree.remove(cursor);
  }

  /** Writes data where no commit has any, and points a record that is being edited at it. */
  place(record: Element, zone: number, address: number, data: Uint8Array): void {
    const { media, buffers } = this.#txn;
    media.store(record.page.view, record.at + Element.OFFSET.data_offset, zone, address);
    if (zone === Zone.LARGE_DATA) return media.write(address, data);
    const buffer = buffers.get(address);
    buffer.bytes.set(data, address - buffer.address);
    buffers.touch(buffer, 0, false);
  }

  #seconds(): number {
    return Math.floor(this.#txn.now() / 1e6);
  }
}
