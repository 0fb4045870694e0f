/**
 * What must hold before the engine's changes reach the medium, so that a bug stops the commit and
 * leaves the last one intact. Each test is of something that the open transaction did: damage that
 * was already there is either refused when it is read, or is no reason to stop writing.
 */
import { invariant } from "../../base/invariant.ts";
import { equalBytes } from "../../codec/struct.ts";
import type { Tid } from "../ondisk/key.ts";
import {
  Element,
  Node,
  NODE_BYTES,
  NodeType,
  shapeProblem,
  type VolumeHeader,
  Zone,
  zoneOf,
} from "../ondisk/layout.ts";
import type { Allocator } from "./allocator.ts";
import type { Buffer } from "./buffers.ts";
import { isSorted } from "./cursor.ts";

const { create_tid, delete_tid } = Element.OFFSET;

/** Verifies a buffer's changed nodes. `tid` is that of the open transaction, if it has one. */
export function assertNodes(
  buffer: Buffer,
  allocator: Allocator,
  tid: Tid | undefined,
): void {
  for (const node of buffer.nodes) {
    const bit = node ? 1 << (node.at / NODE_BYTES) : 0;
    if (!node || !(buffer.unsealed & bit)) continue;
    invariant(
      buffer.pinned & bit || allocator.isFresh(buffer.address + node.at),
      "a committed B-Tree node was changed without an UNDO record",
    );
    // A node that has been freed is left empty, whatever its type.
    invariant(node.count === 0 || !shapeProblem(node), "a B-Tree node has a wrong type or count");
    invariant(isSorted(node), "a B-Tree node has keys out of order");
    invariant(!tid || announces(node, tid), "a B-Tree node's mirror TID hides a change");
  }
}

/** Whether a node's `mirror_tid` shows a mirror every change that `tid` made in it or below it. */
function announces(node: Node, tid: Tid): boolean {
  const { view } = node.page;
  if (tid.compare(view, node.at + Node.OFFSET.mirror_tid) <= 0) return true;
  const fields = node.type === NodeType.LEAF
    ? [create_tid, delete_tid]
    : [Element.OFFSET.mirror_tid];
  for (let i = 1; i <= node.count; i++) {
    const at = node.at + i * Element.SIZE;
    if (fields.some((field) => tid.compare(view, at + field) === 0)) return false;
  }
  return true;
}

/**
 * Verifies the root volume's header against the `stored` one, which a new file system lacks.
 * `lastTid` is the last commit's TID, and `highestTid` the highest that has been put into the tree.
 */
export function assertHeader(
  header: VolumeHeader,
  stored: VolumeHeader | undefined,
  lastTid: bigint,
  highestTid: Tid,
): void {
  const { vol0_next_tid: next, vol0_btree_root: root } = header;
  invariant(next >= highestTid.value, "the header's next TID is already in use");
  invariant(
    root === stored?.vol0_btree_root || zoneOf(root) === Zone.BTREE,
    "the header points at no B-Tree node",
  );
  if (!stored) return;
  invariant(
    next >= lastTid || next === stored.vol0_next_tid,
    "the header's next TID has gone back",
  );
  invariant(
    header.vol_signature === stored.vol_signature && header.vol_buf_beg === stored.vol_buf_beg &&
      equalBytes(header.vol_fsid, stored.vol_fsid),
    "the header's signature, UUID or layout has changed",
  );
}
