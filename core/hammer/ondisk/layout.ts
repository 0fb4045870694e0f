/**
 * HAMMER's structures on the medium, under DragonFly's names.
 *
 * Space comes in big-blocks of 8 MiB, and each belongs to a *zone*, which says what kind of content
 * it holds. A pseudo file system (PFS) is one of the separate trees of files that share the space.
 *
 * A zone offset is `zone:4 volume:8 offset:52`. Zone offsets, transaction ids (TIDs), object ids and
 * keys need all 64 bits, so their fields are bigints; inner loops read them as two words instead.
 */
import { bytes, type Field, i64, over, Page, struct, u16, u32, u8 } from "../../codec/struct.ts";
import type { FileType } from "../../fs/filesystem.ts";
import { KiB, MiB } from "../../base/size.ts";

export const TWO_32: number = 2 ** 32;
export const SECTOR_BYTES = 512;
export const BUFFER_BYTES: number = 16 * KiB;
/** The unit in which HAMMER hands out and takes back space: 8 MiB. */
export const BIG_BLOCK_BYTES: number = 8 * MiB;
/** Every allocation is a multiple of this. */
export const ALIGN_BYTES = 16;

export const MAX_VOLUMES = 256;
export const MAX_VOLUME_BYTES: number = 2 ** 52;
export const VOLUME_SIGNATURE = 0xc841_4d4d_c552_3031n;
export const FS_TYPE_UUID = "61dc63ac-6e38-11dc-8513-01301bb8a9f5";

/** The version that brought each change. */
export const Version = {
  FIRST: 1,
  LOCAL_ENTRIES: 2,
  SNAPSHOT_RECORDS: 3,
  SEQUENCED_FIFO: 4,
  DEDUP: 5,
  SEGMENTED_HASH: 6,
  CRC32C: 7,
  NEWEST: 7,
} as const;

export const Zone = {
  FREE: 0,
  RAW_VOLUME: 1,
  RAW_BUFFER: 2,
  UNDO: 3,
  FREEMAP: 4,
  BTREE: 8,
  META: 9,
  LARGE_DATA: 10,
  SMALL_DATA: 11,
  UNAVAILABLE: 15,
} as const;
export const ZONE_COUNT = 16;
/** The zones that hold nodes and the data of records. */
export const RECORD_ZONES: readonly number[] = [
  Zone.BTREE,
  Zone.META,
  Zone.LARGE_DATA,
  Zone.SMALL_DATA,
];
/** In place of a zone offset: there is none. */
export const UNAVAILABLE = 0xffff_ffff_ffff_ffffn;

export function zoneOffset(zone: number, volume: number, offset: number): bigint {
  return BigInt(zone * 256 + volume) << 52n | BigInt(offset);
}

export function zoneOf(offset: bigint): number {
  return Number(offset >> 60n);
}

export function volumeOf(offset: bigint): number {
  return Number(offset >> 52n) & 0xff;
}

export function offsetInVolume(offset: bigint): number {
  return Number(BigInt.asUintN(52, offset));
}

/** Sixteen hexadecimal digits after `0x`, as DragonFly writes a TID or an offset. */
export function hex64(value: bigint): string {
  return `0x${BigInt.asUintN(64, value).toString(16).padStart(16, "0")}`;
}

const i32: Field<number> = {
  size: 4,
  accessors: (at) => ({
    ...u32.accessors(at),
    get(): number {
      return this.page.view.getInt32(this.at + at, true);
    },
  }),
};

function big(signed: boolean): Field<bigint> {
  return {
    size: 8,
    accessors: (at) => ({
      get(): bigint {
        return signed ? this.page.view.getBigInt64(this.at + at, true) : this.exact(at);
      },
      set(value: bigint): void {
        this.page.view.setBigUint64(this.at + at, value, true);
      },
    }),
  };
}
const [bigU64, bigI64] = [big(false), big(true)];

/** A structure of zeros with bytes of its own. */
export function blank<T>(type: { new (page: Page): T; readonly SIZE: number }): T {
  return new type(new Page(new Uint8Array(type.SIZE)));
}

// Volumes and the blockmap

export const MAX_FIFO_BLOCKS = 128;
/** With a smaller FIFO, DragonFly's kernel may panic under load. */
export const SAFE_FIFO_BYTES: number = 512 * MiB;

/** The kernel defines OPEN and never uses it. Here it says that open files have lost their names. */
export const VolumeFlag = { OPEN: 2 } as const;

export class Blockmap extends struct(40, {
  phys_offset: bigU64,
  first_offset: bigU64,
  next_offset: bigU64,
  alloc_offset: bigU64,
  reserved: u32,
  entry_crc: u32,
}) {}

/** At the start of each volume. The `vol0_` fields count only in the root volume. */
export class VolumeHeader extends struct(1928, {
  vol_signature: bigU64,
  vol_bot_beg: i64,
  vol_mem_beg: i64,
  vol_buf_beg: i64,
  vol_buf_end: i64,
  vol_reserved01: i64,
  vol_fsid: bytes(16),
  vol_fstype: bytes(16),
  vol_label: bytes(64),
  vol_no: i32,
  vol_count: i32,
  vol_version: u32,
  vol_crc: u32,
  vol_flags: u32,
  vol_rootvol: u32,
  vol_reserved: bytes(32),
  vol0_stat_bigblocks: i64,
  vol0_stat_freebigblocks: i64,
  vol0_reserved01: i64,
  vol0_stat_inodes: i64,
  vol0_reserved02: i64,
  vol0_btree_root: bigU64,
  vol0_next_tid: bigU64,
  vol0_reserved03: bigU64,
  vol0_blockmap: bytes(ZONE_COUNT * Blockmap.SIZE),
  vol0_undo_array: bytes(MAX_FIFO_BLOCKS * 8),
}) {
  blockmap(zone: number): Blockmap {
    const at = this.at + VolumeHeader.OFFSET.vol0_blockmap + zone * Blockmap.SIZE;
    return new Blockmap(this.page, at);
  }

  /** The zone 2 offset of one of the FIFO's big-blocks. */
  undoBlock(index: number): bigint {
    return this.exact(VolumeHeader.OFFSET.vol0_undo_array + index * 8);
  }

  setUndoBlock(index: number, offset: bigint): void {
    const at = this.at + VolumeHeader.OFFSET.vol0_undo_array + index * 8;
    this.page.view.setBigUint64(at, offset, true);
  }
}

/** Describes 4 TiB, through one big-block of `Layer2` entries. */
export class Layer1 extends struct(32, {
  blocks_free: i64,
  phys_offset: bigU64,
  reserved: bigU64,
  layer2_crc: u32,
  layer1_crc: u32,
}) {}

/** Describes one big-block. Deduplication can make `bytes_free` negative. */
export class Layer2 extends struct(16, {
  zone: u8,
  reserved: bytes(3),
  append_off: u32,
  bytes_free: i32,
  entry_crc: u32,
}) {}

export const LAYER2_ENTRIES: number = BIG_BLOCK_BYTES / Layer2.SIZE;
/** The bytes that one `Layer1` entry describes. */
export const LAYER2_SPAN: number = LAYER2_ENTRIES * BIG_BLOCK_BYTES;

// The UNDO/REDO FIFO

export const FIFO_HEAD_SIGNATURE = 0xc84e;
export const FIFO_TAIL_SIGNATURE = 0xc74f;
export const FifoType = { PAD: 0x8040, DUMMY: 0x41, UNDO: 0x43, REDO: 0x44 } as const;
export const RedoFlag = { WRITE: 1, TRUNC: 2, TERM_WRITE: 4, TERM_TRUNC: 8, SYNC: 16 } as const;

/** A PAD has only the first three fields, and one of 8 bytes is its own tail. */
const FIFO_HEAD = { hdr_signature: u16, hdr_type: u16, hdr_size: u32, hdr_seq: u32, hdr_crc: u32 };

export class FifoHead extends struct(16, FIFO_HEAD) {}

export class FifoTail extends struct(8, { tail_signature: u16, tail_type: u16, tail_size: u32 }) {}

export class FifoUndo extends struct(32, {
  ...FIFO_HEAD,
  undo_offset: bigU64,
  undo_data_bytes: i32,
  reserved: u32,
}) {}

export class FifoRedo extends struct(56, {
  ...FIFO_HEAD,
  redo_objid: bigI64,
  redo_offset: bigU64,
  redo_data_bytes: i32,
  redo_flags: u32,
  redo_localization: u32,
  reserved: bytes(12),
}) {}

// The B-Tree

/** The size of a node of HAMMER's B-Tree. */
export const NODE_BYTES = 4096;
export const LEAF_ELEMENTS = 63;
/** One fewer, because an internal node ends with its right boundary. */
export const INTERNAL_ELEMENTS = 62;
/** Far deeper than an exabyte needs. It ends the descent through a damaged tree that loops. */
export const MAX_DEPTH = 32;
export const NodeType = { NONE: 0, INTERNAL: 0x49, LEAF: 0x4c, RECORD: 0x52 } as const;

/** A record in a leaf, or a child and its left boundary in an internal node. */
export class Element extends struct(64, {
  obj_id: bigI64,
  key: bigI64,
  create_tid: bigU64,
  delete_tid: bigU64,
  rec_type: u16,
  obj_type: u8,
  btype: u8,
  localization: u32,
  create_ts: u32,
  delete_ts: u32,
  data_offset: bigU64,
  data_len: i32,
  data_crc: u32,
  mirror_tid: over("create_ts", 0, bigU64),
  subtree_offset: over("data_offset", 0, bigU64),
  /** The key of file data, which is where the record ends in the file. */
  file_end: over("key", 0, i64),
}) {}

export class Node extends struct(NODE_BYTES, {
  crc: u32,
  signature: u32,
  parent: bigU64,
  count: i32,
  type: u8,
  reserved: bytes(35),
  mirror_tid: bigU64,
  elms: bytes(LEAF_ELEMENTS * Element.SIZE),
}) {
  element(index: number): Element {
    return new Element(this.page, this.at + (index + 1) * Element.SIZE);
  }
}

/** What is wrong with a node's type or count, if anything. */
export function shapeProblem({ type, count }: Node): string | undefined {
  if (type !== NodeType.LEAF && type !== NodeType.INTERNAL) return `has the unknown type ${type}`;
  const [least, most] = type === NodeType.LEAF ? [0, LEAF_ELEMENTS] : [1, INTERNAL_ELEMENTS];
  return count < least || count > most ? `has ${count} elements` : undefined;
}

/** The low half of a localization. The high half is the number of the PFS. */
export const Localize = { INODE: 1, MISC: 2 } as const;

export const RecordType = {
  INODE: 0x01,
  DATA: 0x10,
  DIRENTRY: 0x11,
  DB: 0x12,
  EXT: 0x13,
  FIX: 0x14,
  PFS: 0x15,
  SNAPSHOT: 0x16,
  CONFIG: 0x17,
} as const;

export const MAX_TID = 0xffff_ffff_ffff_ffffn;
/** The `vol0_next_tid` of a new file system. newfs_hammer gives its two records the next one. */
export const FIRST_TID = 0x1_0000_0000n;
export const ROOT_OBJECT = 1;
export const SYMLINK_KEY = 1;

// What records hold

export const OBJECT_TYPE: Readonly<Partial<Record<FileType, number>>> = {
  directory: 1,
  file: 2,
  fifo: 4,
  character: 5,
  block: 6,
  symlink: 7,
  socket: 9,
};

/** The reverse of `OBJECT_TYPE`. */
export const FILE_TYPES: ReadonlyMap<number, FileType> = new Map(
  Object.entries(OBJECT_TYPE).map(([type, code]) => [code, type as FileType]),
);

/** A file's blocks are 16 KiB below this offset, and 64 KiB from it on. */
export const LARGE_BLOCKS_FROM: number = MiB;
export const LARGE_BLOCK_BYTES: number = 64 * KiB;
/** A file of up to this size is one record, no longer than it needs to be. */
export const SMALL_FILE_BYTES: number = 8 * KiB;
export const INLINE_TARGET_BYTES = 24;
/** DragonFly's kernel panics when it reads a symlink with a longer target. */
export const MAX_TARGET_BYTES = 1023;

export function blockBytesAt(fileOffset: number): number {
  return fileOffset < LARGE_BLOCKS_FROM ? BUFFER_BYTES : LARGE_BLOCK_BYTES;
}

/** The zone that holds a record's data. */
export function zoneFor(recordType: number, length: number): number {
  if (recordType !== RecordType.DATA && recordType !== RecordType.DB) return Zone.META;
  return length < BUFFER_BYTES ? Zone.SMALL_DATA : Zone.LARGE_DATA;
}

export const Capability = { HASH_MASK: 3, SEGMENTED_HASH: 1, LOCAL_ENTRIES: 4 } as const;

/** Where a directory with these `cap_flags` keeps its entries. */
export function entryLocalization(capabilities: number): number {
  return capabilities & Capability.LOCAL_ENTRIES ? Localize.INODE : Localize.MISC;
}

export class InodeData extends struct(128, {
  version: u16,
  mode: u16,
  uflags: u32,
  rmajor: u32,
  rminor: u32,
  ctime: i64,
  parent_obj_id: bigI64,
  uid: bytes(16),
  gid: bytes(16),
  obj_type: u8,
  cap_flags: u8,
  reserved: bytes(6),
  nlinks: i64,
  size: i64,
  symlink: bytes(INLINE_TARGET_BYTES),
  mtime: i64,
  atime: i64,
  unix_uid: over("uid", 12, u32),
  unix_gid: over("gid", 12, u32),
}) {}

/** The name follows, to the end of the record. */
export class EntryData extends struct(16, { obj_id: bigI64, localization: u32, reserved: u32 }) {}

/** The name that a PFS has besides its label, such as `PFS00001`. */
export function numberedName(id: number): string {
  return `PFS${`${id}`.padStart(5, "0")}`;
}

export const PfsFlag = { SLAVE: 1, DELETED: 0x8000_0000 } as const;

export class PfsData extends struct(292, {
  sync_low_tid: bigU64,
  sync_beg_tid: bigU64,
  sync_end_tid: bigU64,
  sync_beg_ts: i64,
  sync_end_ts: i64,
  shared_uuid: bytes(16),
  unique_uuid: bytes(16),
  reserved01: u32,
  mirror_flags: u32,
  label: bytes(64),
  snapshots: bytes(64),
  reserved02: bytes(12),
  prune_min: i32,
  prune_max: i32,
  reserved: bytes(64),
}) {}

export class SnapshotData extends struct(128, {
  tid: bigU64,
  ts: i64,
  reserved01: bytes(16),
  label: bytes(64),
  reserved03: bytes(32),
}) {}
