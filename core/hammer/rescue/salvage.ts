/** HAMMER as a format that can be rescued. */
import { Page } from "../../codec/struct.ts";
import { decodeTerminated } from "../../fs/names.ts";
import type { RescueContext, Rescuer, Salvage } from "../../rescue/remains.ts";
import type { Steps } from "../../base/steps.ts";
import { END_OF_KEYS, lowOf, Tid } from "../ondisk/key.ts";
import {
  hex64,
  Localize,
  numberedName,
  PfsData,
  PfsFlag,
  RecordType,
  ROOT_OBJECT,
  SECTOR_BYTES,
  SnapshotData,
} from "../ondisk/layout.ts";
import { nodesIn } from "./nodes.ts";
import { keysOf, PfsRemains, visible } from "./pfs.ts";
import { fillGaps } from "./scan.ts";
import { type FoundRecord, Tree, Trust } from "./tree.ts";
import { headerOn, joinVolumes, nodeIdOf } from "./volumes.ts";

const ROOT = BigInt(ROOT_OBJECT);
const PFS_KEYS = keysOf({ pfs: 0, object: ROOT }, Localize.MISC, RecordType.PFS);

function* open(context: RescueContext): Steps<Salvage> {
  const volumes = yield* joinVolumes(context);
  const tree = new Tree(volumes, context);
  const rootId = nodeIdOf(volumes.header?.vol0_btree_root ?? 0n);
  const root = volumes.node(rootId);
  if (root) {
    yield* tree.graft(rootId, root, [0n, END_OF_KEYS], { trust: Trust.sound, isLoose: false });
  } else if (rootId >= 0) tree.lostInternals.add(rootId);

  let isScanned = tree.gaps.isEmpty;
  function* scan(): Steps<void> {
    if (isScanned) return;
    isScanned = true;
    yield* fillGaps(tree, context);
  }
  // A PFS may lie wholly in a gap, where no walk would come upon it.
  const isListed = !tree.gaps.overlaps(...PFS_KEYS);
  if (!isListed) yield* scan();
  if (tree.objectCount === 0) return { pfs: [], scan };
  if (!volumes.header) {
    context.warn("the volume header is lost; using the newest nodes that a scan found");
  } else if (!root) {
    context.warn("the root of the B-Tree is lost; using the newest nodes that a scan found");
  }
  return { pfs: listViews(tree, () => isScanned), scan };
}

/** Each PFS as it is now, and as each of its snapshots has it. */
function listViews(tree: Tree, isScanned: () => boolean): PfsRemains[] {
  const known = new Map<number, PfsData | undefined>([[0, undefined]]);
  if (tree.gaps.overlaps(...PFS_KEYS)) { for (const pfs of tree.filled) known.set(pfs, undefined); }
  for (const found of visible(tree, tree.numberOf(0, ROOT), RecordType.PFS, Tid.LIVE)) {
    known.set(lowOf(found.record.key) >>> 16, readAs(tree, PfsData, found));
  }
  const views: PfsRemains[] = [];
  for (const [pfs, data] of [...known].sort(([a], [b]) => a - b)) {
    const flags = data?.mirror_flags ?? 0;
    if (flags & PfsFlag.DELETED) continue;
    const fallback = pfs === 0 ? tree.volumes.header?.vol_label : undefined;
    const name = [data?.label, fallback].map((label) => label && decodeTerminated(label))
      .find((label) => label) ?? numberedName(pfs);
    const asOf = data && flags & PfsFlag.SLAVE ? new Tid(data.sync_end_tid) : Tid.LIVE;
    views.push(new PfsRemains(tree, { pfs, name, asOf, isSnapshot: false }, isScanned));
    for (const found of visible(tree, tree.numberOf(pfs, ROOT), RecordType.SNAPSHOT, Tid.LIVE)) {
      const tid = BigInt.asUintN(64, found.record.key);
      const label = readAs(tree, SnapshotData, found)?.label;
      const name = (label && decodeTerminated(label)) || hex64(tid);
      views.push(
        new PfsRemains(tree, { pfs, name, asOf: new Tid(tid), isSnapshot: true }, isScanned),
      );
    }
  }
  return views;
}

/** What an older, shorter record lacks is zero. */
function readAs<T>(
  tree: Tree,
  type: { new (page: Page): T; readonly SIZE: number },
  { record }: FoundRecord,
): T | undefined {
  const [data, bytes] = [tree.volumes.data(record), new Uint8Array(type.SIZE)];
  bytes.set(data?.subarray(0, type.SIZE) ?? []);
  return data && new type(new Page(bytes));
}

export const hammerRescuer: Rescuer = {
  hasHeader: (device) => headerOn(device) !== undefined,
  // A node is worth about as many files as this many of HAMMER2's inodes.
  traces: (window) => 16 * [...nodesIn(window, SECTOR_BYTES)].length,
  open,
};
