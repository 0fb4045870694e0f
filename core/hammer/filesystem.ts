/**
 * The files of one pseudo file system (PFS) of a HAMMER volume, at present or as of a transaction
 * id (TID). A name with an `@@` suffix leads from it to other moments and other PFSs.
 */
import type { Extent } from "../device/device.ts";
import { CorruptionError, FsError } from "../fs/errors.ts";
import type {
  Attributes,
  DirectoryEntry,
  FileSystem,
  FileType,
  InodeStat,
  NewInode,
  SpaceUsage,
} from "../fs/filesystem.ts";
import { APPEND_ONLY, IMMUTABLE, UNDELETABLE } from "../fs/flags.ts";
import { encodeName, isTooLong } from "../fs/names.ts";
import { type ChangeKind, checkInteger, type InodeChanges, Namespace } from "../fs/namespace.ts";
import { parseSuffix } from "../fs/suffix.ts";
import type { VolumeOptions } from "../fs/volume.ts";
import type * as api from "./api.ts";
import { admitAdjustment, admitCut, admitRemoval, touchInPlace } from "./engine/deletion.ts";
import { Directories, type Entry } from "./engine/directory.ts";
import { FileData } from "./engine/file_data.ts";
import {
  changedBetween,
  type History,
  historyOf,
  lookupSuffixed,
  momentOf,
  type PastVersion,
  versionsOf,
} from "./engine/history.ts";
import { applyChanges, fileTypeOf, type Inode, newInodeData } from "./engine/inode.ts";
import type { Inodes } from "./engine/inodes.ts";
import { type Key, ObjectRef, Tid } from "./ondisk/key.ts";
import { hex64, InodeData, OBJECT_TYPE } from "./ondisk/layout.ts";
import { type InodeIdentity, Numbering } from "./engine/numbering.ts";
import { findPfs, presentOf } from "./engine/pfs.ts";
import { checkTargetLength, readTarget, writeTarget } from "./engine/symlink.ts";
import type { Transaction } from "./engine/transaction.ts";

type FsyncMode = NonNullable<VolumeOptions["fsyncMode"]>;

const MAX_SIZE = Number.MAX_SAFE_INTEGER;
const LOCKING_FLAGS = IMMUTABLE | APPEND_ONLY | UNDELETABLE;

export class HammerFileSystem extends Namespace implements api.HammerFileSystem {
  readonly name: string;
  readonly root: number;
  /** Also true of a snapshot, and of a slave. */
  readonly readOnly: boolean;
  readonly #rootRef: ObjectRef;
  readonly #txn: Transaction;
  readonly #inodes: Inodes;
  readonly #data: FileData;
  readonly #directories: Directories;
  readonly #numbers: Numbering;
  /**
   * The file that the current operation has unlinked. It is deleted last, since that may commit.
   */
  #unlinked: ObjectRef | undefined;
  /** How the operation under way is admitted, if it is one that a full file system allows. */
  #admit: (() => void) | undefined;
  /** The directory of the removal under way, if there is no room for a new version of it. */
  #directoryWithoutRoom: number | undefined;
  #isDeleted = false;

  constructor(inodes: Inodes, name: string, root: ObjectRef) {
    super();
    this.name = name;
    this.readOnly = inodes.txn.readOnly || root.asOf !== Tid.LIVE;
    this.#rootRef = root;
    this.#txn = inodes.txn;
    this.#inodes = inodes;
    this.#data = new FileData(inodes);
    this.#directories = new Directories(inodes.store);
    this.#numbers = new Numbering(root);
    this.root = this.#numbers.numberOf(root);
    inodes.holders.push((ref) => this.isRetained(this.#numbers.numberOf(ref)));
  }

  /** Called by the volume when it deletes this PFS, whose id the next new one will take. */
  invalidate(): void {
    this.#isDeleted = true;
  }

  now(): number {
    return this.#txn.now();
  }

  stat(ino: number): InodeStat {
    const inode = this.#get(ino);
    const { ref, data } = inode;
    const type = fileTypeOf(data.obj_type);
    const at = data.at + InodeData.OFFSET.parent_obj_id;
    const parent = ref.isRoot
      ? this.#rootRef
      : ObjectRef.read(ref.pfs, data.page.view, at, ref.asOf);
    return {
      ino,
      type,
      mode: data.mode & 0o7777,
      uid: data.unix_uid,
      gid: data.unix_gid,
      flags: data.uflags,
      nlink: data.nlinks,
      size: data.size,
      allocated: type === "file" ? this.#data.allocated(inode) : 0,
      major: data.rmajor,
      minor: data.rminor,
      parent: this.#numbers.numberOf(parent),
      atimeUs: data.atime,
      mtimeUs: data.mtime,
      ctimeUs: data.ctime,
      birthtimeUs: data.ctime,
    };
  }

  /**
   * A name may end in `@@` and a TID, or be only that, to get a read-only view of the past. If a
   * stored entry has that very name, it wins, so that what `readdir` lists never leads elsewhere.
   */
  lookup(directory: number, name: string): DirectoryEntry | undefined {
    const stored = this.lookupStored(directory, name);
    const suffixed = stored ? undefined : parseSuffix(name);
    if (!suffixed) return stored;
    const ref = this.#numbers.refOf(directory);
    const entry = this.#describe(lookupSuffixed(this.#inodes, this.#directories, ref, suffixed));
    return entry && { ...entry, name };
  }

  lookupStored(directory: number, name: string): DirectoryEntry | undefined {
    if (isTooLong(name) && !this.isSpecialName(name)) throw new FsError("ENAMETOOLONG");
    return this.#describe(this.#directories.lookup(this.#getDirectory(directory), name));
  }

  isSpecialName(name: string): boolean {
    return parseSuffix(name) !== undefined;
  }

  *readdir(directory: number): Generator<DirectoryEntry> {
    // Each batch starts afresh from a key, so no cursor is held while the caller runs.
    let after: Key | undefined;
    do {
      const { entries, resume } = this.#directories.list(this.#getDirectory(directory), after);
      yield* entries.flatMap((entry) => this.#describe(entry) ?? []);
      after = resume;
    } while (after);
  }

  read(ino: number, offset: number, into: Uint8Array): number {
    checkInteger("offset", offset, 0, MAX_SIZE);
    const length = this.#data.read(this.#getFile(ino), offset, into);
    this.#txn.media.counters.fileRead += length;
    return length;
  }

  extents(ino: number): Extent[] {
    if (this.#getFile(ino).pending?.size) this.#txn.settle();
    return this.#data.extents(this.#getFile(ino));
  }

  readlink(ino: number): string {
    const link = this.#get(ino);
    if (link.data.obj_type !== OBJECT_TYPE.symlink) throw new FsError("EINVAL");
    return readTarget(this.#inodes.store, link);
  }

  /** As `readlink`, but a link to a PFS names the moment that it shows, as it does on DragonFly. */
  expandLink(ino: number): string {
    const target = this.readlink(ino);
    const id = /^@@PFS(\d{5})$/.exec(target)?.[1];
    const pfs = id && findPfs(this.#inodes, Number(id));
    if (!pfs) return target;
    const present = presentOf(pfs);
    return `@@${present === Tid.LIVE ? -1 : hex64(present.value)}:${id}`;
  }

  override create(directory: number, name: string, inode: NewInode): number {
    if (inode.type === "whiteout") throw new FsError("ENOTSUP", "HAMMER has no whiteouts");
    if (!Object.hasOwn(OBJECT_TYPE, inode.type)) {
      throw new FsError("EINVAL", `'${inode.type}' is not a file type`);
    }
    if (inode.type === "symlink") checkTargetLength(inode.target ?? "");
    return this.#change(directory, name, () => super.create(directory, name, inode));
  }

  override link(ino: number, directory: number, name: string): void {
    this.#checkSamePfs(ino, directory);
    this.#change(directory, name, () => super.link(ino, directory, name));
  }

  override unlink(directory: number, name: string): void {
    this.#remove(directory, name, () => super.unlink(directory, name));
  }

  override rmdir(directory: number, name: string): void {
    this.#remove(directory, name, () => super.rmdir(directory, name));
  }

  override rename(directory: number, name: string, newDirectory: number, newName: string): void {
    this.#checkRemovable(directory, name);
    this.#checkSamePfs(directory, newDirectory);
    this.#change(newDirectory, newName, () => super.rename(directory, name, newDirectory, newName));
  }

  override setAttributes(ino: number, changes: Partial<Attributes>): void {
    const { ref, data } = this.#get(ino);
    // Taking away a flag that forbids deletion is part of deleting.
    const unlocks = (data.uflags & ~(changes.flags ?? data.uflags) & LOCKING_FLAGS) !== 0;
    const admit = (): void =>
      unlocks ? void admitCut(this.#inodes, ref, 0) : admitAdjustment(this.#inodes, ref);
    this.#change(ino, "", () => super.setAttributes(ino, changes), admit);
  }

  write(ino: number, offset: number, bytes: Uint8Array): void {
    checkInteger("offset", offset, 0, MAX_SIZE);
    if (offset + bytes.length > MAX_SIZE) throw new FsError("EFBIG");
    this.#checkChangeable(ino, "");
    const { ref } = this.#getFile(ino);
    if (bytes.length === 0) return;
    this.#txn.redo.record(ref, offset, bytes, () => this.#data.write(ref, offset, bytes));
    this.#txn.media.counters.fileWrite += bytes.length;
  }

  truncate(ino: number, size: number): void {
    if (size > MAX_SIZE) throw new FsError("EFBIG");
    checkInteger("size", size, 0, MAX_SIZE);
    this.#checkChangeable(ino, "");
    const { ref } = this.#getFile(ino);
    this.#txn.redo.record(ref, size, undefined, () => this.#data.truncate(ref, size));
  }

  override retain(ino: number): void {
    this.#countRetained(ino, 1);
    super.retain(ino);
  }

  override release(ino: number): void {
    if (this.isRetained(ino)) this.#countRetained(ino, -1);
    super.release(ino);
  }

  /** The figures are those of the whole volume, which all its PFSs share. */
  statfs(): SpaceUsage {
    this.#txn.media.checkOpen();
    return this.#txn.usage();
  }

  commit(): void {
    this.#txn.media.checkOpen();
    if (!this.#txn.readOnly) this.#txn.commit();
  }

  /** As on DragonFly, a change to a file's times alone may wait for the next commit. */
  override fsync(ino: number, mode: FsyncMode = this.#txn.options.fsyncMode ?? 2): void {
    checkInteger("fsync mode", mode, 0, 4);
    const { ref, data } = this.#get(ino);
    if (this.readOnly || ref.asOf !== Tid.LIVE) return;
    this.#txn.checkWritable();
    this.#txn.redo.sync(ref, data.obj_type === OBJECT_TYPE.file && data.nlinks > 0, mode);
  }

  /** Undefined also for another PFS of this volume, whose inode numbers are unrelated. */
  changedInodes(other: FileSystem): Set<number> | undefined {
    this.#txn.media.checkOpen();
    if (!(other instanceof HammerFileSystem) || other.#txn !== this.#txn) return undefined;
    const { pfs, asOf } = this.#rootRef;
    if (other.#rootRef.pfs !== pfs) return undefined;
    this.#txn.settle();
    const changed = changedBetween(this.#inodes, pfs, asOf, other.#rootRef.asOf);
    return new Set(changed.map((ref) => this.#numbers.numberOf(ref.at(asOf))));
  }

  identify(ino: number): InodeIdentity {
    const { pfs, id, asOf } = this.#get(ino).ref;
    return { pfs, objectId: id, asOf: asOf === Tid.LIVE ? undefined : asOf.value };
  }

  /** The same object as of a committed TID, read-only. Undefined if it did not exist then. */
  asOf(ino: number, tid: bigint): number | undefined {
    const ref = this.#numbers.refOf(ino).at(momentOf(this.#inodes, tid));
    return this.#inodes.find(ref) && this.#numbers.numberOf(ref);
  }

  /** When an inode changed or, given `at`, a file's byte at that offset or a directory's key. */
  history(ino: number, at?: number | bigint): History {
    this.#txn.settle();
    const key = at === undefined ? undefined : BigInt(at);
    const all = historyOf(this.#inodes, this.#get(ino), key);
    const moments = all.filter(({ tid }) => tid <= this.#txn.lastTid);
    return { moments, isCommitted: moments.length === all.length };
  }

  /** Every committed version of what a name in a directory has stood for, the oldest first. */
  versions(directory: number, name: string): PastVersion[] {
    this.#txn.settle();
    return versionsOf(this.#inodes, this.#directories, this.#getDirectory(directory), name)
      .filter(({ tid }) => tid <= this.#txn.lastTid)
      .map(({ tid, timeUs, ref }) => ({ tid, timeUs, ino: ref && this.#numbers.numberOf(ref) }));
  }

  protected begin(kind: ChangeKind): void {
    if (this.#admit) this.#admit();
    else this.#txn.admit(kind === "grow" ? kind : "adjust");
  }

  protected addInode(directory: number, name: string, spec: NewInode, now: number): number {
    const txn = this.#txn;
    const parent = this.#inodes.get(this.#numbers.refOf(directory));
    const ref = ObjectRef.of(parent.ref.pfs, BigInt.asIntN(64, txn.nextId()));
    const inode = this.#inodes.add(ref, newInodeData(txn.media.version, spec, parent, now));
    this.#directories.add(parent, name, ref, inode.data.obj_type);
    if (spec.type === "symlink") writeTarget(this.#inodes.store, inode, encodeName(spec.target!));
    return this.#numbers.numberOf(ref);
  }

  protected updateInode(ino: number, changes: InodeChanges): void {
    if (ino === this.#directoryWithoutRoom) {
      return touchInPlace(this.#inodes, this.#numbers.refOf(ino), changes.mtimeUs!);
    }
    const { ref, data } = this.#inodes.edit(this.#numbers.refOf(ino));
    const { mode, uid, gid, flags, nlink, parent } = changes;
    if ((mode ?? uid ?? gid ?? flags ?? nlink ?? parent) !== undefined) this.#txn.redo.forget(ref);
    applyChanges(data, changes);
    if (changes.parent !== undefined) data.parent_obj_id = this.#numbers.refOf(changes.parent).id;
  }

  protected removeInode(ino: number): void {
    const { ref, data } = this.#inodes.edit(this.#numbers.refOf(ino));
    data.nlinks = 0;
    this.#txn.redo.forget(ref);
    this.#inodes.orphans.set(ref.identity, ref);
    if (!this.#inodes.isRetained(ref)) this.#unlinked = ref;
  }

  protected forgetInode(ino: number): void {
    const ref = this.#numbers.refOf(ino);
    const isOrphan = ref.asOf === Tid.LIVE && this.#inodes.orphans.has(ref.identity);
    if (!isOrphan || this.#txn.media.failure || this.#inodes.isRetained(ref)) return;
    this.#txn.checkpoint();
    this.#data.reap(ref);
  }

  protected addEntry(directory: number, name: string, ino: number, type: FileType): void {
    const parent = this.#inodes.get(this.#numbers.refOf(directory));
    this.#directories.add(parent, name, this.#numbers.refOf(ino), OBJECT_TYPE[type]!);
  }

  protected removeEntry(directory: number, name: string): void {
    this.#directories.remove(this.#inodes.get(this.#numbers.refOf(directory)), name);
  }

  #change<T>(ino: number, name: string, operation: () => T, admit?: () => void): T {
    this.#checkChangeable(ino, name);
    let result: T;
    try {
      this.#admit = admit;
      result = this.#txn.perform(operation);
    } finally {
      this.#admit = this.#directoryWithoutRoom = undefined;
    }
    const unlinked = this.#unlinked;
    this.#unlinked = undefined;
    if (unlinked) this.#data.reap(unlinked);
    return result;
  }

  #remove(directory: number, name: string, operation: () => void): void {
    this.#checkRemovable(directory, name);
    const entry = this.lookupStored(directory, name);
    if (!entry) throw new FsError("ENOENT");
    const isDangling = !this.#inodes.find(this.#numbers.refOf(entry.ino));
    // A crash of DragonFly can leave an entry without its inode. Only the name is there to remove.
    const removeName = (): void => {
      this.begin("shrink");
      const now = this.now();
      this.removeEntry(directory, name);
      this.updateInode(directory, { mtimeUs: now, ctimeUs: now });
    };
    this.#change(directory, "", isDangling ? removeName : operation, () => {
      if (this.#txn.makeRoom("shrink")) return this.#txn.beginChange();
      this.#directoryWithoutRoom = directory;
      if (isDangling) return this.#txn.beginChange();
      const { ref, data } = this.#get(entry.ino);
      const hasOtherNames = data.obj_type !== OBJECT_TYPE.directory && data.nlinks > 1;
      const isOpen = this.#inodes.isRetained(ref);
      const remainder = hasOtherNames ? "other names" : isOpen ? "open file" : "nothing";
      admitRemoval(this.#inodes, ref, remainder);
    });
  }

  #countRetained(ino: number, change: number): void {
    const [{ retainedIn }, { pfs }] = [this.#inodes, this.#numbers.refOf(ino)];
    retainedIn.set(pfs, (retainedIn.get(pfs) ?? 0) + change);
  }

  #checkChangeable(ino: number, name: string): void {
    this.#checkOpen();
    this.#txn.checkWritable();
    const { asOf, pfs } = this.#numbers.refOf(ino);
    if (this.readOnly || asOf !== Tid.LIVE || this.#inodes.frozen.has(pfs)) {
      throw new FsError("EROFS");
    }
    if (this.isSpecialName(name)) {
      throw new FsError("EROFS", `'${name}' names the past or a PFS on HAMMER`);
    }
  }

  /** An entry with a special name, which DragonFly or a mirror may have stored, can be removed. */
  #checkRemovable(directory: number, name: string): void {
    const isStored = this.isSpecialName(name) && this.lookupStored(directory, name);
    this.#checkChangeable(directory, isStored ? "" : name);
  }

  #checkSamePfs(ino: number, other: number): void {
    const [a, b] = [this.#numbers.refOf(ino), this.#numbers.refOf(other)];
    if (b.asOf === Tid.LIVE && (a.pfs !== b.pfs || a.asOf !== b.asOf)) throw new FsError("EXDEV");
  }

  #describe(entry: Entry | undefined): DirectoryEntry | undefined {
    if (!entry) return undefined;
    const { name, target, objectType } = entry;
    if (target.asOf !== Tid.LIVE) {
      // A file without history has no past, though the name that it had then remains.
      const key = target.inodeKey();
      if (this.#txn.tree.mayHaveChanged(key) && !this.#inodes.store.find(key)) return undefined;
    }
    return { name, ino: this.#numbers.numberOf(target), type: fileTypeOf(objectType) };
  }

  #checkOpen(): void {
    this.#txn.media.checkOpen();
    if (this.#isDeleted) throw new FsError("ENODEV", "the PFS has been deleted");
  }

  #get(ino: number): Inode {
    this.#checkOpen();
    this.#txn.trim();
    const inode = this.#inodes.get(this.#numbers.refOf(ino));
    if (inode.data.size >= 0) return inode;
    throw new CorruptionError(`inode ${inode.ref.id} has a negative size`);
  }

  #getDirectory(ino: number): Inode {
    const inode = this.#get(ino);
    if (inode.data.obj_type !== OBJECT_TYPE.directory) throw new FsError("ENOTDIR");
    return inode;
  }

  #getFile(ino: number): Inode {
    const inode = this.#get(ino);
    const type = inode.data.obj_type;
    if (type === OBJECT_TYPE.file) return inode;
    throw new FsError(type === OBJECT_TYPE.directory ? "EISDIR" : "EINVAL");
  }
}
