/** Checks the B-Tree's nodes: their CRCs, links, key order, boundaries and mirror TIDs. */
import { Page } from "../../codec/struct.ts";
import { plainBlock } from "../../codec/wasm.ts";
import { compareElements, compareUnsigned, isZero64, Key } from "../ondisk/key.ts";
import {
  Element,
  FIRST_TID,
  hex64,
  MAX_DEPTH,
  Node,
  NODE_BYTES,
  NodeType,
  shapeProblem,
  VolumeHeader,
  Zone,
} from "../ondisk/layout.ts";
import type { Context } from "./context.ts";
import { placeOf } from "./findings.ts";

const AT = Element.OFFSET;
const MIRROR = Node.OFFSET.mirror_tid;

export interface TreeVisitor {
  /** `record` is good only during the call. One that is out of order cannot be looked up. */
  record(record: Element, isInOrder: boolean): void;
  /** Whatever lay between two boundaries cannot be read. */
  lost(left: Element | undefined, right: Element | undefined): void;
}

/** What the walk knows of a node before it reads it: its depth, its parent and its boundaries. */
interface Descent {
  depth: number;
  /** The parent's offset, or 0. */
  parent: bigint;
  /** The parent's element, unless the parent is damaged. */
  via?: Element;
  left?: Element;
  right?: Element;
}

export class TreeCheck {
  readonly #context: Context;
  readonly #visitor: TreeVisitor;
  /** One for each depth. */
  readonly #nodes: Node[] = [];
  /** The last record that was in order. */
  readonly #last = new Page(new Uint8Array(Element.SIZE));
  #hasLast = false;

  constructor(context: Context, visitor: TreeVisitor) {
    this.#context = context;
    this.#visitor = visitor;
  }

  run(): void {
    const { page, at } = this.#context.media.header;
    this.#visit(page.view, at + VolumeHeader.OFFSET.vol0_btree_root, { depth: 0, parent: 0n });
  }

  #visit(view: DataView, at: number, descent: Descent): void {
    const { findings, ledger } = this.#context;
    const offset = view.getBigUint64(at, true);
    const fail = (kind: string, what: string): void =>
      findings.error(kind, `node ${hex64(offset)} ${what}`);
    const node = this.#nodes[descent.depth] ??= new Node(new Page(new Uint8Array(NODE_BYTES)));
    let problem: string | undefined;
    let isSealed = false;
    try {
      problem = this.#load(view, at, descent.depth);
      if (!problem) {
        node.page.bytes.set(plainBlock.bytes.subarray(0, NODE_BYTES));
        isSealed = this.#context.matches(4, NODE_BYTES, node.crc);
        if (!isSealed) fail("crc", "fails its CRC");
        problem = shapeProblem(node);
      }
      if (problem) fail("node", problem);
    } catch (error) {
      findings.caught(error, "node", problem = `node ${hex64(offset)}`);
    }
    if (!isSealed || problem) ledger.isComplete = false;
    if (problem) return this.#visitor.lost(descent.left, descent.right);

    if (node.parent !== descent.parent) {
      // It may be a stale node, or one from further down, in the place of the right one.
      ledger.isComplete = false;
      fail("node-link", `names ${hex64(node.parent)} as its parent, not ${hex64(descent.parent)}`);
    }
    if (descent.via && descent.via.btype !== node.type) {
      fail("node-link", "has another type in its parent");
    }
    if (descent.via && descent.via.mirror_tid < node.mirror_tid) {
      fail("mirror-tid", "has a higher mirror TID than its parent has for it");
    }
    if (node.type === NodeType.LEAF) this.#checkLeaf(node, descent, isSealed, fail);
    else this.#checkInternal(node, offset, descent, isSealed, fail);
  }

  #load(view: DataView, at: number, depth: number): string | undefined {
    const context = this.#context;
    const address = context.media.load(view, at, Zone.BTREE, NODE_BYTES);
    if (address % NODE_BYTES !== 0) return "is not aligned";
    if (depth >= MAX_DEPTH) return `lies more than ${MAX_DEPTH} levels deep`;
    // No node is entered twice, which bounds the walk.
    const problem = context.ledger.claim(Zone.BTREE, address, NODE_BYTES);
    if (!problem) context.load(address, NODE_BYTES);
    return problem;
  }

  #checkInternal(
    node: Node,
    offset: bigint,
    descent: Descent,
    isSealed: boolean,
    fail: (kind: string, what: string) => void,
  ): void {
    const { count, page: { view } } = node;
    const errors = this.#context.findings.errors;
    for (let i = 0; i <= count; i++) {
      const { at, create_tid, mirror_tid, btype, subtree_offset } = node.element(i);
      if (i > 0 && compareElements(view, at - Element.SIZE, view, at) >= 0) {
        fail("key-order", `has boundary ${i} out of order`);
      } else if (isOutside(view, at, descent, i === count)) {
        fail("boundary", `has boundary ${i} outside its parent's boundaries`);
      }
      // A lookup that meets such a separator would try again as of TID 0, which is infinity.
      if (create_tid === 1n && Key.FIRST.compare(view, at) !== 0) {
        fail("boundary", `has boundary ${i} with create_tid 1`);
      }
      if (i < count && mirror_tid > node.mirror_tid) {
        fail("mirror-tid", `has a lower mirror TID than its element ${i}`);
      }
      if (i === count && (btype !== NodeType.NONE || subtree_offset !== 0n)) {
        fail("node-link", "has a child in its right boundary");
      }
    }
    // One bad boundary is one problem, not one for each record below it.
    const isTrusted = isSealed && this.#context.findings.errors === errors;
    for (let i = 0; i < count; i++) {
      const via = node.element(i);
      const below = isTrusted
        ? { via, left: via, right: node.element(i + 1) }
        : { via: undefined, left: descent.left, right: descent.right };
      const next = { depth: descent.depth + 1, parent: offset, ...below };
      this.#visit(view, via.at + AT.subtree_offset, next);
    }
  }

  #checkLeaf(
    node: Node,
    descent: Descent,
    isSealed: boolean,
    fail: (kind: string, what: string) => void,
  ): void {
    const { findings } = this.#context;
    const { count, page: { view, bytes } } = node;
    const last = this.#last;
    let [lastView, lastAt] = [last.view, this.#hasLast ? 0 : -1];
    let isCovered = true;
    for (let i = 0; i < count; i++) {
      const record = node.element(i);
      const { at } = record;
      if (!isSealed && (i === 0 || compareElements(view, at - Element.SIZE, view, at, 2) !== 0)) {
        findings.error("crc", "has records in a node that fails its CRC", placeOf(record));
      }
      const isSorted = lastAt < 0 || compareElements(lastView, lastAt, view, at) < 0;
      const isInside = !isOutside(view, at, descent, false);
      if (!isSorted) findings.error("key-order", "has a record out of order", placeOf(record));
      else if (!isInside) {
        findings.error("boundary", "has a record outside its node's boundaries", placeOf(record));
      } else {
        lastView = view;
        lastAt = at;
      }
      if (bytes[at + AT.btype] !== NodeType.RECORD) fail("node", `has no record in slot ${i}`);
      // newfs_hammer leaves the mirror TID of its one node 0.
      isCovered &&= (compareUnsigned(view, at + AT.create_tid, view, MIRROR) <= 0 ||
        (isZero64(view, MIRROR) && record.create_tid === FIRST_TID + 1n)) &&
        compareUnsigned(view, at + AT.delete_tid, view, MIRROR) <= 0;
      this.#visitor.record(record, isSorted && isInside);
    }
    if (!isCovered) fail("mirror-tid", "has a lower mirror TID than one of its records");
    if (lastView !== view) return;
    last.bytes.set(bytes.subarray(lastAt, lastAt + Element.SIZE));
    this.#hasLast = true;
  }
}

/** Only an internal node's right boundary may equal its parent's. */
function isOutside(view: DataView, at: number, { left, right }: Descent, isLast: boolean): boolean {
  if (left && compareElements(left.page.view, left.at, view, at) > 0) return true;
  const order = right ? compareElements(view, at, right.page.view, right.at) : -1;
  return isLast ? order > 0 : order >= 0;
}
