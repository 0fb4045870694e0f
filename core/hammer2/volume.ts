/** A HAMMER2 file system as a whole, and its administration. */
import { equalBytes } from "../codec/struct.ts";
import type { BlockDevice } from "../device/device.ts";
import { noSuchPfs, notASnapshot, requestedType, secondMaster } from "../fs/admin_rules.ts";
import { InputError, UnsupportedError } from "../fs/errors.ts";
import { roundDown } from "../base/size.ts";
import type { Steps } from "../base/steps.ts";
import { decodeUuid, encodeUuid, randomUuid, type UuidSource } from "../base/uuid.ts";
import type {
  CheckReport,
  CleanupReport,
  NewPfsOptions,
  PfsInfo,
  Snapshot,
  VolumeInfo,
} from "../fs/volume.ts";
import type * as api from "./api.ts";
import type { Chain, InodeChain } from "./engine/chain.ts";
import { checkDevices } from "./check/check.ts";
import { addLink, listLinks, removeLink } from "./admin/cluster_links.ts";
import { Hammer2FileSystem } from "./filesystem.ts";
import { clearHeaders, writeMemberHeaders } from "./ondisk/geometry.ts";
import { isUsable, readHeaderCopies, slotCount } from "./ondisk/header.ts";
import {
  Check,
  Compression,
  LEAF_SPAN,
  PfsSubtype,
  PfsType,
  SEGMENT_BYTES,
  VOLUME_ALIGN,
  type VolumeHeader,
} from "./ondisk/layout.ts";
import { capacityOf, Media } from "./ondisk/media.ts";
import * as pfs from "./engine/pfs.ts";
import { writeEmergencyMode } from "./ondisk/reserved.ts";
import { setContested } from "./mirror/lineage.ts";
import * as roles from "./admin/roles.ts";
import { superRootOf, type Transaction } from "./engine/transaction.ts";

export class Hammer2Volume implements api.Hammer2Volume {
  readonly type = "hammer2";
  readonly warnings: readonly string[];
  readonly #txn: Transaction;
  readonly #mounted = new Map<string, Hammer2FileSystem>();
  /**
   * Set while a new volume has no UUIDs. They come as late as possible, so that none that
   * `setIdentity` replaces can have reached the medium.
   */
  #unnamed: { uuid?: string } | undefined;
  #lastNamed: { stem: string; count: number } | undefined;
  readonly #closeListeners: (() => void)[] = [];

  constructor(txn: Transaction, warnings: readonly string[], unnamed?: { uuid?: string }) {
    this.#txn = txn;
    this.warnings = warnings;
    this.#unnamed = unnamed;
    txn.beforeCommit = (): void => {
      this.#ensureIdentity();
      if (txn.isFresh) writeMemberHeaders(txn.media, txn.header);
    };
  }

  get readOnly(): boolean {
    return !!this.#txn.options.readOnly;
  }

  /** The header as the next commit would leave it, to look at. */
  get header(): VolumeHeader {
    this.#ensureIdentity();
    return this.#txn.header;
  }

  get media(): Media {
    return this.#txn.media;
  }

  /** For synchronization, which works below the level of files. */
  get txn(): Transaction {
    return this.#txn;
  }

  info(): VolumeInfo {
    const { header, media } = this;
    return {
      type: this.type,
      version: header.version,
      uuid: decodeUuid(header.fsid),
      size: media.size,
      capacity: capacityOf(header),
      free: this.#txn.freeBytes,
      volumes: media.members.map(({ device: { name }, offset, size }, id) => {
        return { id, name, offset, size };
      }),
      pfs: this.listPfs(),
    };
  }

  superRootIds(): { clusterId: string; fsId: string } {
    this.#ensureIdentity();
    const { pfs_clid, pfs_fsid } = this.#txn.tree.inode(this.#txn.root);
    return { clusterId: decodeUuid(pfs_clid), fsId: decodeUuid(pfs_fsid) };
  }

  listPfs(): PfsInfo[] {
    this.#ensureIdentity();
    return this.#list().map(pfs.describePfs);
  }

  mount(name?: string): Hammer2FileSystem {
    const found = this.findPfs(name);
    let fs = this.#mounted.get(found.name);
    if (!fs) {
      roles.checkUsable(this.#txn, found);
      const role = roles.roleOf(found, this.#list());
      fs = new Hammer2FileSystem(this.#txn, found.name, found.chain, role);
      this.#mounted.set(found.name, fs);
    }
    return fs;
  }

  /** The PFS's files, if `mount` has been asked for them. */
  mounted(name: string): Hammer2FileSystem | undefined {
    return this.#mounted.get(name);
  }

  createPfs(name: string, options: NewPfsOptions = {}): void {
    const type = pfs.parsePfsType(requestedType(options));
    const clid = encodeUuid(options.clusterId ?? randomUuid());
    this.#ensureIdentity();
    const master = options.clusterId && type === PfsType.MASTER &&
      this.#list().find(({ inode }) => inode.pfs_type === type && equalBytes(inode.pfs_clid, clid));
    if (master) throw secondMaster(master.name, name);
    this.#txn.admit("grow");
    const model = pfs.emptyPfs(this.#txn, name, Compression.lz4, Check.xxhash64);
    const inode = pfs.addPfs(this.#txn, name, model);
    inode.pfs_type = type;
    inode.pfs_clid = clid;
    inode.pfs_fsid = encodeUuid(randomUuid());
    this.commit();
    if (options.clusterId) this.#warnOfNeighbours(name);
  }

  deletePfs(name: string): void {
    const { keyHigh, keyLow } = this.findPfs(name).chain;
    this.#txn.admit("rescue");
    this.#txn.tree.remove(this.#txn.editRoot(), keyHigh, keyLow);
    this.#mounted.get(name)?.invalidate();
    this.#mounted.delete(name);
    this.#commitRoles();
  }

  promotePfs(name: string, { force = false }: { force?: boolean } = {}): void {
    this.#txn.admit("shrink");
    this.commit();
    roles.promote(this.#txn, this.findPfs(name), force);
    this.#commitRoles();
    this.#warnOfNeighbours(name);
  }

  demotePfs(name: string, { type = "SLAVE" }: { type?: string } = {}): void {
    this.#txn.admit("shrink");
    this.commit();
    roles.demote(this.#txn, this.findPfs(name), pfs.parsePfsType(type));
    this.#commitRoles();
    this.#warnOfNeighbours(name);
  }

  /** Records that a master has met another. It refuses writes until it is promoted anew. */
  contestPfs(name: string): void {
    this.#txn.admit("rescue");
    setContested(pfs.editPfs(this.#txn, this.findPfs(name)));
    this.#commitRoles();
  }

  /** Has `replace` change a PFS's root, tree and all, and commits. */
  replacePfs(name: string, replace: (root: InodeChain) => void): void {
    const { keyHigh, keyLow } = this.findPfs(name).chain;
    const edit = (): void => replace(this.#txn.tree.edit(this.#txn.editRoot(), keyHigh, keyLow));
    const mounted = this.#mounted.get(name);
    if (mounted) mounted.replaceTree(edit);
    else edit();
    this.commit();
  }

  snapshot(source: string, name?: string, { sync = true }: { sync?: boolean } = {}): string {
    const txn = this.#txn;
    this.findPfs(source);
    txn.admit("grow");
    if (sync || txn.isFresh) this.commit();
    name ??= this.unusedName(pfs.snapshotName(source, txn.now()));
    const committed = this.findPfs(source, superRootOf(txn.header));
    const copy = pfs.addPfs(txn, name, committed.chain);
    pfs.coverInodeNumbers(txn, copy, committed);
    copy.pfs_type = PfsType.MASTER;
    copy.pfs_subtype = PfsSubtype.SNAPSHOT;
    copy.pfs_nmasters = Math.min(copy.pfs_nmasters, 1);
    copy.pfs_clid = encodeUuid(randomUuid());
    copy.pfs_fsid = encodeUuid(randomUuid());
    // This keeps the kernel from overwriting shared, unchecked data in place.
    copy.pfs_lsnap_tid = pfs.editPfs(txn, this.findPfs(source)).pfs_lsnap_tid = txn.writer
      .modifyTid;
    this.commit();
    return name;
  }

  listSnapshots(): Snapshot[] {
    return this.#list().filter(({ inode }) => pfs.isSnapshot(inode)).map(({ name }) => ({ name }));
  }

  deleteSnapshot(name: string): void {
    if (!pfs.isSnapshot(this.findPfs(name).inode)) throw notASnapshot(name);
    this.deletePfs(name);
  }

  cleanup(memory?: number): CleanupReport {
    return this.#txn.cleanup(memory);
  }

  cleanupSteps(memory?: number): Steps<CleanupReport> {
    return this.#txn.cleanupSteps(memory);
  }

  grow(): boolean {
    const txn = this.#txn;
    txn.checkWritable();
    const [member, ...others] = txn.media.members;
    if (others.length > 0) {
      throw new UnsupportedError("a file system of several volumes cannot grow");
    }
    const [old, size] = [member.size, roundDown(member.device.size, VOLUME_ALIGN)];
    if (size <= old) return this.#finishGrowth();
    clearHeaders(member.device, slotCount(old));
    txn.freemap.grow(() => {
      const header = txn.editHeader();
      const newLeaves = Math.ceil(size / LEAF_SPAN) - Math.ceil(old / LEAF_SPAN);
      const added = size - old - newLeaves * SEGMENT_BYTES;
      header.volu_size = member.size = size;
      if (header.version >= 2) header.total_size = size;
      header.allocator_size += added;
      header.allocator_free += added;
    });
    txn.allocator.tighten();
    if (!txn.isFresh) txn.commit(true);
    return true;
  }

  links(): api.ClusterLink[] {
    this.media.checkOpen();
    return listLinks(this.#txn.header);
  }

  connect(target: string): void {
    addLink(this.#txn.editHeader(), target);
    this.commit();
  }

  disconnect(target: string): void {
    removeLink(this.#txn.editHeader(), target);
    this.commit();
  }

  get emergencyMode(): boolean {
    return this.#txn.emergency;
  }

  setEmergencyMode(enabled: boolean): void {
    this.#txn.commit();
    writeEmergencyMode(this.media.root, enabled);
    this.media.root.flush();
    this.#txn.emergency = enabled;
  }

  check(progress?: (bytes: number) => void): CheckReport {
    this.media.checkOpen();
    if (!this.media.failure) this.commit();
    return checkDevices(this.media.uncached, progress, this.#txn.options.header);
  }

  commit(): void {
    this.media.checkOpen();
    if (!this.readOnly) this.#txn.commit();
  }

  setIdentity(uuids: UuidSource, uuid: string = uuids("file system")): void {
    const txn = this.#txn;
    this.media.checkOpen();
    if (!txn.isFresh) throw new InputError("a file system's UUIDs are fixed by its first commit");
    txn.editHeader().fsid = encodeUuid(uuid);
    this.#unnamed = undefined;
    const roots = this.#list().map((one) => [`PFS ${one.name}`, pfs.editPfs(txn, one)] as const);
    for (const [purpose, inode] of [["super-root", txn.editRoot().inode] as const, ...roots]) {
      inode.pfs_clid = encodeUuid(uuids(`cluster of ${purpose}`));
      inode.pfs_fsid = encodeUuid(uuids(purpose));
    }
  }

  fork(devices: readonly BlockDevice[]): Hammer2Volume {
    this.media.checkSound();
    const { members } = this.media;
    if (devices.length !== members.length) {
      throw new InputError(`a fork needs a copy of each of the ${members.length} devices`);
    }
    const media = new Media(members.map((member, id) => ({ ...member, device: devices[id] })));
    return new Hammer2Volume(this.#txn.fork(media), this.warnings, this.#unnamed);
  }

  close(): void {
    try {
      if (!this.media.isClosed) this.commit();
    } finally {
      this.abandon();
    }
  }

  whenClosed(listener: () => void): void {
    this.#closeListeners.push(listener);
  }

  abandon(): void {
    for (const listener of this.#closeListeners.splice(0)) listener();
    this.media.close();
  }

  /** A growth that was cut short has left header copies that are blank, or have the old size. */
  #finishGrowth(): boolean {
    const { header, isFresh } = this.#txn;
    const isUnfinished = !isFresh &&
      readHeaderCopies(this.media.root).slice(0, slotCount(header.volu_size)).some((copy) =>
        copy.state === "blank" || (isUsable(copy) && copy.header.volu_size !== header.volu_size)
      );
    if (isUnfinished) this.#txn.commit(true);
    return isUnfinished;
  }

  #commitRoles(): void {
    const list = this.#list();
    for (const one of list) this.#mounted.get(one.name)?.setRole(roles.roleOf(one, list));
    this.commit();
  }

  #warnOfNeighbours(name: string): void {
    const warning = roles.neighbourWarning(this.findPfs(name), this.#list());
    if (warning) this.#txn.options.onWarning?.(warning);
  }

  #ensureIdentity(): void {
    if (this.#unnamed) this.setIdentity(randomUuid, this.#unnamed.uuid);
  }

  #list(): pfs.Pfs[] {
    this.media.checkOpen();
    return pfs.readPfsList(this.#txn, this.#txn.root);
  }

  /** `stem`, or if a PFS has that name, `stem.2` and so on. */
  unusedName(stem: string): string {
    // Going on from the last one keeps many snapshots within one second from growing slower.
    if (this.#lastNamed?.stem !== stem) this.#lastNamed = { stem, count: 1 };
    for (const last = this.#lastNamed;; last.count++) {
      const name = last.count === 1 ? stem : `${stem}.${last.count}`;
      if (!pfs.lookUpPfs(this.#txn, this.#txn.root, name)) return name;
    }
  }

  findPfs(name: string | undefined, superRoot: Chain = this.#txn.root): pfs.Pfs {
    this.media.checkOpen();
    const hashed = name !== undefined && pfs.lookUpPfs(this.#txn, superRoot, name);
    if (hashed) return hashed;
    const list = pfs.readPfsList(this.#txn, superRoot);
    const found = name === undefined ? pfs.defaultPfs(list) : list.find((one) => one.name === name);
    if (found) return found;
    const names = list.map((one) => one.name);
    if (name !== undefined) throw noSuchPfs(name, names);
    throw new InputError(
      `${this.media.root.name}: choose a PFS with @NAME; there are ${names.join(", ") || "none"}`,
    );
  }
}
