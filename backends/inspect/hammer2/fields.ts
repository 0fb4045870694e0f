/** The fields of inodes and directory entries, as `show`, `fsck_hammer2 -v` and `printinode` list them. */
import type { RawBlock } from "../../../core/hammer2/inspect/raw_block.ts";
import { type InodeRecord, inodeRecord } from "../../../core/hammer2/inspect/records.ts";
import {
  Blockref,
  type Bmap,
  DIRECT_BYTES,
  INLINE_NAME_BYTES,
  Inode,
  nameOf,
  OP_PFSROOT,
  PfsSubtype,
  PfsType,
  SEGMENT_BYTES,
} from "../../../core/hammer2/ondisk/layout.ts";
import { decodeTerminated } from "../../../core/fs/names.ts";
import { hex, timeText } from "../text.ts";

type Field = [name: string, text: string];

const OBJECT_TYPES: Readonly<Record<number, string>> = {
  0: "UNKNOWN",
  1: "DIR",
  2: "FILE",
  4: "FIFO",
  5: "CDEV",
  6: "BDEV",
  7: "SOFTLINK",
  9: "SOCKET",
  10: "WHITEOUT",
};

/** A name field of `length` bytes. If a zero byte cuts it short, spaces in front make up for it. */
function nameText(field: Uint8Array, length: number): string {
  const bytes = field.subarray(0, length);
  const end = bytes.indexOf(0);
  return " ".repeat(length - (end < 0 ? bytes.length : end)) + decodeTerminated(bytes);
}

function objectTypeText(type: number): string {
  return OBJECT_TYPES[type] ?? "ILLEGAL";
}

const PFS_FIELDS = /^pfs_/;

/** The texts that every listing agrees on. Other fields are plain decimal. */
function commonTexts(inode: InodeRecord): Record<string, unknown> {
  return {
    ...inode,
    pfs_subtype: `${inode.pfs_subtype} (${nameOf(PfsSubtype, inode.pfs_subtype) ?? "ILLEGAL"})`,
    pfs_type: `${inode.pfs_type} (${nameOf(PfsType, inode.pfs_type) ?? "ILLEGAL"})`,
    ctime: timeText(inode.ctime),
    mtime: timeText(inode.mtime),
    atime: timeText(inode.atime),
    btime: timeText(inode.btime),
  };
}

function toFields(texts: Record<string, unknown>): Field[] {
  return Object.entries(texts).map(([name, text]) => [name, `${text}`]);
}

/** Every field of a HAMMER2 inode, written as `hammer2 printinode` writes it. */
export function inodeFieldTexts(inode: InodeRecord): [name: string, text: string][] {
  const texts = commonTexts(inode);
  const inHex = [
    "uflags",
    "op_flags",
    "cap_flags",
    "inum",
    "iparent",
    "name_key",
    "pfs_inum",
    "data_quota",
    "inode_quota",
    "pfs_lsnap_tid",
    "decrypt_check",
  ] as const;
  for (const name of inHex) texts[name] = `0x${hex(inode[name], 1)}`;
  texts.type = `${inode.type} (${objectTypeText(inode.type)})`;
  texts.mode = `0${inode.mode.toString(8)}`;
  return toFields(texts);
}

export function inodeBlockName({ page }: RawBlock): string {
  const { nameBytes } = new Inode(page);
  return nameText(nameBytes, nameBytes.length);
}

/** The fields that mean something in this inode, with the counts from its blockref. */
export function inodeBlockFields(block: RawBlock): Field[] {
  const stored = new Inode(block.page);
  const inode = inodeRecord(stored);
  const { data_quota, inode_quota, decrypt_check: _, ...texts } = commonTexts(inode);
  const digits = {
    uflags: 8,
    op_flags: 2,
    cap_flags: 4,
    inum: 16,
    iparent: 16,
    name_key: 16,
    pfs_inum: 16,
    pfs_lsnap_tid: 16,
  };
  for (const name of Object.keys(digits) as (keyof typeof digits)[]) {
    texts[name] = `0x${hex(inode[name], digits[name])}`;
  }
  const isRoot = (inode.op_flags & OP_PFSROOT) !== 0 || inode.pfs_type === PfsType.SUPROOT;
  const isDevice = inode.rmajor !== 0 || inode.rminor !== 0;
  return toFields({
    filename: `"${inodeBlockName(block)}"`,
    ...texts,
    rmajor: inode.rmajor | 0,
    rminor: inode.rminor | 0,
    type: objectTypeText(inode.type),
    mode: inode.mode.toString(8).padEnd(7),
    size: `${inode.size} ${stored.isDirect && inode.size <= DIRECT_BYTES ? "(embedded data)" : ""}`,
    data_quota,
    data_count: block.ref.exact(Blockref.OFFSET.data_count),
    inode_quota,
    inode_count: block.ref.exact(Blockref.OFFSET.inode_count),
  }).filter(([name]) =>
    PFS_FIELDS.test(name) ? isRoot : isDevice || (name !== "rmajor" && name !== "rminor")
  );
}

export function direntName({ ref, page }: RawBlock): string {
  return nameText(ref.namlen <= INLINE_NAME_BYTES ? ref.check : page.bytes, ref.namlen);
}

export function direntFields(block: RawBlock): Field[] {
  const { ref } = block;
  return toFields({
    filename: `"${direntName(block)}"`,
    inum: `0x${hex(ref.exact(Blockref.OFFSET.inum))}`,
    namlen: ref.namlen,
    type: objectTypeText(ref.objectType),
  });
}

/** One segment of a freemap leaf. The tools differ only in how they put its `usage`. */
export function segmentLine(leaf: RawBlock, index: number, segment: Bmap, usage: string): string {
  const offset = leaf.ref.exact(Blockref.OFFSET.key) + BigInt(index * SEGMENT_BYTES);
  const bitmap = segment.bitmapq;
  const view = new DataView(bitmap.buffer, bitmap.byteOffset, bitmap.length);
  const words = Array.from({ length: 8 }, (_, i) => hex(view.getBigUint64(8 * i, true)));
  const place = `${hex(BigInt.asUintN(64, offset))} ${`${index}`.padStart(4, "0")}`;
  return `${place}.${hex(segment.class, 4)} ${usage} ${words.join(" ")}`;
}
