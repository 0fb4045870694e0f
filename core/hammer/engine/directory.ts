/**
 * Finds, adds and removes directory entries. An entry's key is its name's hash, or after a
 * collision the next free key.
 */
import { equalBytes, Page } from "../../codec/struct.ts";
import { CorruptionError, FsError } from "../../fs/errors.ts";
import { decodeName, encodeBriefly } from "../../fs/names.ts";
import type { Cursor } from "./cursor.ts";
import type { Inode } from "./inode.ts";
import { Key, ObjectRef, Tid } from "../ondisk/key.ts";
import { type Element, EntryData, entryLocalization, RecordType } from "../ondisk/layout.ts";
import { hashName, type NameHash } from "../ondisk/name_key.ts";
import type { Records } from "./records.ts";

const BATCH = 256;

export interface Entry {
  name: string;
  target: ObjectRef;
  objectType: number;
}

export class Directories {
  readonly #store: Records;
  /** Most names are used several times in a row. */
  #last: { name: string; capabilities: number; bytes: Uint8Array; hash: NameHash } | undefined;
  readonly #scratch = new EntryData(new Page(new Uint8Array(1024)));

  constructor(store: Records) {
    this.#store = store;
  }

  lookup(directory: Inode, name: string): Entry | undefined {
    const record = this.#find(directory, name)?.record;
    return record && this.describe(record, directory.ref.asOf, name);
  }

  /** Some entries after a key, or the first ones, and the key to go on from if there may be more. */
  list({ ref, data }: Inode, after?: Key): { entries: Entry[]; resume: Key | undefined } {
    const [first, last] = ref.range(entryLocalization(data.cap_flags), RecordType.DIRENTRY);
    const entries: Entry[] = [];
    const stop = this.#store.scan(
      after ?? first,
      last,
      ref.asOf,
      (record) => entries.push(this.describe(record, ref.asOf)) === BATCH,
    );
    return { entries, resume: stop && Key.of(stop.record, Tid.LIVE) };
  }

  add(directory: Inode, name: string, target: ObjectRef, objectType: number): void {
    const { bytes, hash } = this.#hash(directory, name);
    const [first, last] = this.rangeOf(directory, name);
    let key = first;
    let taken = 0;
    this.#store.scan(first, last, Tid.LIVE, (record) => {
      if (key.compareUntimed(record.page.view, record.at) !== 0) return true;
      key = keyOf(directory, hash, ++taken, Tid.ZERO);
      return false;
    });
    if (taken > hash.span) throw new FsError("ENOSPC", "too many names have the same hash");
    const entry = this.#scratch;
    target.store(entry.page.view, EntryData.OFFSET.obj_id);
    entry.localization = target.pfs * 0x1_0000;
    entry.page.bytes.set(bytes, EntryData.SIZE);
    this.#store.add(key, objectType, entry.slice(0, EntryData.SIZE + bytes.length));
  }

  remove(directory: Inode, name: string): void {
    const cursor = this.#find(directory, name);
    if (!cursor) throw new CorruptionError(`the entry '${name}' cannot be found under its hash`);
    this.#store.delete(cursor, directory.keepsHistory);
  }

  /** The keys between which a name's entries lie. */
  rangeOf(directory: Inode, name: string): [Key, Key] {
    const { hash } = this.#hash(directory, name);
    return [keyOf(directory, hash, 0, Tid.ZERO), keyOf(directory, hash, hash.span, Tid.LIVE)];
  }

  describe(record: Element, asOf: Tid, name?: string): Entry {
    const data = this.#store.read(record);
    if (data.length <= EntryData.SIZE) throw new CorruptionError("a directory entry has no name");
    const entry = this.#scratch;
    entry.page.bytes.set(data.subarray(0, EntryData.SIZE));
    return {
      name: name ?? decodeName(data, EntryData.SIZE),
      target: ObjectRef.read(entry.localization >>> 16, entry.page.view, 0, asOf),
      objectType: record.obj_type,
    };
  }

  #find(directory: Inode, name: string): Cursor | undefined {
    const { bytes } = this.#hash(directory, name);
    const [first, last] = this.rangeOf(directory, name);
    return this.#store.scan(
      first,
      last,
      directory.ref.asOf,
      (record) =>
        record.data_len === EntryData.SIZE + bytes.length &&
        equalBytes(this.#store.read(record).subarray(EntryData.SIZE), bytes),
    );
  }

  #hash(directory: Inode, name: string): { bytes: Uint8Array; hash: NameHash } {
    const capabilities = directory.data.cap_flags;
    if (this.#last?.name === name && this.#last.capabilities === capabilities) return this.#last;
    const bytes = encodeBriefly(name);
    this.#last = { name, capabilities, bytes, hash: hashName(capabilities, bytes) };
    return this.#last;
  }
}

function keyOf({ ref, data }: Inode, { high, low }: NameHash, above: number, tid: Tid): Key {
  return ref.key(entryLocalization(data.cap_flags), RecordType.DIRENTRY, high, low + above, tid);
}
