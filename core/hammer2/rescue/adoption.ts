/** Sorts what a scan found into PFSs. A piece of an index without a family goes where it fits. */
import { decodeName } from "../../fs/names.ts";
import { RangeSet } from "../../rescue/ranges.ts";
import type { RescueContext } from "../../rescue/remains.ts";
import type { Steps } from "../../base/steps.ts";
import { BlockType, type Inode, OBJECT_TYPE, PfsSubtype, ROOT_INUM } from "../ondisk/layout.ts";
import { type Blocks, blocksetOf } from "./blocks.ts";
import type { Catalog } from "./catalog.ts";
import { Families } from "./families.ts";
import type { Scanned } from "./scanned.ts";
import { PfsRemains } from "./pfs.ts";
import { identityOf, type Root, rootVersions } from "./roots.ts";

const SAMPLES = 12;
/** More nameless PFSs than this are the debris of an earlier file system. */
const MAX_NAMELESS = 16;

export type Kinship = Omit<Scanned, "line">;

interface Sample {
  inode: Inode;
  tid: number;
}

/** Marks the present roots first, so that a block that others share counts as theirs. */
export function* findFamilies(
  blocks: Blocks,
  catalog: Catalog,
  context: RescueContext,
  present: readonly Inode[] = [],
): Steps<Kinship> {
  const families = new Families(blocks, context);
  const lines = new Map<string, number>();
  const mark = (inode: Inode): void => {
    const fork = inode.pfs_subtype === PfsSubtype.NONE ? 0 : inode.pfs_lsnap_tid;
    const line = lines.get(identityOf(inode)) ?? families.addLine({ fork });
    lines.set(identityOf(inode), line);
    families.mark(blocksetOf(inode).refs, line);
  };
  for (const inode of present.toSorted((a, b) => a.pfs_subtype - b.pfs_subtype)) {
    mark(inode);
    lines.set(decodeName(inode.nameBytes), lines.get(identityOf(inode))!);
    yield;
  }
  for (const { inode } of rootVersions(blocks, catalog)) yield mark(inode);
  yield* families.markPieces(catalog);
  return { catalog, families, lineOfRoot: (inode) => lines.get(identityOf(inode)) };
}

/** Adds to `all` the PFSs of which only pieces are left, if they are from after `completeAt`. */
export function* adoptPieces(
  blocks: Blocks,
  kinship: Kinship,
  all: PfsRemains[],
  { completeAt, limit }: { completeAt: number; limit: number },
): Steps<void> {
  const { catalog, families, lineOfRoot } = kinship;
  const enrol = (pfs: PfsRemains): PfsRemains => {
    const { inode } = pfs.origin;
    pfs.scanned = { ...kinship, line: (inode && lineOfRoot(inode)) ?? families.addLine() };
    return pfs;
  };
  const addNameless = (): PfsRemains => {
    const root: Root = { isLost: true, isSure: false, tid: 0, limit };
    all.push(enrol(new PfsRemains(blocks, root)));
    return all[all.length - 1];
  };
  all.forEach(enrol);

  // A directory is older than what it holds, so low numbers go first and can then judge the rest.
  const pieces = [...families.pieces()].filter(({ tid }) => tid <= limit)
    .map((piece) => ({ ...piece, key: catalog.runAt(piece.run)[0]?.key ?? 0 }))
    .sort((a, b) => a.key - b.key || b.tid - a.tid);
  for (const { line, run, tid } of pieces) {
    yield;
    const isKin = (other: number): boolean => families.familyOf(other) === families.familyOf(line);
    const heirs = all.filter((pfs) => !pfs.isSnapshot || pfs.origin.isSure);
    let home = heirs.find((pfs) => !pfs.isSnapshot && isKin(pfs.scanned!.line));
    if (!home && (families.isRooted(line) || all.some((pfs) => isKin(pfs.scanned!.line)))) continue;
    const samples = home?.origin.isSure ? [] : sample(blocks, catalog, run);
    if (samples.length === 0) continue;
    home ??= bestFit(heirs, samples, tid);
    const nameless = all.filter(({ name }) => name === undefined).length;
    // An old piece is of a deleted PFS, unless a PFS without a root has taken the wrong one.
    const mayBeLive = tid >= completeAt || all.some(({ origin }) => origin.isLost);
    if (!home && mayBeLive && nameless < MAX_NAMELESS) home = addNameless();
    if (!home) continue;
    families.join(home.scanned!.line, line);
    if (outdates(home.origin, samples, tid)) home.origin.isLost = true;
  }
  // The few inodes of a small PFS hang from its root, and leave no piece behind.
  if (completeAt !== Infinity && all.every(({ isEmpty }) => isEmpty) && addNameless().isEmpty) {
    all.pop();
  }
}

/** Whether a piece proves that there was a later root than the one that was found. */
function outdates(root: Root, samples: readonly Sample[], tid: number): boolean {
  const highest = root.inode?.pfs_inum;
  if (root.isSure || root.isLost || highest === undefined) return false;
  return tid > root.tid || samples.some(({ inode }) => inode.inum > highest);
}

/** Some of the inodes below a run, spread over it. */
function sample(blocks: Blocks, catalog: Catalog, run: number): Sample[] {
  const refs = catalog.runAt(run);
  const step = Math.ceil(refs.length / SAMPLES);
  return refs.filter((_, i) => (refs.length - 1 - i) % step === 0).flatMap((top) => {
    for (const [ref] of blocks.leaves({ refs: [top], isWhole: true }, new RangeSet())) {
      if (ref.type !== BlockType.inode) break;
      const inode = blocks.inode(ref);
      if (inode && inode.inum === ref.key) return [{ inode, tid: ref.mirror_tid }];
    }
    return [];
  });
}

function bestFit(all: PfsRemains[], samples: Sample[], tid: number): PfsRemains | undefined {
  let [best, bestScore]: [PfsRemains | undefined, number] = [undefined, -1];
  for (const pfs of all) {
    const hasRoom = samples.some(({ inode }) => pfs.exists(inode.inum) === undefined);
    if (tid > pfs.origin.limit || !(hasRoom || outdates(pfs.origin, samples, tid))) continue;
    const listed = new Map<number, Set<number> | undefined>();
    // What is newer than all that is known of a PFS has to prove that it belongs.
    const isExpected = hasRoom && (tid <= pfs.origin.tid || pfs.origin.tid === 0);
    const score = samples.reduce((sum, one) => sum + fitOf(pfs, one, listed), isExpected ? 0 : -1);
    if (score > bestScore) [best, bestScore] = [pfs, score];
  }
  return best;
}

/** Above 0 if a PFS knows an inode, and below if it knows another by that number. */
function fitOf(
  pfs: PfsRemains,
  { inode, tid }: Sample,
  listed: Map<number, Set<number> | undefined>,
): number {
  const { inum, iparent } = inode;
  const twin = pfs.choose(inum);
  if (twin?.tid !== undefined) {
    const { type, btime, iparent: parent } = twin.inode;
    const isSame = type === inode.type && btime === inode.btime && parent === iparent;
    return isSame && twin.tid !== tid ? 2 : -2;
  }
  const parent = iparent === ROOT_INUM ? undefined : pfs.choose(iparent);
  if (parent?.tid === undefined) return 0;
  if (parent.inode.type !== OBJECT_TYPE.directory) return -2;
  if (!listed.has(iparent)) {
    const { entries, gaps } = pfs.ownEntries(iparent);
    listed.set(iparent, gaps.isEmpty ? new Set(entries.map(({ id }) => id)) : undefined);
  }
  const ids = listed.get(iparent);
  return !ids ? 0 : ids.has(inum) ? 2 : -1;
}
