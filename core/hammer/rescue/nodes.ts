/** Tells B-Tree nodes and records from other bytes, and puts keys in a form that ranges can use. */
import { Page } from "../../codec/struct.ts";
import { nodeSeal } from "../ondisk/crc.ts";
import {
  type Element,
  INTERNAL_ELEMENTS,
  LARGE_BLOCK_BYTES,
  LEAF_ELEMENTS,
  Node,
  NODE_BYTES,
  NodeType,
  RecordType,
  Version,
  Zone,
  zoneOf,
} from "../ondisk/layout.ts";

/** The version is not known without a header, and the newest accepts the CRCs of all. */
export const ANY_VERSION: number = Version.NEWEST;
export const END_OF_KEYS: bigint = 1n << 241n;

const SIGN = 1n << 63n;
const RECORD_TYPES = new Set<number>(Object.values(RecordType));

/** A whole key as one number, in the order of the tree. A `tid` of 0 comes before all versions. */
export function orderOf(
  place: number,
  object: bigint,
  type: number,
  key: bigint,
  tid = 0n,
): bigint {
  const owner = (BigInt(place) << 64n | object + SIGN) << 16n | BigInt(type);
  return ((owner << 64n) + key + SIGN << 65n) + tid;
}

export function orderOfElement(element: Element): bigint {
  const { localization, obj_id, rec_type, key, create_tid } = element;
  return orderOf(localization, obj_id, rec_type, key, create_tid || 1n << 64n);
}

export function nodeIn(page: Page, at: number): Node | undefined {
  const type = page.bytes[at + Node.OFFSET.type];
  if (type !== NodeType.LEAF && type !== NodeType.INTERNAL) return undefined;
  const node = new Node(page, at);
  const [least, most] = type === NodeType.LEAF ? [0, LEAF_ELEMENTS] : [1, INTERNAL_ELEMENTS];
  const isSound = node.count >= least && node.count <= most && nodeSeal.matches(ANY_VERSION, node);
  return isSound ? node : undefined;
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
