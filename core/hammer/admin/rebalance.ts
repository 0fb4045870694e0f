/**
 * Packing the B-Tree's nodes, each from its right neighbour.
 *
 * A mirror skips a subtree by its `mirror_tid`, and learns of a removed record only by looking at
 * the range where it was. So whatever takes over a range also takes over that range's `mirror_tid`.
 */
import { InputError } from "../../fs/errors.ts";
import type { Steps } from "../../base/steps.ts";
import type { RebalanceOptions, RebalanceReport } from "../api.ts";
import type { BTree } from "../engine/btree.ts";
import { checkOrder, type Cursor, type TreeNode } from "../engine/cursor.ts";
import type { Inodes } from "../engine/inodes.ts";
import { Key } from "../ondisk/key.ts";
import { INTERNAL_ELEMENTS } from "../ondisk/layout.ts";
import { encodeCycle, rangeOf, resumed, sweep } from "./sweep.ts";

export function* rebalance(
  inodes: Inodes,
  pfs: number | "all",
  options: RebalanceOptions = {},
): Steps<RebalanceReport> {
  const { txn } = inodes;
  const { saturation = 85, stop } = options;
  if (!(saturation >= 50 && saturation <= 100)) {
    throw new InputError(`${saturation} is not a percentage from 50 to 100`);
  }
  const target = Math.floor(INTERNAL_ELEMENTS * saturation / 100);
  const range = resumed(rangeOf(inodes, pfs), options);
  const report = { scannedNodes: 0, deletedNodes: 0, changedNodes: 0 };
  const seen: number[] = [];
  let lastChanged: number | undefined;
  txn.checkWritable();

  // One change in a step: that of an internal node touches each child that it takes over.
  const stoppedAt = yield* sweep(inodes, range, (cursor) => {
    const { path } = cursor;
    if (seen[path.length - 1] === cursor.leaf.address) return undefined;
    if (path.length > 1 && path[0].count === 1) {
      dropRoot(txn.tree, path);
      report.deletedNodes++;
      return "pause";
    }
    const depth = path.findIndex((_, at) => at > 0 && shouldPull(txn.tree, cursor, at, target));
    if (depth > 0) {
      if (lastChanged !== path[depth].address) report.changedNodes++;
      lastChanged = path[depth].address;
      if (pull(txn.tree, cursor, depth, target)) report.deletedNodes++;
      // No search has verified the neighbour, whose keys may have been outside its boundaries.
      for (const node of path.slice(depth - 1, depth + 1)) checkOrder(node);
      return "pause";
    }
    path.forEach(({ address }, at) => {
      if (seen[at] !== address) report.scannedNodes++;
      seen[at] = address;
    });
    return undefined;
  }, { stop, writes: true });
  txn.commit();
  report.scannedNodes += report.deletedNodes;
  return stoppedAt ? { ...report, resume: encodeCycle(stoppedAt) } : report;
}

/** An internal node takes more children only once those that it has are packed. */
function shouldPull(tree: BTree, cursor: Cursor, depth: number, target: number): boolean {
  const { path, indexes } = cursor;
  const [node, parent, slot] = [path[depth], path[depth - 1], indexes[depth - 1]];
  if (node.count >= target || slot === parent.count - 1) return false;
  if (!node.isLeaf) {
    return indexes[depth] === node.count - 1 && !tree.nodes.child(parent, slot + 1).isLeaf;
  }
  // Shifting records is worth it only if that frees a leaf further on.
  let records = node.count;
  for (let ahead = 1; slot + ahead < parent.count; ahead++) {
    const next = tree.nodes.child(parent, slot + ahead);
    if (!next.isLeaf) return false;
    records += next.count;
    if (records <= ahead * target) return true;
  }
  return false;
}

/** Fills a node up to `target` from its right neighbour. Returns whether that emptied it. */
function pull(tree: BTree, { path, indexes }: Cursor, depth: number, target: number): boolean {
  const [left, parent] = [tree.editNode(path[depth]), tree.editNode(path[depth - 1])];
  const slot = indexes[depth - 1];
  const right = tree.nodes.child(parent, slot + 1);
  const [had, count] = [left.count, Math.min(target - left.count, right.count)];
  const boundary = left.isLeaf ? 0 : 1;
  const newest = [left, right, parent.element(slot), parent.element(slot + 1)]
    .reduce((most, { mirror_tid }) => mirror_tid > most ? mirror_tid : most, 0n);
  // Between the two nodes' own boundaries may lie a range that only their parent accounted for.
  if (
    !left.isLeaf && Key.of(left.element(had)).compare(right.page.view, right.elementAt(0)) !== 0
  ) {
    left.element(had - 1).mirror_tid = newest;
  }
  left.mirror_tid = parent.element(slot).mirror_tid = newest;

  const elements = (node: TreeNode, from: number, to: number): Uint8Array =>
    node.page.bytes.subarray(node.elementAt(from), node.elementAt(to));
  elements(left, had, had + count).set(elements(right, 0, count));
  left.count += count;
  if (!left.isLeaf) {
    elements(left, left.count, left.count + 1).fill(0);
    Key.of(right.element(count)).store(left.element(left.count));
    for (let i = had; i < left.count; i++) tree.link(tree.nodes.child(left, i), left, i);
  }

  const shift = (node: TreeNode, to: number, by: number, end: number): void => {
    node.page.bytes.copyWithin(node.elementAt(to), node.elementAt(to + by), node.elementAt(end));
    node.count -= by;
  };
  if (count === right.count) {
    shift(parent, slot + 1, 1, parent.count + 1);
    tree.freeNode(right);
    return true;
  }
  shift(tree.editNode(right), 0, count, right.count + boundary);
  Key.of(right.element(0)).store(parent.element(slot + 1));
  return false;
}

function dropRoot(tree: BTree, [root, child]: readonly TreeNode[]): void {
  tree.editNode(child).parent = 0n;
  child.mirror_tid = root.mirror_tid > child.mirror_tid ? root.mirror_tid : child.mirror_tid;
  if (!child.isLeaf) {
    for (const [end, key] of [[0, Key.FIRST], [child.count, Key.LAST]] as const) {
      if (key.compare(child.page.view, child.elementAt(end)) === 0) continue;
      key.store(child.element(end));
      child.element(Math.min(end, child.count - 1)).mirror_tid = child.mirror_tid;
    }
  }
  tree.link(child, undefined, 0);
  tree.freeNode(root);
}
