/** A scan that resumes from a key gets on only if the keys are in order. */
import { CorruptionError } from "../../fs/errors.ts";
import type { TreeNode } from "./cursor.ts";
import { compareKeys } from "../inspect/order.ts";

function order(a: TreeNode, i: number, b: TreeNode, j: number): number {
  return compareKeys(a.page.view, a.elementAt(i), b.page.view, b.elementAt(j));
}

/** `indexes` lead through `above` to the node. Outer boundaries steer no search, and do not count. */
export function checkOrder(
  node: TreeNode,
  above: readonly TreeNode[],
  indexes: readonly number[],
): void {
  const [first, last] = [node.isLeaf ? 0 : 1, node.count - 1];
  // Equal boundaries only make a child's range empty.
  const limit = node.isLeaf ? 0 : 1;
  let isSorted = true;
  for (let i = first; i < last; i++) isSorted &&= order(node, i, node, i + 1) < limit;
  for (const [level, parent] of first <= last ? above.entries() : []) {
    const slot = indexes[level];
    isSorted &&= slot === 0 || order(parent, slot, node, first) <= 0;
    isSorted &&= slot === parent.count - 1 || order(node, last, parent, slot + 1) < limit;
  }
  if (!isSorted) throw new CorruptionError("a B-Tree node has keys out of order", node.address);
}
