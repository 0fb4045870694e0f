/** HAMMER2's on-disk structures and constants. Fields keep DragonFly's names. */
import { bytes, i64, over, type Page, struct, u16, u32, u64, u8 } from "../../codec/struct.ts";
import type { FileType } from "../../fs/filesystem.ts";
import { GiB, KiB, MiB } from "../../base/size.ts";

export const TWO_32 = 2 ** 32;

/** Blocks are powers of two from 1 KiB to 64 KiB. File data is keyed in steps of the largest. */
export const MIN_RADIX = 10;
export const MAX_RADIX = 16;
export const MIN_BLOCK_BYTES = KiB;
export const BLOCK_BYTES = 64 * KiB;

/** The freemap has two bits a chunk, one record a segment, and one leaf a gibibyte. */
export const CHUNK_RADIX = 14;
export const CHUNK_BYTES = 16 * KiB;
export const SEGMENT_BYTES = 4 * MiB;
export const CHUNKS_PER_SEGMENT = 256;
export const SEGMENTS_PER_LEAF = 256;
export const LEAF_RADIX = 30;
export const LEAF_SPAN = GiB;
export const FREEMAP_BLOCK_RADIX = 15;

export const VOLUME_ALIGN = 8 * MiB;
export const MAX_VOLUMES = 64;
export const HEADER_SLOTS = 4;
export const HEADER_SPACING = 2 * GiB;
export const MAGIC = 0x48414d32_05172011n;
export const SWAPPED_MAGIC = 0x11201705_324d4148n;
export const FSTYPE_UUID = "5cbb9ad1-862d-11dc-a94d-01301bb8a9f5";
export const NEWEST_VERSION = 2;

export const BLOCKSET_SLOTS = 4;
export const DIRECT_BYTES = 512;
export const INLINE_NAME_BYTES = 64;
export const MAX_LEAF_COUNT = 0xffff;
export const ROOT_INUM = 1;
export const FIRST_INUM = 1024;
/** A directory entry's key is its name's hash plus a number of this many bits. */
export const COLLISION_BITS = 15;
/** No honest tree is deeper: a level that narrows the key range takes at least one bit. */
export const MAX_TREE_DEPTH = 72;

export const BlockType = {
  empty: 0,
  inode: 1,
  indirect: 2,
  data: 3,
  dirent: 4,
  freemap_node: 5,
  freemap_leaf: 6,
  invalid: 7,
  freemap: 254,
  volume: 255,
} as const;

export const Check = {
  none: 0,
  disabled: 1,
  crc32: 2,
  xxhash64: 3,
  sha192: 4,
  freemap: 5,
} as const;
export const Compression = { none: 0, autozero: 1, lz4: 2, zlib: 3 } as const;

export const BREF_PFSROOT = 0x01;
export const OP_DIRECTDATA = 0x01;
export const OP_PFSROOT = 0x02;

export const OBJECT_TYPE: Readonly<Record<FileType, number>> = {
  directory: 1,
  file: 2,
  fifo: 4,
  character: 5,
  block: 6,
  symlink: 7,
  socket: 9,
  whiteout: 10,
};

export const FILE_TYPES: readonly (FileType | undefined)[] = Array.from(
  { length: 11 },
  (_, code) => nameOf(OBJECT_TYPE, code),
);

export const PfsType = {
  NONE: 0,
  CACHE: 1,
  SLAVE: 3,
  SOFT_SLAVE: 4,
  SOFT_MASTER: 5,
  MASTER: 6,
  SUPROOT: 8,
  DUMMY: 9,
} as const;
export const PfsSubtype = { NONE: 0, SNAPSHOT: 1, AUTOSNAP: 2 } as const;

/** The name that one of the tables above gives to `code`. */
export function nameOf<Name extends string>(
  table: Readonly<Record<Name, number>>,
  code: number,
): Name | undefined {
  return (Object.keys(table) as Name[]).find((name) => table[name] === code);
}

/** The radix of the smallest block that holds `length` bytes. */
export function radixFor(length: number): number {
  return length <= MIN_BLOCK_BYTES ? MIN_RADIX : 32 - Math.clz32(length - 1);
}

export class Blockref extends struct(128, {
  type: u8,
  methods: u8,
  copyid: u8,
  keybits: u8,
  vradix: u8,
  flags: u8,
  leaf_count: u16,
  key: u64,
  // A hashed key needs all 64 bits, so the tree works on halves.
  keyLow: over("key", 0, u32),
  keyHigh: over("key", 4, u32),
  mirror_tid: u64,
  modify_tid: u64,
  data_off: u64,
  radixByte: over("data_off", 0, u8),
  update_tid: u64,
  embed: bytes(16),
  data_count: over("embed", 0, u64),
  inode_count: over("embed", 8, u64),
  inum: over("embed", 0, u64),
  namlen: over("embed", 8, u16),
  objectType: over("embed", 10, u8),
  check: bytes(64),
  checkLow: over("check", 0, u32),
  checkHigh: over("check", 4, u32),
  bigmask: over("check", 4, u32),
  avail: over("check", 8, u64),
}) {
  /** Log2 of the block's size; 0 where there is no block. */
  get radix(): number {
    return this.radixByte & 0x3f;
  }

  get blockBytes(): number {
    const { radix } = this;
    return radix === 0 ? 0 : radix <= MAX_RADIX ? 1 << radix : 2 ** radix;
  }

  get offset(): number {
    return this.data_off - this.radix;
  }

  get checkMethod(): number {
    return this.methods >> 4;
  }

  get compression(): number {
    return this.methods & 0x0f;
  }

  /** Whether the key lies in the aligned range of 2^bits keys around this blockref's own. */
  sharesRange(high: number, low: number, bits: number): boolean {
    if (bits >= 32) return bits >= 64 || (high ^ this.keyHigh) >>> (bits - 32) === 0;
    return high === this.keyHigh && (low ^ this.keyLow) >>> bits === 0;
  }

  covers(high: number, low: number): boolean {
    return this.sharesRange(high, low, this.keybits);
  }

  startsAfter(high: number, low: number): boolean {
    const own = this.keyHigh;
    return own > high || (own === high && this.keyLow > low);
  }

  /** Makes this the aligned range of 2^bits keys around the given key. */
  setRange(high: number, low: number, bits: number): void {
    this.keybits = bits;
    this.keyHigh = bits >= 64 ? 0 : bits > 32 ? high & (-1 << (bits - 32)) : high;
    this.keyLow = bits >= 32 ? 0 : low & (-1 << bits);
  }
}

/** The blockrefs of an array, empty slots included. */
export function blockrefSlots(page: Page, at: number, count: number): Blockref[] {
  return Array.from({ length: count }, (_, slot) => new Blockref(page, at + slot * Blockref.SIZE));
}

export class Inode extends struct(1024, {
  version: u16,
  reserved02: u8,
  pfs_subtype: u8,
  uflags: u32,
  rmajor: u32,
  rminor: u32,
  ctime: i64,
  mtime: i64,
  atime: i64,
  btime: i64,
  // Owners are UUIDs whose last four bytes are the Unix id.
  uid: bytes(16),
  unixUid: over("uid", 12, u32),
  gid: bytes(16),
  unixGid: over("gid", 12, u32),
  type: u8,
  op_flags: u8,
  cap_flags: u16,
  mode: u32,
  inum: u64,
  size: u64,
  nlinks: u64,
  iparent: u64,
  name_key: u64,
  nameKeyLow: over("name_key", 0, u32),
  nameKeyHigh: over("name_key", 4, u32),
  name_len: u16,
  ncopies: u8,
  comp_algo: u8,
  target_type: u8,
  check_algo: u8,
  pfs_nmasters: u8,
  pfs_type: u8,
  pfs_inum: u64,
  pfs_clid: bytes(16),
  pfs_fsid: bytes(16),
  data_quota: u64,
  unusedB8: u64,
  inode_quota: u64,
  unusedC8: u64,
  pfs_lsnap_tid: u64,
  reservedD8: u64,
  decrypt_check: u64,
  reservedE8: bytes(24),
  filename: bytes(256),
  /** The file's bytes if `isDirect`, otherwise four blockrefs. */
  u: bytes(DIRECT_BYTES),
}) {
  get isDirect(): boolean {
    return (this.op_flags & OP_DIRECTDATA) !== 0;
  }

  get nameBytes(): Uint8Array {
    return this.slice(Inode.OFFSET.filename, this.name_len > 256 ? 0 : this.name_len);
  }
}

/** The freemap's record of one segment. */
export class Bmap extends struct(128, {
  linear: u32,
  class: u16,
  reserved06: bytes(22),
  avail: u32,
  reserved20: bytes(32),
  bitmapq: bytes(64),
}) {}

/** One cluster link of the volume header. */
export class Volconf extends struct(128, {
  copyid: u8,
  inprog: u8,
  chain_to: u8,
  chain_from: u8,
  flags: u16,
  error: u8,
  priority: u8,
  remote_pfs_type: u8,
  reserved09: bytes(23),
  pfs_clid: bytes(16),
  label: bytes(16),
  path: bytes(64),
}) {}

export class VolumeHeader extends struct(BLOCK_BYTES, {
  magic: u64,
  boot_beg: u64,
  boot_end: u64,
  aux_beg: u64,
  aux_end: u64,
  volu_size: u64,
  version: u32,
  flags: u32,
  copyid: u8,
  freemap_version: u8,
  peer_type: u8,
  volu_id: u8,
  nvolumes: u8,
  reserved003D: bytes(3),
  fsid: bytes(16),
  fstype: bytes(16),
  allocator_size: u64,
  allocator_free: i64,
  allocator_beg: u64,
  mirror_tid: u64,
  reserved0080: u64,
  reserved0088: u64,
  freemap_tid: u64,
  bulkfree_tid: u64,
  reserved00A0: bytes(32),
  total_size: u64,
  copyexists: bytes(32),
  reserved00E8: bytes(248),
  icrc_sects: bytes(32),
  icrcSector1: over("icrc_sects", 24, u32),
  icrcSector0: over("icrc_sects", 28, u32),
  sroot_blockset: bytes(512),
  sector2: bytes(1024),
  freemap_blockset: bytes(512),
  sector5: bytes(1024),
  volu_loff: bytes(8 * MAX_VOLUMES),
  copyinfo: bytes(256 * Volconf.SIZE),
  reserved9000: bytes(0x6ffc),
  icrc_volheader: u32,
}) {
  /** Where volume `id` starts in the file system's address space; all ones if there is none. */
  volumeOffset(id: number): bigint {
    return this.exact(VolumeHeader.OFFSET.volu_loff + 8 * id);
  }

  /** Version 1 has one volume, and leaves `total_size` zero. */
  get totalBytes(): number {
    return this.version >= 2 ? this.total_size : this.volu_size;
  }
}
