/** The order of keys, between elements where they lie. */
import { Element } from "../ondisk/layout.ts";

const { localization, obj_id, rec_type, key, create_tid } = Element.OFFSET;

/** Localization, object id, record type, key and create_tid. */
export const KEY_FIELDS = 5;

/** Compares the first `fields` of the keys of two elements. The sign of the result is the order. */
export function compareKeys(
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
