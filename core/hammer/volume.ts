/** A HAMMER file system as a whole, and its administration. */
import type { BlockDevice } from "../device/device.ts";
import { FsError, InputError, UnsupportedError } from "../fs/errors.ts";
import { decodeTerminated } from "../fs/names.ts";
import { formatSize } from "../base/size.ts";
import { decodeUuid, encodeUuid, type UuidSource } from "../base/uuid.ts";
import type {
  CheckReport,
  CleanupReport,
  FormatOptions,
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
import { collectGarbage, reclaimSpace } from "./admin/garbage.ts";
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
      pfs: this.listPfs().flatMap((one) => this.#measure(one)),
    };
  }

  listPfs(): pfs.Pfs[] {
    this.media.checkOpen();
    return pfs.listPfs(this.#inodes);
  }

  /** Those of all PFSs, each PFS's in the order of their TIDs. */
  listSnapshots(): pfs.Snapshot[] {
    return this.listPfs().flatMap(({ id }) => pfs.listSnapshots(this.#inodes, id));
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

  /** Deletes a snapshot, and commits. The history that it kept goes with the next cleanup. */
  deleteSnapshot(name: string): void {
    const snapshot = this.#findSnapshot(name);
    this.#txn.force(() => pfs.removeSnapshot(this.#inodes, snapshot));
    this.commit();
  }

  /** Prunes the history that no snapshot or symlink to a TID needs, and gathers the free space. */
  cleanup(): CleanupReport {
    return collectGarbage(this.#inodes);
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
    for (const one of this.listPfs()) {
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
    return [...this.listPfs(), ...this.listSnapshots()].map(({ name }) => name);
  }

  #findPfs(name: string | undefined): pfs.Pfs | undefined {
    const list = this.listPfs();
    if (name === undefined) return list[0];
    return list.find((one) => one.name === name) ??
      list.find(({ id }) => pfs.numberedName(id) === name);
  }

  #findSnapshot(name: string): pfs.Snapshot {
    const found = this.listSnapshots().findLast((one) => [one.name, hex64(one.tid)].includes(name));
    if (found) return found;
    const names = this.#names().join(", ");
    throw new FsError("ENOENT", `there is no PFS named '${name}'; there are ${names}`);
  }
}

function reopen(devices: readonly BlockDevice[], { options }: Transaction): HammerVolume {
  return new HammerVolume(
    openRecovered(devices, { ...options, readOnly: true }).inodes,
    [],
  );
}
