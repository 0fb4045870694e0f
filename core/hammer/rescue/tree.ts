/**
 * The B-Tree, put together again from the nodes that are left.
 *
 * Every key is given to at most one leaf: first to those that the root leads to, then to the newest
 * of those that a scan finds. So a stale copy of a leaf can never overrule the live one.
 */
import { RangeSet } from "../../rescue/ranges.ts";
import type { RescueContext } from "../../rescue/remains.ts";
import { Table } from "../../rescue/scratch.ts";
import type { Steps } from "../../base/steps.ts";
import { END_OF_KEYS, highOf, lowOf, ordinalOfElement } from "../ondisk/key.ts";
import {
  type Element,
  LEAF_ELEMENTS,
  MAX_DEPTH,
  type Node,
  NodeType,
  TWO_32,
} from "../ondisk/layout.ts";
import { elementsOf, isLeaf, leftoversOf, looksLikeRecord } from "./nodes.ts";
import { nodeIdOf, type Volumes } from "./volumes.ts";

const CACHED_NODES = 1024;

/** A leaf is sound, or fails its CRC and yet has records that look right, or is no longer in use. */
export const Trust = { sound: 0, torn: 1, stale: 2 } as const;

export interface FoundRecord {
  record: Element;
  trust: number;
}

export interface LostLeaf {
  id: number;
  start: bigint;
  end: bigint;
  /** The mirror_tid that its parent has for it. */
  tid: bigint;
}

export class Tree {
  /** The keys that no sound leaf accounts for, and those of them that a lost leaf held. */
  readonly gaps: RangeSet<bigint> = new RangeSet();
  readonly lost: RangeSet<bigint> = new RangeSet();
  /** By the ids of their parents. */
  readonly lostLeaves: Map<number, LostLeaf[]> = new Map();
  readonly lostInternals: Set<number> = new Set();
  /** The PFSs that have records of anything but their roots. */
  readonly filled: Set<number> = new Set();
  readonly visited: Table;
  readonly volumes: Volumes;
  /** The keys that have not been given to any leaf. */
  readonly #open = new RangeSet<bigint>();
  /** By PFS and the low half of the object id. An object's number is its row. */
  readonly #objects: Table<"high">;
  /** By object: its records of one type that lie side by side in a leaf. */
  readonly #runs: Table<"node" | "from" | "to" | "type" | "key" | "trust">;
  readonly #cache = new Map<number, Node>();

  constructor(volumes: Volumes, { scratch }: RescueContext) {
    this.volumes = volumes;
    this.visited = new Table(scratch);
    this.#objects = new Table(scratch, ["high"]);
    this.#runs = new Table(scratch, ["node", "from", "to", "type", "key", "trust"]);
    this.gaps.add(0n, END_OF_KEYS);
    this.#open.add(0n, END_OF_KEYS);
  }

  get objectCount(): number {
    return this.#objects.length;
  }

  numberOf(pfs: number, object: bigint): number {
    const objects = this.#objects;
    const [key, high] = [pfs * TWO_32 + lowOf(object), highOf(object)];
    const row = objects.find(key, (row) => objects.get(row, "high") === high);
    return row < 0 ? objects.add(key, { high }) : row;
  }

  objectOf(number: number): { pfs: number; object: bigint } {
    const key = this.#objects.keyOf(number);
    const object = BigInt(this.#objects.get(number, "high")) << 32n | BigInt(key % TWO_32);
    return { pfs: Math.floor(key / TWO_32), object };
  }

  /** Every version of an object's records of one type, in the order of their keys. */
  *records(number: number, type: number): Generator<FoundRecord> {
    const runs = this.#runs;
    const rows = runs.all(number).filter((row) => runs.get(row, "type") === type)
      .sort((a, b) => runs.get(a, "key") - runs.get(b, "key") || a - b);
    for (const row of rows) {
      const [node, trust] = [this.#leaf(runs.get(row, "node")), runs.get(row, "trust")];
      for (let at = runs.get(row, "from"); at < runs.get(row, "to"); at++) {
        yield { record: node.element(at), trust };
      }
    }
  }

  /**
   * Gives the open keys from `start` to `end` to the leaves below a node. Below one that a scan
   * found, a child counts only if it points back, since an old copy has the same children.
   */
  *graft(
    id: number,
    node: Node,
    [start, end]: readonly [bigint, bigint],
    mode: { trust: number; isLoose: boolean },
    depth = 0,
  ): Steps<void> {
    this.visited.addOnce(id);
    if (isLeaf(node)) return yield this.#give(id, elementsOf(node), 0, start, end, mode.trust);
    const bounds = elementsOf(node, node.count + 1).map(ordinalOfElement);
    for (let at = 0; at < node.count && depth < MAX_DEPTH; at++) {
      const from = at === 0 || bounds[at] < start ? start : bounds[at];
      const to = at === node.count - 1 || bounds[at + 1] > end ? end : bounds[at + 1];
      if (!this.#open.overlaps(from, to)) continue;
      const element = node.element(at);
      const childId = nodeIdOf(element.subtree_offset);
      const child = this.visited.has(childId) ? undefined : this.volumes.node(childId);
      if (child && mode.isLoose && nodeIdOf(child.parent) !== id) continue;
      if (child && isWithin(child, from, to)) {
        yield* this.graft(childId, child, [from, to], mode, depth + 1);
      } else if (mode.trust === Trust.sound) this.#noteLoss(id, childId, element, from, to);
    }
  }

  /** Accepts that no records lie between the leaves that are known. */
  closeAllButLost(): void {
    for (const keys of [this.gaps, this.#open]) {
      keys.take(0n, END_OF_KEYS);
      for (const range of this.lost.ranges) keys.add(...range);
    }
  }

  /** Takes the records of a node that fails its CRC which look right and whose data is there. */
  graftTorn(id: number, start = 0n, end: bigint = END_OF_KEYS): void {
    const node = this.volumes.rawNode(id);
    // The slots past the count hold leftovers, but the count itself may be what is damaged.
    const hasCount = isLeaf(node) && node.count > 0 && node.count <= LEAF_ELEMENTS;
    const records = elementsOf(node, hasCount ? node.count : LEAF_ELEMENTS);
    this.#pick(id, records, 0, Trust.torn, (order) => start <= order && order < end);
  }

  /** A split leaves the records that it moved in the slots past the count, as they then were. */
  graftLeftovers(id: number): void {
    const node = this.volumes.rawNode(id);
    this.#pick(id, leftoversOf(node), node.count, Trust.stale, (order) => this.lost.has(order));
  }

  #pick(
    node: number,
    records: readonly Element[],
    first: number,
    trust: number,
    isWanted: (order: bigint) => boolean,
  ): void {
    for (const [at, record] of records.entries()) {
      const order = looksLikeRecord(record) ? ordinalOfElement(record) : -1n;
      if (!isWanted(order) || !this.#open.has(order) || !this.volumes.data(record)) continue;
      this.#give(node, [record], first + at, order, order + 1n, trust);
    }
  }

  #noteLoss(parent: number, id: number, element: Element, start: bigint, end: bigint): void {
    if (element.btype !== NodeType.LEAF) return void this.lostInternals.add(id);
    const siblings = this.lostLeaves.get(parent) ?? this.lostLeaves.set(parent, []).get(parent)!;
    siblings.push({ id, start, end, tid: element.mirror_tid });
    this.lost.add(start, end);
  }

  /** `records` lie in a node from the slot `first` on. */
  #give(
    node: number,
    records: readonly Element[],
    first: number,
    start: bigint,
    end: bigint,
    trust: number,
  ): void {
    const windows = this.#open.take(start, end);
    const isAll = windows.length === 1 && windows[0][0] === start && windows[0][1] === end;
    for (const window of trust === Trust.sound ? windows : []) this.gaps.take(...window);
    let [row, last] = [-1, undefined as Element | undefined];
    for (const [at, record] of records.entries()) {
      const order = isAll ? start : ordinalOfElement(record);
      if (!windows.some(([from, to]) => from <= order && order < to)) {
        last = undefined;
        continue;
      }
      const { localization, obj_id: object, rec_type: type } = record;
      if (last?.obj_id !== object || last.rec_type !== type || last.localization !== localization) {
        const number = this.numberOf(localization >>> 16, object);
        row = this.#runs.add(number, { node, from: first + at, type, key: record.file_end, trust });
        if (object !== 1n) this.filled.add(localization >>> 16);
      }
      this.#runs.set(row, "to", first + at + 1);
      last = record;
    }
  }

  #leaf(id: number): Node {
    let node = this.#cache.get(id);
    if (node) return node;
    if (this.#cache.size === CACHED_NODES) this.#cache.clear();
    this.#cache.set(id, node = this.volumes.rawNode(id));
    return node;
  }
}

/** The keys that a node holds or, if it is internal, that its boundaries enclose. */
export function extentOf(node: Node): [bigint, bigint] {
  if (node.count === 0) return [0n, 0n];
  const end = isLeaf(node)
    ? ordinalOfElement(node.element(node.count - 1)) + 1n
    : ordinalOfElement(node.element(node.count));
  return [ordinalOfElement(node.element(0)), end];
}

/** An internal node's outer boundaries may be wider than its parent's, and so prove nothing. */
function isWithin(node: Node, start: bigint, end: bigint): boolean {
  if (!isLeaf(node) || node.count === 0) return true;
  const [first, last] = extentOf(node);
  return start <= first && last <= end;
}
