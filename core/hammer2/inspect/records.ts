/** On-disk structures as plain objects, under DragonFly's field names, with 64-bit values exact. */
import type { Struct } from "../../codec/struct.ts";
import { decodeTerminated } from "../../fs/names.ts";
import { decodeUuid } from "../../base/uuid.ts";
import { Blockref, Inode, VolumeHeader } from "../ondisk/layout.ts";

type Kind = "number" | "bigint" | "uuid";
type Value<K> = K extends "number" ? number : K extends "bigint" ? bigint : string;
type Decoded<Kinds> = { [Field in keyof Kinds]: Value<Kinds[Field]> };

function decode<Field extends string, Kinds extends Partial<Record<Field, Kind>>>(
  source: Struct & Record<NoInfer<Field>, unknown>,
  offsets: Readonly<Record<Field, number>>,
  kinds: Kinds,
): Decoded<Kinds> {
  const record: Record<string, unknown> = {};
  for (const field of Object.keys(kinds) as Field[]) {
    if (kinds[field] === "bigint") record[field] = source.exact(offsets[field]);
    else if (kinds[field] === "uuid") record[field] = decodeUuid(source[field] as Uint8Array);
    else record[field] = source[field];
  }
  return record as Decoded<Kinds>;
}

const BLOCKREF = {
  type: "number",
  methods: "number",
  keybits: "number",
  flags: "number",
  leaf_count: "number",
  key: "bigint",
  mirror_tid: "bigint",
  modify_tid: "bigint",
  data_off: "bigint",
} as const;

const INODE = {
  version: "number",
  pfs_subtype: "number",
  uflags: "number",
  rmajor: "number",
  rminor: "number",
  ctime: "bigint",
  mtime: "bigint",
  atime: "bigint",
  btime: "bigint",
  uid: "uuid",
  gid: "uuid",
  type: "number",
  op_flags: "number",
  cap_flags: "number",
  mode: "number",
  inum: "bigint",
  size: "bigint",
  nlinks: "bigint",
  iparent: "bigint",
  name_key: "bigint",
  name_len: "number",
  ncopies: "number",
  comp_algo: "number",
  target_type: "number",
  check_algo: "number",
  pfs_nmasters: "number",
  pfs_type: "number",
  pfs_inum: "bigint",
  pfs_clid: "uuid",
  pfs_fsid: "uuid",
  data_quota: "bigint",
  inode_quota: "bigint",
  pfs_lsnap_tid: "bigint",
  decrypt_check: "bigint",
} as const;

const HEADER = {
  magic: "bigint",
  boot_beg: "bigint",
  boot_end: "bigint",
  aux_beg: "bigint",
  aux_end: "bigint",
  volu_size: "bigint",
  version: "number",
  flags: "number",
  copyid: "number",
  freemap_version: "number",
  peer_type: "number",
  volu_id: "number",
  nvolumes: "number",
  fsid: "uuid",
  fstype: "uuid",
  allocator_size: "bigint",
  allocator_free: "bigint",
  allocator_beg: "bigint",
  mirror_tid: "bigint",
  reserved0080: "bigint",
  reserved0088: "bigint",
  freemap_tid: "bigint",
  bulkfree_tid: "bigint",
  total_size: "bigint",
} as const;

/** A HAMMER2 blockref, the pointer to a block, under DragonFly's field names. */
export type BlockrefRecord =
  & Record<"type" | "methods" | "keybits" | "flags" | "leaf_count", number>
  & Record<"key" | "mirror_tid" | "modify_tid" | "data_off", bigint>;

/** A HAMMER2 inode under DragonFly's field names. Times are in microseconds, and UUIDs are text. */
export type InodeRecord =
  & Record<
    | "version"
    | "pfs_subtype"
    | "uflags"
    | "rmajor"
    | "rminor"
    | "type"
    | "op_flags"
    | "cap_flags"
    | "mode"
    | "name_len"
    | "ncopies"
    | "comp_algo"
    | "target_type"
    | "check_algo"
    | "pfs_nmasters"
    | "pfs_type",
    number
  >
  & Record<
    | "ctime"
    | "mtime"
    | "atime"
    | "btime"
    | "inum"
    | "size"
    | "nlinks"
    | "iparent"
    | "name_key"
    | "pfs_inum"
    | "data_quota"
    | "inode_quota"
    | "pfs_lsnap_tid"
    | "decrypt_check",
    bigint
  >
  & Record<"uid" | "gid" | "pfs_clid" | "pfs_fsid", string>;

/** A volume header under DragonFly's field names. */
export type HeaderRecord = Decoded<typeof HEADER>;

export function blockrefRecord(ref: Blockref): BlockrefRecord {
  return decode(ref, Blockref.OFFSET, BLOCKREF);
}

export function inodeRecord(inode: Inode): InodeRecord {
  return decode(inode, Inode.OFFSET, INODE);
}

export function headerRecord(header: VolumeHeader): HeaderRecord {
  return decode(header, VolumeHeader.OFFSET, HEADER);
}

export function inodeName(inode: Inode): string {
  return decodeTerminated(inode.filename);
}
