/** Walks a B-Tree that may be damaged in any way. */
import type { Struct } from "../../codec/struct.ts";
import { nodeSeal } from "../ondisk/crc.ts";
import { isZero64 } from "../ondisk/key.ts";
import {
  blank,
  Element,
  INTERNAL_ELEMENTS,
  LEAF_ELEMENTS,
  Node,
  NodeType,
  VolumeHeader,
} from "../ondisk/layout.ts";
import type { BigBlock, RawReader } from "./reader.ts";

/** Far more levels than the largest file system needs. */
const MAX_DEPTH = 64;

interface Reached {
  offset: bigint;
  block: BigBlock;
  depth: number;
  /** The element that leads here. The one after it is the right boundary. */
  via: Element | undefined;
}

export interface Visit extends Reached {
  node: Node;
  /** The node's count, cut to what it can hold. */
  count: number;
  /** All its slots. Like the node, they are good until the walk next comes to this depth. */
  elements: readonly Element[];
  sealed: boolean;
}

/** A node that the walk cannot enter. */
export interface DeadEnd extends Reached {
  node?: undefined;
  reason: "unreadable" | "loop";
}

/** Whether a 64-bit field is 0, without making a bigint of it. */
export function isZeroAt({ page, at }: Struct, field: number): boolean {
  return isZero64(page.view, at + field);
}

/**
 * Each node, before its children. No internal node is entered twice, which bounds the walk.
 * `wanted` is asked about each child just before the walk would go down to it.
 */
export function* walkTree(
  reader: RawReader,
  wanted: (element: Element) => boolean = () => true,
): Iterable<Visit | DeadEnd> {
  const { header, version } = reader.media;
  const entered = new Set<bigint>();
  const levels: Pick<Visit, "node" | "elements">[] = [];

  function* descend(view: DataView, at: number, depth: number, via?: Element): Iterable<
    Visit | DeadEnd
  > {
    const [offset, block] = [view.getBigUint64(at, true), reader.blockAt(view, at)];
    const isLoop = entered.has(offset) || depth > MAX_DEPTH;
    const { node, elements } = levels[depth] ??= newLevel();
    if (isLoop || !reader.readNode(view, at, node.page)) {
      return yield { offset, block, depth, via, reason: isLoop ? "loop" : "unreadable" };
    }
    const isInternal = node.type === NodeType.INTERNAL;
    const count = Math.max(0, Math.min(node.count, isInternal ? INTERNAL_ELEMENTS : LEAF_ELEMENTS));
    yield {
      offset,
      block,
      depth,
      via,
      node,
      count,
      elements,
      sealed: nodeSeal.matches(version, node),
    };
    if (!isInternal) return;
    entered.add(offset);
    for (let i = 0; i < count; i++) {
      const element = elements[i];
      if (isZeroAt(element, Element.OFFSET.subtree_offset) || !wanted(element)) continue;
      yield* descend(
        node.page.view,
        element.at + Element.OFFSET.subtree_offset,
        depth + 1,
        element,
      );
    }
  }

  yield* descend(header.page.view, header.at + VolumeHeader.OFFSET.vol0_btree_root, 0);
}

function newLevel(): Pick<Visit, "node" | "elements"> {
  const node = blank(Node);
  return { node, elements: Array.from({ length: LEAF_ELEMENTS }, (_, i) => node.element(i)) };
}
