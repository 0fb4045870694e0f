/** A walk through part of the B-Tree in steps, which can be stopped and taken up again. */
import { Page } from "../../codec/struct.ts";
import { InputError } from "../../fs/errors.ts";
import type { Steps } from "../../base/steps.ts";
import type { Pace } from "../api.ts";
import type { Cursor } from "../engine/cursor.ts";
import type { Inodes } from "../engine/inodes.ts";
import { Key, Tid } from "../ondisk/key.ts";
import { blank, Element } from "../ondisk/layout.ts";
import { getPfs } from "../engine/pfs.ts";

/** A cycle file holds an element's key, and then 8 bytes that are the operation's own. */
const KEY_BYTES = Element.OFFSET.create_ts;
const CYCLE_BYTES = KEY_BYTES + 8;

export type Range = readonly [first: Key, last: Key];

/**
 * A visitor that invalidates the cursor returns "again", and the walk seeks its record's key anew.
 * "pause" does the same, but ends the step first.
 */
export type Visitor = (cursor: Cursor) => "again" | "pause" | void;

export interface SweepOptions {
  stop?: () => boolean;
  /** Whether the visitor changes anything. */
  writes?: boolean;
  /** Called before each step, while no cursor is in use. It may commit. */
  beforeStep?: () => void;
}

export function rangeOf(inodes: Inodes, pfs: number | "all"): Range {
  return pfs === "all" ? [Key.FIRST, Key.LAST] : Key.ofPfs(getPfs(inodes, pfs).id);
}

/**
 * Visits each record in the range, a leaf in a step. Returns where to go on from, if it was stopped.
 * It gets past one record whatever `stop` says, so that repeated runs come to an end.
 */
export function* sweep(
  { txn }: Inodes,
  [from, last]: Range,
  visit: Visitor,
  { stop, writes, beforeStep }: SweepOptions = {},
): Steps<Key | undefined> {
  const step = (): Key | undefined => {
    let cursor = txn.tree.seek(from);
    for (let left = cursor ? cursor.leaf.count - cursor.index : 0; cursor; left--) {
      if (cursor.orderOf(last) < 0) break;
      if (left === 0) return Key.of(cursor.record);
      if (!writes) visit(cursor);
      else {
        scratch.page.bytes.set(cursor.record.slice(0, KEY_BYTES));
        const verdict = visit(cursor);
        if (verdict === "pause") return Key.of(scratch);
        if (verdict === "again") {
          cursor = txn.tree.seek(Key.of(scratch));
          continue;
        }
      }
      if (!cursor.next()) break;
    }
    return undefined;
  };
  const scratch = blank(Element);
  for (let hasMoved = false;;) {
    beforeStep?.();
    if (writes) txn.force(() => (txn.settle(), txn.checkpoint()));
    else txn.trim();
    const next = writes ? txn.force(step) : step();
    if (!next) return undefined;
    next.store(scratch);
    hasMoved ||= from.compare(scratch.page.view, 0) < 0;
    if (hasMoved && stop?.()) return next;
    from = next;
    yield;
  }
}

/** The part of a range that is left. As on DragonFly, a cycle file does not say which PFS it is for. */
export function resumed([first, last]: Range, { resume }: Pace): Range {
  if (!resume) return [first, last];
  const { element } = decodeCycle(resume);
  if (first !== Key.FIRST) {
    element.localization = first.localization + element.localization % 0x1_0000;
  }
  return [Key.of(element, new Tid(element.create_tid)), last];
}

export function encodeCycle(key: Key, extra = 0): Uint8Array {
  const element = blank(Element);
  key.store(element);
  element.page.view.setUint32(KEY_BYTES, extra, true);
  return element.page.bytes.slice(0, CYCLE_BYTES);
}

export function isCycle(bytes: Uint8Array): boolean {
  return bytes.length === CYCLE_BYTES;
}

export function decodeCycle(bytes: Uint8Array): { element: Element; extra: number } {
  if (!isCycle(bytes)) throw new InputError("this is not where an earlier run stopped");
  const page = new Page(new Uint8Array(Element.SIZE));
  page.bytes.set(bytes);
  return { element: new Element(page), extra: page.view.getUint32(KEY_BYTES, true) };
}
