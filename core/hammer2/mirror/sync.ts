/**
 * Brings a slave to one commit of its source. The new blocks go to free space, and the slave's root
 * is switched to them in one commit, so it is always at some whole state of the source's.
 */
import { allocate, equalBytes } from "../../codec/struct.ts";
import { FsError, InputError, UnsupportedError } from "../../fs/errors.ts";
import { finish, type Steps } from "../../base/steps.ts";
import { decodeUuid } from "../../base/uuid.ts";
import type * as api from "../api.ts";
import { packBlockrefs } from "../ondisk/block.ts";
import { Chain } from "../engine/chain.ts";
import { type Blockref, Inode, PfsType } from "../ondisk/layout.ts";
import { editPfs, pfsTypeName, snapshotName } from "../engine/pfs.ts";
import type { Transaction } from "../engine/transaction.ts";
import type { Hammer2Volume } from "../volume.ts";
import { type Copying, TreeCopy } from "./copy.ts";
import {
  copyLineage,
  descendsFrom,
  isContested,
  isSlave,
  lineageOf,
  objection,
  type PfsState,
  setLineage,
} from "./lineage.ts";
import { isSameBlock } from "./origin.ts";
import { severalMasters } from "../admin/roles.ts";
import { childrenOf, committedState, PfsSource } from "./source.ts";

const MAX_LEFTOVERS = 1 << 17;
/** The fields of a root inode that say which PFS it is, and not what it holds. */
const IDENTITY = [
  "pfs_subtype",
  "op_flags",
  "nameKeyLow",
  "nameKeyHigh",
  "name_len",
  "pfs_nmasters",
  "pfs_type",
  "pfs_clid",
  "pfs_fsid",
  "pfs_lsnap_tid",
  "filename",
  "u",
] as const;

/** What an interrupted run had copied. It is good while the slave's volume has not changed. */
export interface Leftovers {
  refs: Blockref[];
  stamp: string;
}

export function noLeftovers(): Leftovers {
  return { refs: [], stamp: "" };
}

function stampOf({ header }: Transaction): string {
  return `${header.fsid} ${header.mirror_tid} ${header.bulkfree_tid}`;
}

export function clusterOf({ inode }: PfsState): string {
  return decodeUuid(inode.pfs_clid);
}

export function checkIsSlave(name: string, { inode }: PfsState): void {
  if (isSlave(inode.pfs_type)) return;
  const what = `'${name}' is a ${pfsTypeName(inode)}`;
  throw inode.pfs_type === PfsType.CACHE || inode.pfs_type === PfsType.SOFT_MASTER
    ? new UnsupportedError(`${what}, which hammerfs cannot synchronize`)
    : new InputError(`${what}; only a SLAVE or a SOFT_SLAVE follows a master`);
}

/** The slave's root inode with the source's attributes. */
function merged(source: PfsState, slave: Inode): Inode {
  const inode = allocate(Inode, source.inode);
  Object.assign(inode, Object.fromEntries(IDENTITY.map((field) => [field, slave[field]])));
  copyLineage(slave, inode);
  return inode;
}

function holdsSame(source: PfsState, slave: PfsState): boolean {
  const [theirs, ours] = [childrenOf(source), childrenOf(slave)];
  const inode = merged(source, slave.inode);
  return equalBytes(inode.slice(0, Inode.SIZE), slave.inode.slice(0, Inode.SIZE)) &&
    theirs.length === ours.length && theirs.every((ref, i) => isSameBlock(ref, ours[i]));
}

/** Whether a sync has anything to write. Throws if the slave may not follow this source. */
export function isBehind(
  name: string,
  slave: PfsState,
  source: PfsState,
  { force, full }: api.SyncOptions = {},
): boolean {
  checkIsSlave(name, slave);
  const [theirs, ours] = [lineageOf(source), lineageOf(slave)];
  const { pfs_type } = source.inode;
  if (clusterOf(source) !== clusterOf(slave)) {
    throw new InputError(`the source is not in the cluster of '${name}', ${clusterOf(slave)}`);
  }
  if (pfs_type !== PfsType.MASTER && !(isSlave(pfs_type) && theirs.commit > 0)) {
    throw new InputError("the source is no master, and no slave that has been synchronized");
  }
  const problem = isContested(source.inode) ? "is one of several masters" : objection(theirs, ours);
  if (problem && !force) {
    throw new FsError("EPERM", `the source ${problem}; pfs-sync --force follows it anyway`);
  }
  return !!full || !descendsFrom(ours, theirs) || !!problem || !holdsSame(source, slave);
}

/** One synchronization. Unless `master` names a local PFS, it yields the blocks that it needs. */
export function* syncing(
  volume: Hammer2Volume,
  name: string,
  source: PfsState,
  options: api.SyncOptions,
  leftovers: Leftovers = noLeftovers(),
  master?: string,
): Copying<api.SyncReport> {
  const { txn } = volume;
  txn.checkWritable();
  const isResuming = leftovers.stamp === stampOf(txn);
  volume.commit();
  const before = committedState(txn, name);
  const report: api.SyncReport = { changed: false, blocks: 0, bytes: 0 };
  if (!isBehind(name, before, source, options)) return report;
  const isSame = holdsSame(source, before);
  const children = childrenOf(isSame && !options.full ? before : source);
  const spare = isResuming ? leftovers.refs : [];
  const copy = new TreeCopy(txn, spare);
  const pin = (): Blockref[] => [before.ref, ...spare, ...copy.finished];
  txn.pins.add(pin);
  try {
    if (master === undefined && (!isSame || options.full)) {
      yield* copy.run(children, options.full ? [] : childrenOf(before));
    }
    const now = committedState(txn, name);
    checkIsSlave(name, now);
    if (!holdsSame(before, now)) throw new FsError("EBUSY", `'${name}' changed meanwhile`);
    const isLoss = !isSame && childrenOf(now).length > 0 &&
      !descendsFrom(lineageOf(source), lineageOf(now));
    if (isLoss) report.snapshot = keep(volume, name);
    txn.admit("shrink");
    volume.replacePfs(name, (root) => {
      root.inode.slice(0, Inode.SIZE).set(merged(source, root.inode).slice(0, Inode.SIZE));
      root.children = children.map((ref) => allocate(Chain, ref));
      packBlockrefs(root.children, root.inode.u);
      setLineage(root.inode, lineageOf(source));
      if (master === undefined || isSame) return;
      // As for a snapshot: the kernel must not overwrite shared, unchecked data in place.
      root.inode.pfs_lsnap_tid = txn.writer.modifyTid;
      editPfs(txn, volume.findPfs(master)).pfs_lsnap_tid = txn.writer.modifyTid;
    });
    Object.assign(leftovers, noLeftovers());
    copy.finished.length = 0;
    return { ...report, changed: !isSame, blocks: copy.blocks, bytes: copy.bytes };
  } finally {
    if (copy.finished.length > 0 && !txn.media.failure) {
      // The commit keeps the copies allocated, and tells the next cleanup that there is garbage.
      txn.editRoot();
      volume.commit();
      leftovers.refs = [...spare, ...copy.finished].slice(-MAX_LEFTOVERS);
      leftovers.stamp = stampOf(txn);
    }
    txn.pins.delete(pin);
  }
}

/** Takes a snapshot of a slave that is about to lose contents which its source never had. */
function keep(volume: Hammer2Volume, name: string): string {
  const stem = snapshotName(`${name.slice(0, 64)}.diverged`, volume.txn.now());
  return volume.snapshot(name, volume.unusedName(stem));
}

/** The member of the slave's cluster in `volume` that it should follow, if there is one. */
export function findSource(volume: Hammer2Volume, slave: PfsState): string | undefined {
  const members = volume.listPfs().filter(({ clusterId, fsId }) =>
    clusterId === clusterOf(slave) && fsId !== decodeUuid(slave.inode.pfs_fsid)
  ).map(({ name }) => ({ name, state: committedState(volume.txn, name) }));
  const masters = members.filter(({ state }) => state.inode.pfs_type === PfsType.MASTER);
  if (masters.length > 1) throw severalMasters(masters.map(({ name }) => name));
  return (masters[0] ?? newest(members))?.name;
}

/** Whether a slave may, unasked, take another's contents while their master is away. */
export function mayStandIn(source: PfsState, slave: PfsState): boolean {
  const [theirs, ours] = [lineageOf(source), lineageOf(slave)];
  if (descendsFrom(ours, theirs)) return false;
  return !(theirs.isForeign || ours.isForeign) || ours.commit === 0 || descendsFrom(theirs, ours);
}

/** Of the slaves among `members`, the one that has come furthest. */
export function newest<T extends { state: PfsState }>(members: readonly T[]): T | undefined {
  return members.filter(({ state }) => isSlave(state.inode.pfs_type))
    .map((member) => ({ member, ...lineageOf(member.state) }))
    .filter(({ commit }) => commit > 0)
    .sort((a, b) => b.term - a.term || +a.isForeign - +b.isForeign || b.commit - a.commit)[0]
    ?.member;
}

/** `syncPfs`, a batch of blocks at each step. */
export function* syncSteps(
  slave: api.Hammer2Volume,
  name: string,
  options: api.LocalSyncOptions = {},
  leftovers?: Leftovers,
): Steps<api.SyncReport> {
  const [volume, from] = [slave, options.from ?? slave] as Hammer2Volume[];
  volume.commit();
  from.commit();
  const state = committedState(volume.txn, name);
  checkIsSlave(name, state);
  const sourceName = options.source ?? findSource(from, state);
  if (sourceName === undefined) {
    throw new FsError("ENOENT", `${from.media.root.name} has no master of ${clusterOf(state)}`);
  }
  const source = new PfsSource(from.txn, sourceName);
  const shared = from === volume ? sourceName : undefined;
  const run = syncing(volume, name, source.state, options, leftovers, shared);
  try {
    for (let step = run.next();; yield) {
      if (step.done) return step.value;
      const bytes = source.read(step.value.map(({ ref }) => ref));
      options.onProgress?.(bytes.length);
      step = run.next(bytes);
    }
  } finally {
    source.close();
    run.return(undefined as never);
  }
}

/**
 * Brings the SLAVE or SOFT_SLAVE `name` to the last commit of its master, and commits. A master in
 * another volume is copied, as far as it has changed. One in the same volume shares its blocks.
 */
export function syncPfs(
  volume: api.Hammer2Volume,
  name: string,
  options: api.LocalSyncOptions = {},
): api.SyncReport {
  return finish(syncSteps(volume, name, options));
}
