/**
 * B-Tree keys and their order. Keys sort by localization, signed object id, record type, signed key
 * and `create_tid`, of which 0 comes last. They are held as 32-bit words, which are exact and cheap
 * to compare. `Key.compare` serves searches, and `compareElements` serves walks over stored nodes.
 */
import { blank, Element, Localize, RecordType, ROOT_OBJECT, TWO_32 } from "./layout.ts";

const { obj_id, key, create_tid, delete_tid, rec_type, localization } = Element.OFFSET;
const [MIN_HIGH, MAX_HIGH, MAX_LOW] = [-0x8000_0000, 0x7fff_ffff, 0xffff_ffff];

/** A transaction id (TID), or a moment to read as of. */
export class Tid {
  /** Before every transaction. */
  static readonly ZERO: Tid = new Tid(0n);
  /** After every transaction. A stored `create_tid` of 0 sorts here. */
  static readonly LIVE: Tid = new Tid(1n << 64n);
  readonly value: bigint;
  readonly high: number;
  readonly low: number;

  constructor(value: bigint) {
    this.value = value;
    this.high = Number(value >> 32n);
    this.low = Number(BigInt.asUintN(32, value));
  }

  /** Whether a record existed at this moment. */
  sees(record: Element): boolean {
    const { page: { view }, at } = record;
    if (this.compare(view, at + create_tid) < 0) return false;
    return isLive(record) || this.compare(view, at + delete_tid) < 0;
  }

  created(record: Element): boolean {
    return this.compare(record.page.view, record.at + create_tid) === 0;
  }

  /** Its order against the TID in `view`, as the sign of the result. */
  compare(view: DataView, at: number): number {
    return this.high - view.getUint32(at + 4, true) || this.low - view.getUint32(at, true);
  }

  store(view: DataView, at: number): void {
    view.setUint32(at, this.low, true);
    view.setUint32(at + 4, this.high, true);
  }
}

/** Whether a record has not been deleted. */
export function isLive({ page: { view }, at }: Element): boolean {
  return isZero64(view, at + delete_tid);
}

/** A file, directory or other object of one PFS, as of one moment. */
export class ObjectRef {
  readonly pfs: number;
  readonly high: number;
  readonly low: number;
  readonly asOf: Tid;

  constructor(pfs: number, high: number, low: number, asOf: Tid = Tid.LIVE) {
    this.pfs = pfs;
    this.high = high;
    this.low = low;
    this.asOf = asOf;
  }

  static of(pfs: number, id: bigint, asOf?: Tid): ObjectRef {
    return new ObjectRef(pfs, highOf(id), lowOf(id), asOf);
  }

  static rootOf(pfs: number, asOf?: Tid): ObjectRef {
    return new ObjectRef(pfs, 0, ROOT_OBJECT, asOf);
  }

  /** The object that a record belongs to. */
  static owning(record: Element): ObjectRef {
    return ObjectRef.read(record.localization >>> 16, record.page.view, record.at + obj_id);
  }

  static read(pfs: number, view: DataView, at: number, asOf?: Tid): ObjectRef {
    return new ObjectRef(pfs, view.getInt32(at + 4, true), view.getUint32(at, true), asOf);
  }

  get id(): bigint {
    return BigInt(this.high) << 32n | BigInt(this.low);
  }

  get isRoot(): boolean {
    return this.high === 0 && this.low === ROOT_OBJECT;
  }

  /** Equal for all references to one object, whatever their moment. */
  get identity(): number | string {
    const { pfs, high, low } = this;
    // Ids start at 2^32, and small integers make the fastest keys.
    return pfs === 0 && high >>> 20 === 0 ? (high - 1) * TWO_32 + low : `${pfs}:${high}:${low}`;
  }

  at(asOf: Tid): ObjectRef {
    return new ObjectRef(this.pfs, this.high, this.low, asOf);
  }

  store(view: DataView, at: number): void {
    view.setUint32(at, this.low, true);
    view.setInt32(at + 4, this.high, true);
  }

  /** The key of one of its records. `low` may exceed 32 bits, and then carries into `high`. */
  key(localize: number, type: number, high: number, low: number, tid: Tid = this.asOf): Key {
    const place = this.pfs * 0x1_0000 + localize;
    return new Key(
      place,
      this.high,
      this.low,
      type,
      high + Math.floor(low / TWO_32),
      low >>> 0,
      tid,
    );
  }

  inodeKey(tid: Tid = this.asOf): Key {
    return this.key(Localize.INODE, RecordType.INODE, 0, 0, tid);
  }

  /** The key of the data that ends at an offset in the file. */
  dataKey(end: number, tid: Tid = this.asOf): Key {
    return this.key(Localize.MISC, RecordType.DATA, 0, end, tid);
  }

  /** Keys around all its records of some types. */
  range(localize: number, firstType: number, lastType: number = firstType): [Key, Key] {
    return [
      this.key(localize, firstType, MIN_HIGH, 0, Tid.ZERO),
      this.key(localize, lastType, MAX_HIGH, MAX_LOW, Tid.LIVE),
    ];
  }
}

export function highOf(value: bigint): number {
  return Number(BigInt.asIntN(32, value >> 32n));
}

export function lowOf(value: bigint): number {
  return Number(BigInt.asUintN(32, value));
}

/** Keys sort by their fields in this order. The high words are signed. */
export class Key {
  /** The boundaries of the whole tree, as the kernel has them. */
  static readonly FIRST: Key = new Key(0, MIN_HIGH, 0, 0, MIN_HIGH, 0, new Tid(1n));
  static readonly LAST: Key = Key.#last(MAX_LOW, new Tid((1n << 64n) - 1n));

  constructor(
    readonly localization: number,
    readonly objectHigh: number,
    readonly objectLow: number,
    readonly type: number,
    readonly high: number,
    readonly low: number,
    readonly tid: Tid,
  ) {}

  static #last(localization: number, tid: Tid): Key {
    return new Key(localization, MAX_HIGH, MAX_LOW, 0xffff, MAX_HIGH, MAX_LOW, tid);
  }

  /** Keys around all the records of a PFS. */
  static ofPfs(pfs: number): [Key, Key] {
    const first = new Key(pfs * 0x1_0000, MIN_HIGH, 0, 0, MIN_HIGH, 0, Tid.ZERO);
    return [first, Key.#last(pfs * 0x1_0000 + 0xffff, Tid.LIVE)];
  }

  /** An element's key, with another TID if one is given. */
  static of(element: Element, tid?: Tid): Key {
    const { page: { view }, at } = element;
    return new Key(
      view.getUint32(at + localization, true),
      view.getInt32(at + obj_id + 4, true),
      view.getUint32(at + obj_id, true),
      view.getUint16(at + rec_type, true),
      view.getInt32(at + key + 4, true),
      view.getUint32(at + key, true),
      tid ?? (element.create_tid ? new Tid(element.create_tid) : Tid.LIVE),
    );
  }

  at(tid: Tid): Key {
    const { localization, objectHigh, objectLow, type, high, low } = this;
    return new Key(localization, objectHigh, objectLow, type, high, low, tid);
  }

  /** Its order against the element in `view`, as the sign of the result. */
  compare(view: DataView, at: number): number {
    return this.compareUntimed(view, at) || this.#compareTid(view, at + create_tid);
  }

  /** As `compare`, but 0 for every version of a record. */
  compareUntimed(view: DataView, at: number): number {
    return this.localization - view.getUint32(at + localization, true) ||
      this.objectHigh - view.getInt32(at + obj_id + 4, true) ||
      this.objectLow - view.getUint32(at + obj_id, true) ||
      this.type - view.getUint16(at + rec_type, true) ||
      this.high - view.getInt32(at + key + 4, true) ||
      this.low - view.getUint32(at + key, true);
  }

  /** Writes the key's fields of an element, and leaves the others. */
  store({ page: { view }, at }: Element): void {
    view.setUint32(at + localization, this.localization, true);
    view.setInt32(at + obj_id + 4, this.objectHigh, true);
    view.setUint32(at + obj_id, this.objectLow, true);
    view.setUint16(at + rec_type, this.type, true);
    view.setInt32(at + key + 4, this.high, true);
    view.setUint32(at + key, this.low, true);
    this.tid.store(view, at + create_tid);
  }

  #compareTid(view: DataView, at: number): number {
    return isZero64(view, at) ? this.tid.high - TWO_32 : this.tid.compare(view, at);
  }
}

const scratch = blank(Element);

/** Compares two keys that lie in no node. The sign of the result is the order. */
export function compareKeys(a: Key, b: Key): number {
  return compareUntimed(a, b) || a.tid.high - b.tid.high || a.tid.low - b.tid.low;
}

/** As `compareKeys`, but 0 for two versions of one record. */
export function compareUntimed(a: Key, b: Key): number {
  b.store(scratch);
  return a.compareUntimed(scratch.page.view, 0);
}

/** How many fields a key has. */
export const KEY_FIELDS = 5;

/** Compares the first `fields` of the keys of two elements. The sign of the result is the order. */
export function compareElements(
  a: DataView,
  at: number,
  b: DataView,
  to: number,
  fields: number = KEY_FIELDS,
): number {
  let order = a.getUint32(at + localization, true) - b.getUint32(to + localization, true);
  if (order || fields === 1) return order;
  order = compareSigned(a, at + obj_id, b, to + obj_id);
  if (order || fields === 2) return order;
  order = a.getUint16(at + rec_type, true) - b.getUint16(to + rec_type, true);
  if (order || fields === 3) return order;
  order = compareSigned(a, at + key, b, to + key);
  if (order || fields === 4) return order;
  // A create_tid of 0 is infinity.
  return Number(isZero64(a, at + create_tid)) - Number(isZero64(b, to + create_tid)) ||
    compareUnsigned(a, at + create_tid, b, to + create_tid);
}

/** Compares two unsigned 64-bit fields, without making bigints of them. */
export function compareUnsigned(a: DataView, at: number, b: DataView, to: number): number {
  return a.getUint32(at + 4, true) - b.getUint32(to + 4, true) ||
    a.getUint32(at, true) - b.getUint32(to, true);
}

export function isZero64(view: DataView, at: number): boolean {
  return (view.getInt32(at, true) | view.getInt32(at + 4, true)) === 0;
}

function compareSigned(a: DataView, at: number, b: DataView, to: number): number {
  return a.getInt32(at + 4, true) - b.getInt32(to + 4, true) ||
    a.getUint32(at, true) - b.getUint32(to, true);
}

/** Above the `ordinalOf` every key. */
export const END_OF_KEYS: bigint = 1n << 241n;
const SIGN = 1n << 63n;

/** A whole key as one number, for sets of key ranges. A `tid` of 0 comes before all versions. */
export function ordinalOf(
  place: number,
  object: bigint,
  type: number,
  key: bigint,
  tid = 0n,
): bigint {
  const owner = (BigInt(place) << 64n | object + SIGN) << 16n | BigInt(type);
  return ((owner << 64n) + key + SIGN << 65n) + tid;
}

export function ordinalOfElement(element: Element): bigint {
  const { localization, obj_id, rec_type, key, create_tid } = element;
  return ordinalOf(localization, obj_id, rec_type, key, create_tid || 1n << 64n);
}
