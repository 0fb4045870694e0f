/** Tells B-Tree nodes and records from other bytes. */
import { Page } from "../../codec/struct.ts";
import { nodeSeal } from "../ondisk/crc.ts";
import {
  type Element,
  LARGE_BLOCK_BYTES,
  LEAF_ELEMENTS,
  Node,
  NODE_BYTES,
  NodeType,
  RecordType,
  shapeProblem,
  Version,
  Zone,
  zoneOf,
} from "../ondisk/layout.ts";

/** The version is not known without a header, and the newest accepts the CRCs of all. */
export const ANY_VERSION: number = Version.NEWEST;

const RECORD_TYPES = new Set<number>(Object.values(RecordType));

export function nodeIn(page: Page, at: number): Node | undefined {
  const type = page.bytes[at + Node.OFFSET.type];
  if (type !== NodeType.LEAF && type !== NodeType.INTERNAL) return undefined;
  const node = new Node(page, at);
  return !shapeProblem(node) && nodeSeal.matches(ANY_VERSION, node) ? node : undefined;
}

/** The nodes that start in a window at multiples of `step`. */
export function* nodesIn(window: Uint8Array, step: number): Generator<Node> {
  const page = new Page(window);
  for (let at = 0; at + NODE_BYTES <= window.length; at += step) {
    const node = nodeIn(page, at);
    if (node) yield node;
  }
}

export function isLeaf(node: Node): boolean {
  return node.type === NodeType.LEAF;
}

export function elementsOf(node: Node, count: number = node.count): Element[] {
  return Array.from({ length: count }, (_, index) => node.element(index));
}

export function leftoversOf(node: Node): Element[] {
  return isLeaf(node) ? elementsOf(node, LEAF_ELEMENTS).slice(node.count) : [];
}

export function looksLikeRecord(element: Element): boolean {
  if (element.btype !== NodeType.RECORD || !RECORD_TYPES.has(element.rec_type)) return false;
  const [zone, length] = [zoneOf(element.data_offset), element.data_len];
  return zone >= Zone.META && zone <= Zone.SMALL_DATA && length > 0 && length <= LARGE_BLOCK_BYTES;
}
