/**
 * Finds the names that a damaged directory no longer leads to. A block of entries does not say whose
 * it is, but the inodes that it names know their parent.
 */
import { RangeSet } from "../../rescue/ranges.ts";
import type { FoundEntry } from "../../rescue/remains.ts";
import { isHashed } from "../ondisk/blockref.ts";
import { type Blockref, BlockType, Inode, MAX_TREE_DEPTH, ROOT_INUM } from "../ondisk/layout.ts";
import { blocksetOf } from "./blocks.ts";
import type { ScannedPfs } from "./scanned.ts";
import { END_OF_KEYS, FIRST_HASH, keyOf, rangeOf } from "./shapes.ts";
import { tidOf, type Version, versionAt } from "./version.ts";

/** Blocks that nothing leads to are those that the lost block led to, and so the newest. */
const [OUTDATED, PARENTLESS, OWN] = [0, 2 ** 60, 2 ** 61];

interface Run {
  refs: Blockref[];
  /** The transaction that wrote it, or one of the ranks above. */
  rank: number;
  /** The inode that it hangs from, if the way up is not lost. */
  owner?: Version;
  isInInode?: boolean;
}

/** The entries within `gaps`. `doubtful` are the survivors in the directory's own damaged blocks. */
export function rebuildEntries(
  pfs: ScannedPfs,
  directory: number,
  gaps: RangeSet<bigint>,
  doubtful: Blockref[],
  known: readonly FoundEntry[],
): FoundEntry[] {
  const names = new Set(known.map(({ name }) => name));
  const named = new Set(known.map(({ id }) => id));
  const found: FoundEntry[] = [];
  // A newer block speaks for its whole range of keys: what it lacks has been deleted.
  const settled = new RangeSet<bigint>();
  const runs = [{ refs: doubtful, rank: OWN }, ...runsOf(pfs, directory, gaps)];
  const byRank = new Map(runs.map(({ rank }) => [rank, [] as Run[]]));
  for (const run of runs) byRank.get(run.rank)!.push(run);
  for (const [rank, peers] of byRank) {
    // Where the root is lost, an earlier root may well lead to the present entries.
    const isOld = rank < PARENTLESS && !(directory === ROOT_INUM && pfs.origin.isLost);
    for (const ref of peers.flatMap(({ refs }) => refs)) {
      const entry = gaps.has(keyOf(ref)) ? pfs.entryOf(ref) : undefined;
      if (!entry || names.has(entry.name) || vote(pfs, directory, ref) < 0) continue;
      const exists = pfs.exists(entry.id);
      if (exists === false || (!exists && settled.has(keyOf(ref)))) continue;
      if (named.has(entry.id) && (pfs.choose(entry.id)?.inode.nlinks ?? 1) <= 1) continue;
      names.add(entry.name);
      named.add(entry.id);
      found.push({ ...entry, isOld });
    }
    for (const range of rank === OWN ? [] : peers.flatMap(reachOf)) settled.add(...range);
  }
  return found;
}

/** The newest name on the medium that may have been this inode's. */
export function formerName(pfs: ScannedPfs, inum: number): string | undefined {
  const { names } = pfs.scanned.catalog;
  const inode = pfs.choose(inum)?.inode;
  if (!inode) return undefined;
  let best: Blockref | undefined;
  for (const row of names.all(inum)) {
    const { refs, owner } = readRun(pfs, names.get(row, "run"));
    const ref = refs.find((ref) => ref.type === BlockType.dirent && ref.inum === inum);
    if (!ref || ref.objectType !== inode.type || (owner && !isOurs(pfs, owner))) continue;
    if (!best || ref.mirror_tid > best.mirror_tid) best = ref;
  }
  return best && pfs.entryOf(best)?.name;
}

/** The runs that are this directory's, the newest first. */
function runsOf(pfs: ScannedPfs, directory: number, gaps: RangeSet<bigint>): Run[] {
  const { children, names } = pfs.scanned.catalog;
  const places = new Set<number>();
  for (const inum of new Set(children.all(directory).map((row) => children.get(row, "inum")))) {
    for (const row of names.all(inum)) places.add(names.get(row, "run"));
  }
  const runs: Run[] = [];
  const newest = new Map<bigint, number>();
  for (const place of places) {
    const run = readRun(pfs, place);
    const { refs, owner } = run;
    if (!refs.some((ref) => gaps.has(keyOf(ref)))) continue;
    if (refs.some((ref) => ref.mirror_tid > pfs.origin.limit)) continue;
    if (owner && (owner.inode.inum !== directory || !isOurs(pfs, owner))) continue;
    if (!owner && refs.reduce((sum, ref) => sum + vote(pfs, directory, ref), 0) <= 0) continue;
    runs.push(run);
    for (const ref of refs) {
      newest.set(keyOf(ref), Math.max(ref.mirror_tid, newest.get(keyOf(ref)) ?? 0));
    }
  }
  for (const run of runs) {
    const isOutdated = run.refs.some((ref) => ref.mirror_tid < newest.get(keyOf(ref))!);
    if (isOutdated && run.rank === PARENTLESS) run.rank = OUTDATED;
  }
  return runs.sort((a, b) => b.rank - a.rank);
}

function readRun(pfs: ScannedPfs, place: number): Run {
  const { blocks, scanned } = pfs;
  const { catalog } = scanned;
  const inodeAround = (offset: number): Version | undefined =>
    versionAt(blocks, catalog, offset - offset % Inode.SIZE);
  let owner = inodeAround(place);
  if (owner) {
    const refs = blocksetOf(owner.inode).refs.filter(isHashed);
    return { refs, rank: tidOf(owner), owner, isInInode: true };
  }
  const holder = catalog.holderOf(place);
  for (let up = holder, depth = 0; up && !owner && depth < MAX_TREE_DEPTH; depth++) {
    owner = inodeAround(up.from);
    if (!owner) up = catalog.holderOf(up.from);
  }
  return { refs: catalog.runAt(place), rank: holder?.tid ?? PARENTLESS, owner };
}

function isOurs(pfs: ScannedPfs, { inode, voucher }: Version): boolean {
  const { families, line, lineOfRoot } = pfs.scanned;
  if (inode.inum !== ROOT_INUM) return !voucher || families.admits(line, voucher);
  const other = lineOfRoot(inode);
  return other !== undefined && families.familyOf(other) === families.familyOf(line);
}

/** 1 if the inode that an entry names agrees that it is in this directory, and -1 if it denies it. */
function vote(pfs: ScannedPfs, directory: number, ref: Blockref): number {
  if (ref.type !== BlockType.dirent) return 0;
  const inode = pfs.choose(ref.inum, directory)?.inode;
  if (!inode) return 0;
  if (inode.type !== ref.objectType) return -1;
  return inode.iparent === directory ? 1 : inode.nlinks > 1 ? 0 : -1;
}

/** The keys for which a run would hold the entry itself. */
function reachOf({ refs, isInInode }: Run): RangeSet<bigint>["ranges"] {
  const reach = new RangeSet<bigint>();
  const [first, last] = [keyOf(refs[0]), keyOf(refs[refs.length - 1])];
  const bits = BigInt((first ^ last).toString(2).length);
  if (isInInode) reach.add(FIRST_HASH, END_OF_KEYS);
  else reach.add(first >> bits << bits, (first >> bits) + 1n << bits);
  for (const ref of refs) if (ref.type === BlockType.indirect) reach.take(...rangeOf(ref));
  return reach.ranges;
}
