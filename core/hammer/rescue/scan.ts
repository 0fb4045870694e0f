/** Finds the nodes that the root does not lead to, and fills the tree's gaps with the best of them. */
import { Page } from "../../codec/struct.ts";
import type { RescueContext } from "../../rescue/remains.ts";
import { Table } from "../../rescue/scratch.ts";
import type { Steps } from "../../base/steps.ts";
import { END_OF_KEYS, ordinalOfElement } from "../ondisk/key.ts";
import { Element, Node, NODE_BYTES } from "../ondisk/layout.ts";
import { countNodes, isVacant, scopeOf } from "./blockmap.ts";
import { elementsOf, isLeaf, leftoversOf, looksLikeRecord, nodeIn } from "./nodes.ts";
import { extentOf, type Tree, Trust } from "./tree.ts";
import { nodeIdAt, nodeIdOf, placeOfNode, type Volumes } from "./volumes.ts";

/** In the order in which they are given keys. */
const Rank = { childOfLost: 0, parentless: 1, torn: 2, stale: 3 } as const;
/** One record in each sector of a node. */
const PROBES = [0, 7, 15, 23, 31, 39, 47, 55];

export function* fillGaps(tree: Tree, context: RescueContext): Steps<void> {
  const { volumes } = tree;
  const tops = new Table(context.scratch, ["rank", "tid"]);
  const withLeftovers = new Table(context.scratch);
  for (const [volume, { device, start }] of volumes.members) {
    for (const [from, to] of scopeOf(volumes, volume, device.size - start, context.scope).ranges) {
      for (const { offset, bytes } of device.windows(start + from, start + to, start)) {
        const page = new Page(bytes);
        for (let at = 0; at + NODE_BYTES <= bytes.length; at += NODE_BYTES) {
          const id = nodeIdAt(volume, offset + at - start);
          const node = nodeIn(page, at);
          const rank = node ? rankOf(tree, id, node) : isTorn(page, at) ? Rank.torn : undefined;
          if (rank !== undefined) tops.add(id, { rank, tid: Number(node?.mirror_tid ?? 0) });
          if (node && hasLeftovers(tree, node)) withLeftovers.add(id);
        }
        context.scanned(bytes.length);
        yield;
      }
    }
  }
  const rows = Uint32Array.from({ length: tops.length }, (_, row) => row).sort((a, b) =>
    tops.get(a, "rank") - tops.get(b, "rank") || tops.get(b, "tid") - tops.get(a, "tid") || b - a
  );
  const ofRank = (least: number, most = least): Uint32Array =>
    rows.filter((row) => tops.get(row, "rank") >= least && tops.get(row, "rank") <= most);

  for (const row of ofRank(Rank.childOfLost, Rank.parentless)) {
    yield* graftTop(tree, tops.keyOf(row));
  }
  // Between two leaves of a lost parent there may have been a third, unless all nodes are known.
  const lostLeaves = [...tree.lostLeaves.values()].flat();
  const known = tree.visited.length + tree.lostInternals.size + lostLeaves.length;
  if (known === (yield* countNodes(volumes))) tree.closeAllButLost();
  for (const row of ofRank(Rank.stale)) yield* graftIfUnchanged(tree, tops.keyOf(row));
  for (const { id, start, end } of lostLeaves) {
    if (id >= 0) yield tree.graftTorn(id, start, end);
  }
  for (const row of ofRank(Rank.torn)) {
    if (!isVacant(volumes, ...placeOfNode(tops.keyOf(row)))) yield tree.graftTorn(tops.keyOf(row));
  }
  for (const row of [...ofRank(Rank.childOfLost, Rank.parentless), ...ofRank(Rank.stale)]) {
    const [id, node] = [tops.keyOf(row), volumes.node(tops.keyOf(row))];
    if (!node || tree.visited.has(id)) continue;
    yield* tree.graft(id, node, extentOf(node), { trust: Trust.stale, isLoose: true });
  }
  for (let row = 0; row < withLeftovers.length; row++) {
    yield tree.graftLeftovers(withLeftovers.keyOf(row));
  }
}

function hasLeftovers({ gaps }: Tree, node: Node): boolean {
  return leftoversOf(node).some((one) => looksLikeRecord(one) && gaps.has(ordinalOfElement(one)));
}

/** Undefined for a node that is of no use, or that its parent leads to. */
function rankOf(tree: Tree, id: number, node: Node): number | undefined {
  const { volumes } = tree;
  if (tree.visited.has(id) || !tree.gaps.overlaps(...extentOf(node))) return undefined;
  const parentId = nodeIdOf(node.parent);
  const parent = volumes.node(parentId);
  const isChild = parent && !isLeaf(parent) &&
    elementsOf(parent).some((element) => nodeIdOf(element.subtree_offset) === id);
  if (isChild || !belongs(volumes, node)) return undefined;
  if (parent || isVacant(volumes, ...placeOfNode(id))) return Rank.stale;
  return tree.lostInternals.has(parentId) ? Rank.childOfLost : Rank.parentless;
}

/** The leaves of an image that is stored as a file point at data that is not there. */
function belongs(volumes: Volumes, node: Node): boolean {
  return !isLeaf(node) || elementsOf(node).some((record) => volumes.data(record));
}

function isTorn(page: Page, at: number): boolean {
  const node = new Node(page, at);
  return PROBES.some((slot) =>
    page.bytes[at + (slot + 1) * Element.SIZE + Element.OFFSET.btype] !== 0 &&
    looksLikeRecord(node.element(slot))
  );
}

function* graftTop(tree: Tree, id: number): Steps<void> {
  const node = tree.volumes.node(id);
  if (!node) return;
  const isRoot = node.parent === 0n && tree.visited.length === 0;
  const range = isRoot ? [0n, END_OF_KEYS] as const : extentOf(node);
  // The keys of a lost leaf were in that leaf alone, so any other that has them is an old one.
  if (tree.lost.overlaps(range[0], range[1])) return;
  if (!tree.gaps.overlaps(range[0], range[1])) return;
  if (node.parent !== 0n) tree.lostInternals.add(nodeIdOf(node.parent));
  yield* tree.graft(id, node, range, { trust: Trust.sound, isLoose: true });
}

/** Reblocking leaves a copy behind, which is as good as a lost leaf that has not changed since. */
function* graftIfUnchanged(tree: Tree, id: number): Steps<void> {
  const node = tree.volumes.node(id);
  if (!node || !isLeaf(node)) return;
  const [first, last] = extentOf(node);
  const isTwin = tree.lostLeaves.get(nodeIdOf(node.parent))?.some(({ start, end, tid }) =>
    start <= first && last <= end && node.mirror_tid === tid
  );
  if (isTwin) yield* tree.graft(id, node, [first, last], { trust: Trust.sound, isLoose: true });
}
