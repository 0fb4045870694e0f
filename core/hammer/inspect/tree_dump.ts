/** What `hammer show` verifies: each node, each element's links and bounds, each record's data. */
import { Page } from "../../codec/struct.ts";
import { crc32, crc32c, plainBlock } from "../../codec/wasm.ts";
import { compareElements, compareUnsigned, isZero64, KEY_FIELDS } from "../ondisk/key.ts";
import {
  Element,
  EntryData,
  InodeData,
  LARGE_BLOCK_BYTES,
  Node,
  NODE_BYTES,
  NodeType,
  PfsData,
  RecordType,
  SnapshotData,
  Version,
} from "../ondisk/layout.ts";
import { type BigBlock, type RawReader, withinBlock } from "./reader.ts";
import type { ZoneUsage } from "./usage.ts";
import { type DeadEnd, isZeroAt, type Visit, walkTree } from "./walk.ts";

const AT = Element.OFFSET;
const MIRROR = Node.OFFSET.mirror_tid;

/** The bits of an element's faults, in the order in which DragonFly prints them. */
export const ElementFault = { left: 1, right: 2, type: 4, child: 8, mirror: 16 } as const;
export type NodeFault = "type" | "count" | "mirror" | "crc";
export type DataFault = "empty" | "inode-size" | "length" | "offset" | "crc";

/** The bytes that are decoded of each type, however short the record claims to be. */
const LEAST_BYTES: Readonly<Record<number, number>> = {
  [RecordType.INODE]: InodeData.SIZE,
  [RecordType.DIRENTRY]: EntryData.SIZE,
  [RecordType.PFS]: PfsData.SIZE,
  [RecordType.SNAPSHOT]: SnapshotData.SIZE,
};

export interface Search {
  key: Element;
  /** How many of localization, object id, record type, key and create_tid count. */
  fields: number;
  /** Which subtrees to enter: all, those that may match, or all from the first such one on. */
  scope: "all" | "matching" | "onward";
}

export interface RecordData {
  block: BigBlock;
  /** The data from offset 0, if it could be read. It is good until the next CRC or record. */
  page: Page | undefined;
  /** The CRC that matched. */
  crc: "crc32" | "crc32c" | undefined;
  fault: DataFault | undefined;
}

export class TreeDump {
  readonly bad = { nodes: 0, elements: 0, records: 0 };
  readonly #reader: RawReader;
  readonly #search: Search | undefined;
  readonly #usage: ZoneUsage | undefined;
  readonly #hasCrc32c: boolean;
  /** The part of a child that comes before its elements. */
  readonly #head = new Node(new Page(new Uint8Array(Node.OFFSET.elms)));

  constructor(reader: RawReader, search?: Search, usage?: ZoneUsage) {
    this.#reader = reader;
    this.#search = search;
    this.#usage = usage;
    this.#hasCrc32c = reader.media.version >= Version.CRC32C;
  }

  *nodes(): Iterable<DeadEnd | Visit & { fault: NodeFault | undefined }> {
    let filtering = this.#search !== undefined && this.#search.scope !== "all";
    const wanted = (element: Element): boolean => !filtering || this.#mayHoldKey(element);
    for (const visit of walkTree(this.#reader, wanted)) {
      const fault = visit.node && this.#nodeFault(visit);
      if (fault || !visit.node) this.bad.nodes++;
      if (visit.node) this.#usage?.addItem(visit.block, NODE_BYTES);
      yield visit.node ? { ...visit, fault } : visit;
      // The search has reached the bottom of the tree.
      if (this.#search?.scope === "onward" && visit.node?.type !== NodeType.INTERNAL) {
        filtering = false;
      }
    }
  }

  /** Whether the element is what the search is for, or leads to it. */
  isSought({ node, count }: Visit, index: number): boolean {
    if (!this.#search || index === count) return false;
    const element = node.element(index);
    if (node.type === NodeType.INTERNAL) return this.#mayHoldKey(element);
    return this.#order(element, 0) === 0;
  }

  /** A sum of `ElementFault` bits. In an internal node, index `count` is the right boundary. */
  elementFaults(visit: Visit, index: number): number {
    const { type } = visit.node;
    let faults: number = ElementFault.type;
    if (type === NodeType.LEAF) faults = recordFaults(visit, visit.elements[index]);
    else if (type === NodeType.INTERNAL) faults = this.#linkFaults(visit, index);
    if (faults !== 0) this.bad.elements++;
    return faults;
  }

  readRecord(element: Element): RecordData {
    const { view } = element.page;
    const block = this.#reader.blockAt(view, element.at + AT.data_offset);
    const within = withinBlock(view, element.at + AT.data_offset);
    const length = view.getInt32(element.at + AT.data_len, true);
    const type = view.getUint16(element.at + AT.rec_type, true);
    const stored = view.getUint32(element.at + AT.data_crc, true);
    const extent = type === RecordType.DATA ? length : Math.max(length, LEAST_BYTES[type] ?? 0);
    const data: RecordData = { block, page: undefined, crc: undefined, fault: undefined };
    this.#usage?.addItem(block, length);
    if (length === 0 || isZeroAt(element, AT.data_offset)) data.fault = "empty";
    else if (length < 0 || length > LARGE_BLOCK_BYTES) data.fault = "length";
    else if (within + extent > block.room) data.fault = "offset";
    else {
      const { bytes } = data.page = plainBlock;
      const covered = type === RecordType.INODE ? InodeData.OFFSET.mtime : length;
      this.#reader.read(block.address + within, plainBlock, extent);
      if (type === RecordType.INODE && length !== InodeData.SIZE) data.fault = "inode-size";
      else if (this.#hasCrc32c && crc32c(bytes, 0, covered) === stored) {
        data.crc = "crc32c";
      } else if (crc32(bytes, 0, covered) === stored) data.crc = "crc32";
      else data.fault = "crc";
    }
    if (data.fault) this.bad.records++;
    return data;
  }

  #nodeFault({ node, count, via, sealed }: Visit): NodeFault | undefined {
    if (node.type !== NodeType.LEAF && node.type !== NodeType.INTERNAL) return "type";
    if (node.count !== count) return "count";
    // Only an only child may be empty.
    if (count === 0 && (!via || new Node(via.page).count !== 1)) return "count";
    if (via && node.mirror_tid > via.mirror_tid) return "mirror";
    return sealed ? undefined : "crc";
  }

  #linkFaults({ node, count, via, offset }: Visit, index: number): number {
    const element = node.element(index);
    const { btype } = element;
    const isBoundary = index === count;
    const isLinked = isBoundary
      ? isZeroAt(element, AT.subtree_offset)
      : this.#reader.readNode(node.page.view, element.at + AT.subtree_offset, this.#head.page) &&
        this.#head.parent === offset;
    const isTyped = isBoundary
      ? btype === NodeType.NONE
      : btype === NodeType.INTERNAL || btype === NodeType.LEAF;
    return (element.mirror_tid > node.mirror_tid ? ElementFault.mirror : 0) |
      (isLinked ? 0 : ElementFault.child) |
      (isTyped ? boundsFault(element, via, isBoundary) : ElementFault.type);
  }

  #mayHoldKey(element: Element): boolean {
    if (this.#order(element, 0) > 0) return false;
    // A part of a key can go on past the right boundary's equal part; a whole key cannot.
    const right = this.#order(element, 1);
    return this.#search!.fields === KEY_FIELDS ? right > 0 : right >= 0;
  }

  /** The order of an element, or of one some slots further on, against the key that is sought. */
  #order({ page, at }: Element, slots: number): number {
    const { key, fields } = this.#search!;
    return compareElements(page.view, at + slots * Element.SIZE, key.page.view, key.at, fields);
  }
}

/** Which end of all possible keys an element of an internal node stands for, if either. */
export function treeEnd(element: Element, index: number): "first" | "last" | undefined {
  const { localization, obj_id, key, create_tid, delete_tid, rec_type, obj_type, btype } = element;
  if (obj_type !== 0 || obj_id !== key) return undefined;
  if (index === 0) {
    const isFirst = localization === 0 && key === -(2n ** 63n) && rec_type === 0 &&
      create_tid === 1n && delete_tid === 1n && btype !== NodeType.NONE;
    return isFirst ? "first" : undefined;
  }
  const isLast = localization === 0xffff_ffff && key === 2n ** 63n - 1n && rec_type === 0xffff &&
    create_tid === 2n ** 64n - 1n && delete_tid === 0n && btype === NodeType.NONE;
  return isLast ? "last" : undefined;
}

function recordFaults({ node, via }: Visit, element: Element): number {
  const { page: { view, bytes }, at } = element;
  // newfs_hammer leaves the mirror TID of its one node 0.
  const isCovered = isZero64(view, MIRROR)
    ? node.count === 2 && isZeroAt(node, Node.OFFSET.parent)
    : compareUnsigned(view, at + AT.create_tid, view, MIRROR) <= 0 &&
      compareUnsigned(view, at + AT.delete_tid, view, MIRROR) <= 0;
  const isEmpty = view.getInt32(at + AT.data_len) === 0 || isZero64(view, at + AT.data_offset);
  const isRecord = bytes[at + AT.btype] === NodeType.RECORD;
  return (isCovered ? 0 : ElementFault.mirror) | (isEmpty ? ElementFault.child : 0) |
    (isRecord ? boundsFault(element, via, false) : ElementFault.type);
}

function boundsFault(element: Element, via: Element | undefined, isBoundary: boolean): number {
  if (!via) return 0;
  const { page: { view }, at } = element;
  if (compareElements(via.page.view, via.at, view, at) > 0) return ElementFault.left;
  const right = compareElements(via.page.view, via.at + Element.SIZE, view, at);
  return right < 0 || (right === 0 && !isBoundary) ? ElementFault.right : 0;
}
