/** An inode in memory, and its translation from and to the attributes that `FileSystem` uses. */
import { allocate } from "../../codec/struct.ts";
import { CorruptionError } from "../../fs/errors.ts";
import type { FileType, NewInode } from "../../fs/filesystem.ts";
import { FileFlag } from "../../fs/flags.ts";
import type { InodeChanges } from "../../fs/namespace.ts";
import type { ObjectRef } from "../ondisk/key.ts";
import { Capability, FILE_TYPES, InodeData, OBJECT_TYPE, Version } from "../ondisk/layout.ts";

const NO_HISTORY = FileFlag.nohistory | FileFlag.noshistory;
const INHERITED = NO_HISTORY | FileFlag.nodump;
const ZERO_UUID = new Uint8Array(16);

/** A block of a file that has been written in part, and is not a record yet. */
export interface PendingBlock {
  /** As long as its record will be. */
  bytes: Uint8Array;
  /** The length of the record that it replaces, or 0. */
  replaces: number;
}

export class Inode {
  readonly ref: ObjectRef;
  readonly data: InodeData;
  /** Whether it has a live record. */
  isStored: boolean;
  /** The bytes of its data records, once they have been counted. */
  storedBytes: number | undefined;
  /** No data record ends beyond this offset. */
  storedEnd: number;
  /** Whether it is known to have no old bytes past its end. */
  isTrimmed = false;
  /** By their offsets in the file. */
  pending: Map<number, PendingBlock> | undefined;

  constructor(ref: ObjectRef, data: InodeData, isStored: boolean) {
    this.ref = ref;
    this.data = data;
    this.isStored = isStored;
    this.storedBytes = isStored ? undefined : 0;
    this.storedEnd = isStored ? Infinity : 0;
  }

  get keepsHistory(): boolean {
    return (this.data.uflags & NO_HISTORY) === 0;
  }
}

export function fileTypeOf(objectType: number): FileType {
  const type = FILE_TYPES.get(objectType);
  if (type) return type;
  throw new CorruptionError(`${objectType} is not a type of file`);
}

/** Unless `spec` has flags, those that turn history and dumps off are inherited. */
export function newInodeData(
  version: number,
  spec: NewInode,
  parent: Inode | undefined,
  now: number,
): InodeData {
  const data = allocate(InodeData);
  data.version = 1;
  data.obj_type = OBJECT_TYPE[spec.type]!;
  data.mode = spec.type === "directory" ? 0o755 : spec.type === "symlink" ? 0o777 : 0o644;
  data.ctime = data.mtime = data.atime = now;
  data.uflags = (parent?.data.uflags ?? 0) & INHERITED;
  applyChanges(data, spec);
  data.nlinks = 1;
  data.rmajor = spec.major ?? 0;
  data.rminor = spec.minor ?? 0;
  if (spec.type === "file") data.size = spec.size ?? 0;
  if (spec.type === "directory") {
    data.cap_flags = (version >= Version.LOCAL_ENTRIES ? Capability.LOCAL_ENTRIES : 0) |
      (version >= Version.SEGMENTED_HASH ? Capability.SEGMENTED_HASH : 0);
  }
  parent?.ref.store(data.page.view, data.at + InodeData.OFFSET.parent_obj_id);
  return data;
}

/** All but the parent, which is a number of one `FileSystem`. HAMMER has no time of birth. */
export function applyChanges(data: InodeData, changes: InodeChanges): void {
  const { mode, uid, gid, flags, atimeUs, mtimeUs, ctimeUs, nlink } = changes;
  if (mode !== undefined) data.mode = mode;
  // Each is stored as a UUID that is zeros but for the number.
  if (uid !== undefined) [data.uid, data.unix_uid] = [ZERO_UUID, uid];
  if (gid !== undefined) [data.gid, data.unix_gid] = [ZERO_UUID, gid];
  if (flags !== undefined) data.uflags = flags;
  if (atimeUs !== undefined) data.atime = atimeUs;
  if (mtimeUs !== undefined) data.mtime = mtimeUs;
  if (ctimeUs !== undefined) data.ctime = ctimeUs;
  if (nlink !== undefined) data.nlinks = nlink;
}
