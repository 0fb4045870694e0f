/** The files of one PFS (pseudo file system) of a HAMMER2 volume. */
import { type Extent, forEachPiece } from "../device/device.ts";
import { CorruptionError, FsError } from "../fs/errors.ts";
import type {
  DirectoryEntry,
  FileSystem,
  FileType,
  InodeStat,
  NewInode,
  SpaceUsage,
} from "../fs/filesystem.ts";
import { decodeName, encodeName } from "../fs/names.ts";
import { type ChangeKind, checkInteger, type InodeChanges, Namespace } from "../fs/namespace.ts";
import type * as api from "./api.ts";
import { EntryBacklog } from "./engine/backlog.ts";
import { highOf } from "./ondisk/blockref.ts";
import { type Chain, type InodeChain, usageBelow } from "./engine/chain.ts";
import { type HashedName, hashName, indexName } from "./ondisk/names.ts";
import { addEntry, describeEntry, findEntry } from "./engine/directory.ts";
import { FileData } from "./engine/file_data.ts";
import { applyChanges, newInode, statOf } from "./engine/inode.ts";
import { InodeIndex } from "./engine/inode_index.ts";
import {
  BLOCK_BYTES,
  Inode,
  OBJECT_TYPE,
  OP_DIRECTDATA,
  ROOT_INUM,
  TWO_32,
} from "./ondisk/layout.ts";
import { capacityOf } from "./ondisk/media.ts";
import { formatCheck, formatCompression, parseCheck, parseCompression } from "./ondisk/modes.ts";
import type { Role } from "./admin/roles.ts";
import type { Transaction } from "./engine/transaction.ts";

const READDIR_BATCH = 256;
const MAX_SIZE = Number.MAX_SAFE_INTEGER;
const FIRST_ENTRY: EntryKey = [0x8000_0000, 0];

export type EntryKey = readonly [high: number, low: number];

export interface EntryBatch {
  entries: DirectoryEntry[];
  next?: EntryKey;
}

export class Hammer2FileSystem extends Namespace implements api.Hammer2FileSystem {
  readonly name: string;
  readonly root: number = ROOT_INUM;
  readonly #txn: Transaction;
  #index: InodeIndex;
  readonly #data: FileData;
  #lastName: { name: string; hashed: HashedName } | undefined;
  #role: Role;
  /** The inodes that are retained. */
  readonly #open = new Set<number>();
  /** Set once a sync may have taken away inodes that callers know of. */
  #wasReplaced = false;

  constructor(txn: Transaction, name: string, pfs: Chain, role: Role) {
    super();
    this.name = name;
    this.#txn = txn;
    this.#role = role;
    this.#index = new InodeIndex(txn, pfs);
    this.#data = new FileData(txn);
  }

  /** Also true of any PFS but the one master of a cluster. */
  get readOnly(): boolean {
    return !!this.#txn.options.readOnly || this.#role.refusal !== undefined;
  }

  get follows(): boolean {
    return this.#role.follows;
  }

  now(): number {
    return this.#txn.now();
  }

  stat(ino: number): InodeStat {
    const chain = this.#get(ino);
    return statOf(chain, chain.inode);
  }

  lookup(directory: number, name: string): DirectoryEntry | undefined {
    const entry = findEntry(this.#txn, this.#getDirectory(directory), this.#hash(name));
    return entry && describeEntry(this.#txn.media, entry, name);
  }

  *readdir(directory: number): Generator<DirectoryEntry> {
    // Each batch starts afresh from a key, so no chain is held while the caller runs.
    for (let from: EntryKey | undefined = FIRST_ENTRY; from;) {
      const { entries, next } = this.entriesFrom(directory, from);
      yield* entries;
      from = next;
    }
  }

  /** A batch of a directory's entries, and the key of the next batch if there may be one. */
  entriesFrom(directory: number, [high, low]: EntryKey = FIRST_ENTRY): EntryBatch {
    const entries: DirectoryEntry[] = [];
    const more = this.#txn.tree.scan(this.#getDirectory(directory), high, low, 64, (entry) => {
      low = (entry.keyLow + 1) >>> 0;
      high = entry.keyHigh + (low === 0 ? 1 : 0);
      return entries.push(describeEntry(this.#txn.media, entry)) === READDIR_BATCH;
    });
    return { entries, next: more && high < TWO_32 ? [high, low] : undefined };
  }

  read(ino: number, offset: number, into: Uint8Array): number {
    checkInteger("offset", offset, 0, MAX_SIZE);
    return this.#data.read(this.#getFile(ino), offset, into);
  }

  extents(ino: number): Extent[] {
    return this.#data.extents(this.#getFile(ino));
  }

  readlink(ino: number): string {
    const link = this.#get(ino);
    const { type, size } = link.inode;
    if (type !== OBJECT_TYPE.symlink) throw new FsError("EINVAL");
    if (size > BLOCK_BYTES) throw new CorruptionError(`symlink ${ino} is ${size} bytes long`);
    const target = new Uint8Array(size);
    this.#data.read(link, 0, target);
    return decodeName(target);
  }

  write(ino: number, offset: number, bytes: Uint8Array): void {
    checkInteger("offset", offset, 0, MAX_SIZE);
    if (offset + bytes.length > MAX_SIZE) throw new FsError("EFBIG");
    this.#checkWritable();
    forEachPiece(offset, bytes.length, BLOCK_BYTES, (block, _within, done, length) => {
      const { size } = this.#getFile(ino).inode;
      this.#data.admit(size, Math.max(size, offset + done + length), block * BLOCK_BYTES);
      const file = this.#index.edit(ino);
      const piece = length === bytes.length ? bytes : bytes.subarray(done, done + length);
      this.#data.write(file, offset + done, piece);
      file.inode.mtime = file.inode.ctime = this.now();
    });
  }

  truncate(ino: number, size: number): void {
    if (size > MAX_SIZE) throw new FsError("EFBIG");
    checkInteger("size", size, 0, MAX_SIZE);
    this.#checkWritable();
    this.#data.admit(this.#getFile(ino).inode.size, size);
    const file = this.#index.edit(ino);
    this.#data.resize(file, size);
    file.inode.mtime = file.inode.ctime = this.now();
  }

  statfs(): SpaceUsage {
    this.#txn.media.checkOpen();
    const { header, freeBytes, availableBytes } = this.#txn;
    return {
      total: capacityOf(header),
      free: freeBytes,
      available: availableBytes,
      files: this.#index.count,
    };
  }

  commit(): void {
    this.#txn.media.checkOpen();
    if (!this.#txn.options.readOnly) this.#txn.commit();
  }

  changedInodes(other: FileSystem): Set<number> | undefined {
    this.#txn.media.checkOpen();
    const isSibling = other instanceof Hammer2FileSystem && other.#txn === this.#txn;
    return isSibling ? this.#index.differences(other.#index) : undefined;
  }

  /** An inode as it is stored, to look at, and the bytes and inodes below it. */
  inspect(ino: number): { inode: Inode; dataCount: number; inodeCount: number } {
    const chain = this.#get(ino);
    return { inode: chain.inode, ...usageBelow(chain) };
  }

  /** The PFS's tree, as far as it is in memory, to look at. */
  chains(): Chain {
    return this.#index.root;
  }

  modes(ino: number): api.StorageModes {
    const { comp_algo, check_algo } = this.#get(ino).inode;
    const compress = formatCompression(comp_algo).replace(":default", "");
    return { compress, check: formatCheck(check_algo) };
  }

  setModes(ino: number, { compress, check }: Partial<api.StorageModes>): void {
    const compAlgo = compress === undefined ? undefined : parseCompression(compress);
    const checkAlgo = check === undefined ? undefined : parseCheck(check);
    this.begin("shrink");
    const inode = this.#index.edit(ino).inode;
    inode.comp_algo = compAlgo ?? inode.comp_algo;
    inode.check_algo = checkAlgo ?? inode.check_algo;
  }

  destroyEntry(directory: number, name: string): void {
    if (["", ".", ".."].includes(name)) throw new FsError("EINVAL", "names no directory entry");
    if (!findEntry(this.#txn, this.#getDirectory(directory), this.#hash(name))) {
      throw new FsError("ENOENT");
    }
    this.begin("shrink");
    this.removeEntry(directory, name);
  }

  destroyInode(ino: number): void {
    if (ino === ROOT_INUM) throw new FsError("EINVAL", "the root inode cannot be destroyed");
    this.#checkWritable();
    if (!this.#index.find(ino)) throw new FsError("ENOENT");
    this.begin("shrink");
    this.#index.remove(ino, false);
  }

  /** Called by the volume when it deletes this PFS. */
  invalidate(): void {
    this.#index.isDeleted = true;
  }

  /** For a build. See `../fs/backlog.ts`. */
  deferEntries(): EntryBacklog {
    return this.#txn.tree.backlog = new EntryBacklog(this.#txn, this.#index);
  }

  has(ino: number): boolean {
    return this.#open.has(ino) || this.#index.find(ino) !== undefined;
  }

  override retain(ino: number): void {
    super.retain(ino);
    this.#open.add(ino);
  }

  /** Called by the volume, for `replace` to give the PFS another tree. Open files stay readable. */
  replaceTree(replace: () => void): void {
    for (const ino of this.#open) {
      try {
        if (ino !== ROOT_INUM && this.#index.find(ino)) this.#index.remove(ino, true);
      } catch (error) {
        if (!(error instanceof CorruptionError)) throw error;
      }
    }
    replace();
    this.#index = new InodeIndex(this.#txn, this.#index.root);
    this.#wasReplaced = true;
  }

  /** Called by the volume when a PFS of this cluster has changed its type. */
  setRole(role: Role): void {
    this.#role = role;
  }

  protected begin(kind: ChangeKind): void {
    this.#checkWritable();
    this.#txn.admit(kind);
  }

  protected addInode(directory: number, name: string, spec: NewInode, now: number): number {
    if (!Object.hasOwn(OBJECT_TYPE, spec.type)) {
      throw new FsError("EINVAL", `'${spec.type}' is not a file type`);
    }
    const objectType = OBJECT_TYPE[spec.type];
    const inum = this.#index.nextInum();
    const parent = this.#index.edit(directory);
    addEntry(this.#txn, parent, this.#hash(name), inum, objectType);

    const chain = newInode(
      highOf(inum),
      inum >>> 0,
      indexName(inum),
      objectType,
      parent.inode,
      now,
    );
    const inode = chain.inode;
    inode.inum = inum;
    inode.mode = spec.type === "directory" ? 0o755 : spec.type === "symlink" ? 0o777 : 0o644;
    applyChanges(inode, spec);
    inode.nlinks = 1;
    inode.iparent = directory;
    inode.rmajor = spec.major ?? 0;
    inode.rminor = spec.minor ?? 0;
    this.#index.add(this.#txn.tree.adopt(chain, Inode.SIZE));
    if (spec.type === "file" || spec.type === "symlink") inode.op_flags = OP_DIRECTDATA;
    if (spec.type === "symlink") this.#data.write(chain, 0, encodeName(spec.target!));
    else if (spec.type === "file" && spec.size) this.#data.resize(chain, spec.size);
    return inum;
  }

  protected updateInode(ino: number, changes: InodeChanges): void {
    applyChanges(this.#index.edit(ino).inode, changes);
  }

  protected removeInode(ino: number, keep: boolean): void {
    this.#index.remove(ino, keep);
  }

  protected forgetInode(ino: number): void {
    this.#open.delete(ino);
    this.#index.forget(ino);
  }

  protected addEntry(directory: number, name: string, ino: number, type: FileType): void {
    addEntry(this.#txn, this.#index.edit(directory), this.#hash(name), ino, OBJECT_TYPE[type]);
  }

  protected removeEntry(directory: number, name: string): void {
    const draft = this.#index.edit(directory);
    const entry = findEntry(this.#txn, draft, this.#hash(name));
    if (!entry) throw new CorruptionError(`the entry '${name}' is not where its hash leads`);
    this.#txn.tree.remove(draft, entry.keyHigh, entry.keyLow);
  }

  #checkWritable(): void {
    this.#txn.media.checkOpen();
    if (this.readOnly) throw new FsError("EROFS", this.#role.refusal);
  }

  #get(ino: number): InodeChain {
    this.#txn.media.checkOpen();
    this.#txn.trim();
    if (this.#wasReplaced && !this.has(ino)) throw new FsError("ENOENT");
    return this.#index.get(ino);
  }

  #getDirectory(ino: number): InodeChain {
    const chain = this.#get(ino);
    if (chain.inode.type !== OBJECT_TYPE.directory) throw new FsError("ENOTDIR");
    return chain;
  }

  #getFile(ino: number): InodeChain {
    const chain = this.#get(ino);
    const { type } = chain.inode;
    if (type === OBJECT_TYPE.file) return chain;
    throw new FsError(type === OBJECT_TYPE.directory ? "EISDIR" : "EINVAL");
  }

  #hash(name: string): HashedName {
    if (this.#lastName?.name !== name) this.#lastName = { name, hashed: hashName(name) };
    return this.#lastName.hashed;
  }
}
