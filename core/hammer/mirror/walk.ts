/**
 * Walks the parts of a PFS (pseudo file system) that may have changed since a TID (transaction id).
 * Each call does a bounded amount of work, so that a mount can answer its programs in between.
 */
import { CorruptionError } from "../../fs/errors.ts";
import { type Cursor, Nodes, type TreeNode } from "../engine/cursor.ts";
import { compareKeys, Key, Tid } from "../ondisk/key.ts";
import { Element, MAX_DEPTH, MAX_TID, RecordType } from "../ondisk/layout.ts";
import type { Transaction } from "../engine/transaction.ts";

const STEP_NODES = 128;

export interface Visitor {
  /** Returning false ends the step before this record. It must not change the tree. */
  record(record: Element): boolean | void;
  /** Nothing has changed from `first` up to, but not including, `end`. */
  skip?(first: Key, end: Key): void;
}

/** The keys around a PFS's records, as DragonFly's mirrors have them. */
export function boundsOf(pfs: number): [Key, Key] {
  const [first, last] = Key.ofPfs(pfs);
  return [first.at(new Tid(1n)), last.at(new Tid(MAX_TID))];
}

/** A PFS's settings and its cleanup configuration are not copied to its slaves. */
export function isMirrored({ rec_type }: Element): boolean {
  return rec_type !== RecordType.CONFIG && rec_type !== RecordType.PFS;
}

/** The cursor at a record that has just been seen or made. Only a damaged tree can lack it. */
export function seekKnown(txn: Transaction, key: Key): Cursor {
  const cursor = txn.tree.seek(key);
  if (cursor && compareKeys(Key.of(cursor.record), key) === 0) return cursor;
  throw new CorruptionError("the B-Tree's keys are out of order");
}

/**
 * Visits in order, from `from` on, the leaves of a PFS that have changed after `since`, and the
 * ranges that have not. Returns the key to go on from, or undefined at the end.
 *
 * A skipped range never reaches beyond a node's own boundaries. A subtree that was pruned away
 * leaves a gap there, and a slave learns of the loss only because the gap is not skipped.
 */
export function walk(
  txn: Transaction,
  from: Key,
  since: bigint,
  visitor: Visitor,
): Key | undefined {
  const nodes = new Nodes(txn.media, txn.buffers);
  const [, last] = boundsOf(from.localization >>> 16);
  const after = new Tid(since);
  // A file system that was mounted with `nomirror` has not kept its mirror TIDs.
  const isAll = since <= 1n;
  let budget = STEP_NODES;

  const visitLeaf = (leaf: TreeNode): Key | undefined => {
    for (let i = leaf.rank(from, false), end = leaf.rank(last, true); i < end; i++) {
      const record = leaf.element(i);
      if (isMirrored(record) && visitor.record(record) === false) return Key.of(record);
    }
    return undefined;
  };

  const visit = (node: TreeNode, depth: number): Key | undefined => {
    if (depth > MAX_DEPTH) throw new CorruptionError("the B-Tree loops");
    budget--;
    if (node.isLeaf) return visitLeaf(node);
    const hasChanged = (i: number): boolean =>
      isAll || after.compare(node.page.view, node.elementAt(i) + Element.OFFSET.mirror_tid) < 0;
    const boundary = (i: number): Key => {
      const key = Key.of(node.element(i));
      return compareKeys(key, from) < 0 ? from : compareKeys(key, last) > 0 ? last : key;
    };
    const end = node.rank(last, true);
    for (let i = Math.max(node.rank(from, true) - 1, 0); i < end;) {
      if (hasChanged(i)) {
        const resume = budget > 0 ? visit(nodes.descend(node, i++), depth + 1) : boundary(i);
        if (resume) return resume;
        continue;
      }
      const first = boundary(i);
      while (i < end && !hasChanged(i)) i++;
      if (compareKeys(first, boundary(i)) < 0) visitor.skip?.(first, boundary(i));
    }
    return undefined;
  };

  txn.trim();
  const resume = visit(nodes.root(), 1);
  if (resume && compareKeys(resume, from) <= 0) {
    throw new CorruptionError("the B-Tree's keys are out of order");
  }
  return resume;
}
