/** A HAMMER file system as a whole, and its administration. */
import type { BlockDevice } from "../device/device.ts";
import * as rules from "../fs/admin_rules.ts";
import { FsError, InputError, UnsupportedError } from "../fs/errors.ts";
import { compareNames, decodeTerminated } from "../fs/names.ts";
import { formatSize } from "../base/size.ts";
import { finish, type Steps } from "../base/steps.ts";
import { decodeUuid, encodeUuid, type UuidSource } from "../base/uuid.ts";
import type {
  CheckReport,
  CleanupReport,
  FormatOptions,
  NewPfsOptions,
  PfsInfo,
  VolumeInfo,
} from "../fs/volume.ts";
import { WatchedDevice } from "../device/watched_device.ts";
import type * as api from "./api.ts";
import { checkDevices } from "./check/check.ts";
import type { HammerCounters } from "./ondisk/counters.ts";
import { fifoBytes } from "./ondisk/fifo.ts";
import { FileData } from "./engine/file_data.ts";
import { HammerFileSystem } from "./filesystem.ts";
import { collectGarbage, collectGarbageInSteps, reclaimSpace } from "./admin/garbage.ts";
import { placeOfPfsLink } from "./admin/pfs_link.ts";
import { createPfs, destroyPfs, type LinkPlace } from "./admin/pfs_life.ts";
import { extendFifo, growVolume } from "./engine/geometry.ts";
import { Inodes } from "./engine/inodes.ts";
import { copyOf } from "./engine/journal.ts";
import { kernelRoomWarning } from "./engine/kernel_room.ts";
import { Key, ObjectRef, Tid } from "./ondisk/key.ts";
import { hex64, RecordType, SAFE_FIFO_BYTES, type VolumeHeader } from "./ondisk/layout.ts";
import { Media } from "./ondisk/media.ts";
import { TeeDevice } from "../device/overlay_device.ts";
import * as pfs from "./engine/pfs.ts";
import { openRecovered } from "./engine/recovery.ts";
import type { Transaction } from "./engine/transaction.ts";

export class HammerVolume implements api.HammerVolume {
  readonly type = "hammer";
  readonly #txn: Transaction;
  readonly #inodes: Inodes;
  readonly #warnings: readonly string[];
  /** What it was made with, if it was made and not opened. */
  readonly #madeWith: FormatOptions | undefined;
  readonly #mounted = new Map<string, HammerFileSystem>();
  #isCleaning = false;

  constructor(
    inodes: Inodes,
    warnings: readonly string[],
    madeWith?: FormatOptions,
  ) {
    this.#txn = inodes.txn;
    this.#inodes = inodes;
    this.#warnings = warnings;
    this.#madeWith = madeWith;
    inodes.txn.reclaim = (how): void => reclaimSpace(inodes, how === "thoroughly");
  }

  get readOnly(): boolean {
    return this.#txn.readOnly;
  }

  get warnings(): readonly string[] {
    if (!this.#madeWith) return this.#warnings;
    const bytes = fifoBytes(this.header);
    const smallFifo = `the UNDO FIFO has ${formatSize(bytes)}; ` +
      "with less than 512 MiB, DragonFly's kernel may panic under load";
    const room = kernelRoomWarning(this.header);
    return [
      ...this.#warnings,
      ...bytes < SAFE_FIFO_BYTES ? [smallFifo] : [],
      ...room ? [room] : [],
    ];
  }

  /** The root volume's header, to look at. */
  get header(): VolumeHeader {
    return this.media.header;
  }

  get media(): Media {
    return this.#txn.media;
  }

  /** The engine, for the administration that is written beside this class. */
  get inodes(): Inodes {
    return this.#inodes;
  }

  get counters(): Readonly<HammerCounters> {
    return this.media.counters;
  }

  get version(): number {
    return this.media.version;
  }

  get label(): string {
    return decodeTerminated(this.header.vol_label);
  }

  /** It reads the whole B-Tree, to count what each PFS and snapshot holds. */
  info(): VolumeInfo {
    this.#txn.settle();
    const { total, free } = this.#txn.usage();
    let size = 0;
    const volumes = this.media.members.map(({ id, device: { name }, header }) => {
      size += header.vol_buf_end;
      return { id, name, offset: size - header.vol_buf_end, size: header.vol_buf_end };
    });
    return {
      type: this.type,
      version: this.version,
      uuid: decodeUuid(this.header.vol_fsid),
      size,
      capacity: total,
      free,
      volumes,
      pfs: this.pfsRecords().flatMap((one) => this.#measure(one)),
    };
  }

  /** The stored record of each PFS, in the order of their ids. */
  pfsRecords(): pfs.Pfs[] {
    this.media.checkOpen();
    return pfs.listPfs(this.#inodes);
  }

  /** The stored record of each snapshot, by PFS and then by TID. */
  snapshotRecords(): pfs.Snapshot[] {
    return this.pfsRecords().flatMap(({ id }) => pfs.listSnapshots(this.#inodes, id));
  }

  listPfs(): PfsInfo[] {
    this.#txn.settle();
    return this.pfsRecords().flatMap((one) => this.#measure(one)).sort(byName);
  }

  createPfs(name: string, options: NewPfsOptions = {}): void {
    const type = rules.requestedType(options);
    const slave = type.toUpperCase() === "SLAVE";
    if (!slave && type.toUpperCase() !== "MASTER") {
      throw new InputError(`unknown PFS type '${type}'; use MASTER or SLAVE`);
    }
    const sharedUuid = options.clusterId && decodeUuid(encodeUuid(options.clusterId));
    const master = !slave && this.pfsRecords()
      .find((one) => !pfs.isSlave(one) && decodeUuid(one.data.shared_uuid) === sharedUuid);
    if (master) throw rules.secondMaster(master.name, name);
    this.#txn.checkWritable();
    rules.checkPlainPfsName(name);
    if (this.#findPfs(name) || this.#snapshotsNamed(name).length > 0) throw rules.nameTaken(name);
    createPfs(this.#inodes, { label: name, slave, sharedUuid });
  }

  deletePfs(name: string): void {
    const found = this.#findOnlyPfs(name);
    if (!found) return this.deleteSnapshot(name);
    this.#txn.checkWritable();
    if (found.id !== 0 && pfs.listSnapshots(this.#inodes, found.id).length > 0) {
      throw new FsError("ENOTEMPTY", `'${name}' has snapshots; delete them first`);
    }
    finish(this.destroyPfs(found.id));
    for (const [key, fs] of this.#mounted) {
      if (!key.startsWith(`${found.id}@`)) continue;
      fs.invalidate();
      this.#mounted.delete(key);
    }
  }

  /** Destroys a PFS with its snapshots and its link, which by default is looked for. */
  *destroyPfs(id: number, link?: LinkPlace): Steps<void> {
    this.checkIdle(id);
    yield* destroyPfs(this.#inodes, id, link ?? placeOfPfsLink(this.mount(), id));
  }

  /** Throws if a file is open in a PFS other than PFS 0. */
  checkIdle(id: number): void {
    if (id === 0 || !this.#inodes.retainedIn.get(id)) return;
    throw new FsError("EBUSY", `PFS#${id} has open files`);
  }

  /** A PFS by its label or as `PFS00001`, a snapshot by its name, or by default PFS 0. */
  mount(name?: string): HammerFileSystem {
    const found = this.#findPfs(name);
    const snapshot = found ? undefined : this.#findSnapshot(name!);
    const root = found
      ? ObjectRef.rootOf(found.id, pfs.presentOf(found))
      : ObjectRef.rootOf(snapshot!.pfs, new Tid(snapshot!.tid));
    const key = `${root.pfs}@${root.asOf.value}`;
    let fs = this.#mounted.get(key);
    if (!fs) {
      this.#mounted.set(key, fs = new HammerFileSystem(this.#inodes, found?.name ?? name!, root));
    }
    return fs;
  }

  /** Commits, and returns the TID as of which everything so far can be read. */
  synctid(): bigint {
    this.commit();
    return this.#txn.lastTid;
  }

  /** The snapshot is read-only. Files without history are not kept by it. */
  snapshot(source: string, name?: string): string {
    const txn = this.#txn;
    txn.checkWritable();
    pfs.checkSnapshotsExist(this.version);
    const found = this.#findPfs(source);
    if (!found) throw new InputError(`'${this.#findSnapshot(source).name}' is itself a snapshot`);
    if (name !== undefined) pfs.encodeLabel(name);
    if (name !== undefined && this.#names().includes(name)) {
      throw new FsError("EEXIST", `there already is a PFS or snapshot named '${name}'`);
    }
    const tid = pfs.isSlave(found) ? found.data.sync_end_tid : txn.commitForSnapshot();
    if (pfs.hasSnapshot(this.#inodes, found.id, tid)) {
      throw new FsError("EEXIST", `${source} already has a snapshot as of ${hex64(tid)}`);
    }
    const snapshot = { name: name ?? hex64(tid), pfs: found.id, tid, timeUs: txn.now() };
    txn.perform(() => (txn.admit("grow"), pfs.addSnapshot(this.#inodes, snapshot)));
    this.commit();
    return snapshot.name;
  }

  listSnapshots(source?: string): api.HammerSnapshot[] {
    return (source === undefined ? this.pfsRecords() : [this.#getPfs(source)])
      .flatMap(({ id, name }) =>
        pfs.listSnapshots(this.#inodes, id).map((one) => ({ ...one, pfs: name }))
      ).sort(byName);
  }

  deleteSnapshot(name: string, source?: string): void {
    const id = source === undefined ? undefined : this.#getPfs(source).id;
    const found = this.#snapshotsNamed(name).filter((one) => id === undefined || one.pfs === id);
    if (found.length === 0) {
      throw this.#findPfs(name) ? rules.notASnapshot(name) : rules.noSuchPfs(name, this.#names());
    }
    if (found.length > 1) {
      throw ambiguous(
        name,
        found.map((one) => `${hex64(one.tid)} of ${pfs.numberedName(one.pfs)}`),
      );
    }
    this.#txn.checkWritable();
    this.#txn.force(() => (this.#txn.checkpoint(), pfs.removeSnapshot(this.#inodes, found[0])));
    this.commit();
  }

  /** Prunes the history that no snapshot or symlink to a TID needs, and gathers the free space. */
  cleanup(): CleanupReport {
    return collectGarbage(this.#inodes);
  }

  *cleanupSteps(memory = 0): Steps<CleanupReport> {
    this.#txn.checkWritable();
    rules.checkCleanupMemory(memory);
    if (this.#isCleaning) throw rules.cleanupUnderWay();
    this.#isCleaning = true;
    try {
      return yield* collectGarbageInSteps(this.#inodes);
    } finally {
      this.#isCleaning = false;
    }
  }

  grow(): boolean {
    const txn = this.#txn;
    txn.checkWritable();
    if (this.media.members.length > 1) {
      throw new UnsupportedError("a file system of several volumes cannot grow");
    }
    if (!growVolume(txn)) return false;
    if (txn.isFresh) txn.force(() => extendFifo(txn, this.#madeWith!));
    else txn.commit();
    return true;
  }

  check(progress?: (bytes: number) => void): CheckReport {
    this.media.checkOpen();
    if (!this.media.failure) this.commit();
    const devices = this.media.devices
      .map((device) => new WatchedDevice(device, (error) => this.media.failure ??= error));
    return checkDevices(devices, progress);
  }

  commit(): void {
    this.media.checkOpen();
    if (!this.readOnly) this.#txn.commit();
  }

  setIdentity(uuids: UuidSource, uuid: string = uuids("file system")): void {
    const txn = this.#txn;
    this.media.checkOpen();
    if (!txn.isFresh) throw new InputError("a file system's UUIDs are fixed by its first commit");
    const fsid = encodeUuid(uuid);
    for (const { header } of this.media.members) header.vol_fsid = fsid;
    for (const one of this.pfsRecords()) {
      const derived = (purpose: string): Uint8Array =>
        one.id === 0 ? fsid : encodeUuid(uuids(`${purpose} ${one.name}`));
      one.data.shared_uuid = derived("mirrors of PFS");
      one.data.unique_uuid = derived("PFS");
      txn.force(() => pfs.savePfs(this.#inodes, one));
    }
  }

  fork(devices: readonly BlockDevice[]): HammerVolume {
    const txn = this.#txn;
    this.media.checkSound();
    const { members } = this.media;
    if (devices.length !== members.length) {
      throw new InputError(`a fork needs a copy of each of the ${members.length} devices`);
    }
    if (this.readOnly) return reopen(devices, txn);
    // What need not wait for a commit is written out, to both sides, and leaves little to copy.
    const own = members.map(({ device }) => device);
    members.forEach((member, i) => member.device = new TeeDevice(own[i], devices[i]));
    try {
      txn.settle();
      txn.tree.space.settle();
      txn.journal.writeRedo();
      txn.buffers.writeUnpinned();
    } finally {
      members.forEach((member, i) => member.device = own[i]);
    }
    const copies = members.map(({ header }, i) => ({ device: devices[i], header: copyOf(header) }));
    const inodes = new Inodes(txn.fork(new Media(copies)));
    // Nothing is open in the copy.
    for (const ref of this.#inodes.orphans.values()) new FileData(inodes).reap(ref);
    return new HammerVolume(inodes, this.#warnings, this.#madeWith);
  }

  close(): void {
    try {
      if (this.media.isClosed) return;
      for (const ref of this.#inodes.orphans.values()) new FileData(this.#inodes).reap(ref);
      this.commit();
    } finally {
      this.abandon();
    }
  }

  abandon(): void {
    this.media.close();
  }

  #measure(one: pfs.Pfs): PfsInfo[] {
    const ids = {
      clusterId: decodeUuid(one.data.shared_uuid),
      fsId: decodeUuid(one.data.unique_uuid),
    };
    const views = [
      { name: one.name, type: pfs.isSlave(one) ? "SLAVE" : "MASTER", asOf: pfs.presentOf(one) },
      ...pfs.listSnapshots(this.#inodes, one.id)
        .map(({ name, tid }) => ({ name, type: "SNAPSHOT", asOf: new Tid(tid) })),
    ];
    const infos = views.map(({ name, type }) => ({ name, type, ...ids, inodes: 0, bytes: 0 }));
    this.#inodes.store.scanAll(...Key.ofPfs(one.id), (record) => {
      views.forEach(({ asOf }, i) => {
        if (!asOf.sees(record)) return;
        infos[i].bytes += record.data_len;
        if (record.rec_type === RecordType.INODE) infos[i].inodes++;
      });
    });
    return infos;
  }

  #names(): string[] {
    return [...this.pfsRecords(), ...this.snapshotRecords()].map(({ name }) => name);
  }

  #findPfs(name: string | undefined): pfs.Pfs | undefined {
    const list = this.pfsRecords();
    if (name === undefined) return list[0];
    return list.find((one) => one.name === name) ??
      list.find(({ id }) => pfs.numberedName(id) === name);
  }

  /** Labels need not be unique, and what is to be changed must not be guessed. */
  #findOnlyPfs(name: string): pfs.Pfs | undefined {
    const ids = this.pfsRecords().filter((one) => one.name === name).map(({ id }) => id);
    if (ids.length > 1) throw ambiguous(name, ids.map(pfs.numberedName));
    return this.#findPfs(name);
  }

  #getPfs(name: string): pfs.Pfs {
    const found = this.#findOnlyPfs(name);
    if (found) return found;
    throw rules.noSuchPfs(name, this.#names());
  }

  #snapshotsNamed(name: string): pfs.Snapshot[] {
    return this.snapshotRecords().filter((one) => one.name === name || hex64(one.tid) === name);
  }

  #findSnapshot(name: string): pfs.Snapshot {
    const found = this.#snapshotsNamed(name).at(-1);
    if (found) return found;
    throw rules.noSuchPfs(name, this.#names());
  }
}

function byName(a: { name: string }, b: { name: string }): number {
  return compareNames(a.name, b.name);
}

function ambiguous(name: string, meanings: readonly string[]): InputError {
  return new InputError(`'${name}' is ambiguous; it names ${meanings.join(" and ")}`);
}

function reopen(devices: readonly BlockDevice[], { options }: Transaction): HammerVolume {
  return new HammerVolume(
    openRecovered(devices, { ...options, readOnly: true }).inodes,
    [],
  );
}
