/** Presents one pseudo file system (PFS) as of one moment, from the records that are left. */
import { Page } from "../../codec/struct.ts";
import type { FileType } from "../../fs/filesystem.ts";
import { decodeName } from "../../fs/names.ts";
import type { Doubt, FoundInode, Listing, Piece, Remains } from "../../rescue/remains.ts";
import { roundUp } from "../../base/size.ts";
import { Key, ordinalOf, type Tid } from "../ondisk/key.ts";
import {
  EntryData,
  entryLocalization,
  FILE_TYPES,
  hex64,
  INLINE_TARGET_BYTES,
  InodeData,
  LARGE_BLOCK_BYTES,
  Localize,
  numberedName,
  RecordType,
  ROOT_OBJECT,
} from "../ondisk/layout.ts";
import { type FoundRecord, type Tree, Trust } from "./tree.ts";

const DOUBTS: Readonly<Record<number, Doubt>> = {
  [Trust.torn]: { status: "unverified", reason: "its records are from a node that fails its CRC" },
  [Trust.stale]: { status: "older", reason: "its records are old copies of lost ones" },
};
const NO_INODE: Doubt = { status: "partial", reason: "its inode is lost, and with it its size" };
const NO_LINK_INODE: Doubt = { status: "unverified", reason: "its owner and times are lost" };
const NO_TIMES: Doubt = { status: "unverified", reason: "its modification time looks damaged" };
const PIECED: Doubt = { status: "unverified", reason: "its names were pieced together" };
const NAMES_LOST: Doubt = { status: "partial", reason: "names may be lost" };
const OVERLAP: Doubt = { status: "partial", reason: "its records contradict each other" };
const [MIN_KEY, END_KEY] = [-(1n << 63n), 1n << 63n];

/** The keys of an object's records of one type, from `first` to before `end`. */
export function keysOf(
  { pfs, object }: { pfs: number; object: bigint },
  localize: number,
  type: number,
  [first, end]: readonly bigint[] = [MIN_KEY, END_KEY],
): [bigint, bigint] {
  const place = pfs * 0x1_0000 + localize;
  return [ordinalOf(place, object, type, first), ordinalOf(place, object, type, end)];
}

/** The records that exist at a moment. Of two that claim one key, the later wins. */
export function* visible(tree: Tree, id: number, type: number, asOf: Tid): Generator<FoundRecord> {
  let held: FoundRecord | undefined;
  for (const found of tree.records(id, type)) {
    const { record } = found;
    if (!asOf.sees(record)) continue;
    const isRival = held &&
      (type === RecordType.DATA
        ? record.file_end - record.data_len < held.record.file_end
        : Key.of(record).compareUntimed(held.record.page.view, held.record.at) === 0);
    if (held && !isRival) yield held;
    if (!held || !isRival || record.create_tid > held.record.create_tid) held = found;
  }
  if (held) yield held;
}

export class PfsRemains implements Remains {
  readonly name: string;
  readonly numberedName: string | undefined;
  readonly isSnapshot: boolean;
  readonly root: number;
  readonly #tree: Tree;
  readonly #pfs: number;
  readonly #asOf: Tid;
  readonly #isScanned: () => boolean;

  constructor(
    tree: Tree,
    view: { pfs: number; name: string; asOf: Tid; isSnapshot: boolean },
    isScanned: () => boolean,
  ) {
    this.#tree = tree;
    this.#pfs = view.pfs;
    this.#asOf = view.asOf;
    this.#isScanned = isScanned;
    this.name = view.name;
    this.isSnapshot = view.isSnapshot;
    this.numberedName = view.isSnapshot ? undefined : numberedName(view.pfs);
    this.root = tree.numberOf(view.pfs, BigInt(ROOT_OBJECT));
  }

  get isEmpty(): boolean {
    const { filled, gaps, lost } = this.#tree;
    const names = this.#keys(this.root, Localize.INODE, RecordType.DIRENTRY);
    return !filled.has(this.#pfs) && !(this.#isScanned() ? lost : gaps).overlaps(...names) &&
      !this.#first(this.root, RecordType.DIRENTRY);
  }

  inode(id: number, _directory?: number, type?: FileType): FoundInode | undefined {
    const found = this.#first(id, RecordType.INODE);
    const data = this.#inodeData(found);
    if (!this.#isScanned()) {
      const contents = this.#keys(id, Localize.MISC, RecordType.DATA)[0];
      const [, end] = this.#keys(id, Localize.MISC, RecordType.FIX);
      if (!found || this.#tree.gaps.overlaps(contents, end)) return undefined;
    }
    type = FILE_TYPES.get(data?.obj_type ?? found?.record.obj_type ?? 0) ?? type;
    if (!found || !data || !type) {
      return this.exists(id) === false ? undefined : this.#withoutInode(id, type);
    }
    const { size, unix_uid: uid, unix_gid: gid, uflags: flags } = data;
    // The CRC leaves out two times, which only their looks can speak for.
    const { atime, mtime, ctime } = data;
    const isTimeLost = !Number.isSafeInteger(mtime) || (mtime === 0 && atime === 0 && ctime !== 0);
    const mtimeUs = Number.isSafeInteger(mtime) ? mtime : ctime;
    const times = {
      atimeUs: Number.isSafeInteger(atime) ? atime : mtimeUs,
      mtimeUs,
      ctimeUs: ctime,
    };
    const isInline = type === "symlink" && size <= INLINE_TARGET_BYTES;
    return {
      type,
      attributes: { mode: data.mode & 0o7777, uid, gid, flags, ...times },
      size,
      nlink: data.nlinks,
      major: data.rmajor,
      minor: data.rminor,
      parent: data.parent_obj_id ? this.#tree.numberOf(this.#pfs, data.parent_obj_id) : undefined,
      doubt: DOUBTS[found.trust] ?? (isTimeLost ? NO_TIMES : undefined),
      pieces: () =>
        isInline
          ? [{ offset: 0, length: size, bytes: data.symlink.subarray(0, size) }]
          : type === "symlink"
          ? this.#target(id).filter(({ length }) => length === size)
          : this.#data(id, size),
    };
  }

  list(id: number): Listing {
    const { volumes, gaps, lost } = this.#tree;
    const listing: Listing = { entries: [] };
    const capabilities = this.#inodeData(this.#first(id, RecordType.INODE))?.cap_flags;
    const places = capabilities === undefined
      ? [Localize.INODE, Localize.MISC]
      : [entryLocalization(capabilities)];
    const ranges = places.map((localize) => this.#keys(id, localize, RecordType.DIRENTRY));
    const open = ranges.flatMap((range) => gaps.within(...range));
    if (open.length > 0) {
      listing.doubt = open.some((range) => lost.overlaps(...range)) ? NAMES_LOST : PIECED;
    }
    for (const { record, trust } of visible(this.#tree, id, RecordType.DIRENTRY, this.#asOf)) {
      const bytes = volumes.data(record);
      if (!bytes || bytes.length <= EntryData.SIZE) {
        listing.doubt = NAMES_LOST;
        continue;
      }
      const child = this.#tree.numberOf(this.#pfs, new EntryData(new Page(bytes)).obj_id);
      if (trust !== Trust.sound && !this.#mayHold(id, child)) continue;
      const type = FILE_TYPES.get(record.obj_type);
      const name = decodeName(bytes, EntryData.SIZE);
      listing.entries.push({ name, id: child, type, isOld: trust === Trust.stale });
    }
    return listing;
  }

  *ids(): Generator<number> {
    for (let id = 0; id < this.#tree.objectCount; id++) {
      if (this.#tree.objectOf(id).pfs === this.#pfs) yield id;
    }
  }

  exists(id: number): boolean | undefined {
    const found = this.#first(id, RecordType.INODE);
    if (found) return found.trust === Trust.sound ? true : undefined;
    const keys = this.#keys(id, Localize.INODE, RecordType.INODE, [0n, 1n]);
    return this.#tree.gaps.overlaps(...keys) ? undefined : false;
  }

  label(id: number): { number: string } {
    return { number: hex64(this.#tree.objectOf(id).object) };
  }

  /** Whether an entry that may be out of date is not contradicted by its inode. */
  #mayHold(directory: number, id: number): boolean {
    const inode = this.inode(id);
    if (this.exists(id) === false) return false;
    return inode?.parent === undefined || inode.parent === directory || inode.nlink > 1;
  }

  /** A file's data and a long symlink's target have records of their own, which may be left. */
  #withoutInode(id: number, type: FileType | undefined): FoundInode | undefined {
    const blank = { nlink: 2, major: 0, minor: 0, parent: undefined };
    const [target] = type === undefined || type === "symlink" ? this.#target(id) : [];
    if (target) {
      const link = { type: "symlink" as const, attributes: {}, size: target.length };
      return { ...link, ...blank, doubt: NO_LINK_INODE, pieces: () => [target] };
    }
    let last: FoundRecord | undefined;
    for (last of visible(this.#tree, id, RecordType.DATA, this.#asOf));
    const end = last?.record.file_end ?? 0;
    if (!last || (type ?? "file") !== "file" || end <= 0 || !Number.isSafeInteger(end)) {
      return undefined;
    }
    // The last record is padded with zeros, in which few files end.
    const tail = this.#tree.volumes.data(last.record);
    const size = Math.max(
      0,
      end - (tail ? tail.length - 1 - tail.findLastIndex((byte) => byte) : 0),
    );
    const pieces = (): Iterable<Piece> => this.#data(id, size);
    return { type: "file", attributes: { mode: 0o600 }, size, ...blank, doubt: NO_INODE, pieces };
  }

  *#data(id: number, size: number): Generator<Piece> {
    const { volumes, gaps } = this.#tree;
    let done = 0;
    // A record's key is where it ends. A hole is a true one unless such a key may have been lost.
    const hole = (end: number, lastKey: number): Piece[] => {
      if (end <= done || gaps.isEmpty) return [];
      const keys = [BigInt(done) + 1n, BigInt(lastKey) + 1n];
      const isLost = gaps.overlaps(...this.#keys(id, Localize.MISC, RecordType.DATA, keys));
      return isLost ? [{ offset: done, length: end - done }] : [];
    };
    for (const { record, trust } of visible(this.#tree, id, RecordType.DATA, this.#asOf)) {
      const offset = record.file_end - record.data_len;
      if (offset >= size) break;
      const length = Math.min(record.data_len, size - offset);
      if (offset < done || length <= 0) {
        yield { offset: done, length: 0, bytes: new Uint8Array(), doubt: OVERLAP };
        continue;
      }
      yield* hole(offset, offset);
      yield { offset, length, ...volumes.fileData(record, length), doubt: DOUBTS[trust] };
      done = offset + length;
    }
    yield* hole(size, roundUp(size, LARGE_BLOCK_BYTES));
  }

  #target(id: number): Piece[] {
    const found = this.#first(id, RecordType.FIX);
    const bytes = found && this.#tree.volumes.data(found.record);
    return bytes ? [{ offset: 0, length: bytes.length, bytes, doubt: DOUBTS[found.trust] }] : [];
  }

  #inodeData(found: FoundRecord | undefined): InodeData | undefined {
    const bytes = found && this.#tree.volumes.data(found.record);
    const data = bytes?.length === InodeData.SIZE ? new InodeData(new Page(bytes)) : undefined;
    return data && data.size >= 0 && Number.isSafeInteger(data.size) ? data : undefined;
  }

  #first(id: number, type: number): FoundRecord | undefined {
    const [found] = visible(this.#tree, id, type, this.#asOf);
    return found;
  }

  #keys(id: number, localize: number, type: number, keys?: readonly bigint[]): [bigint, bigint] {
    return keysOf(this.#tree.objectOf(id), localize, type, keys);
  }
}
