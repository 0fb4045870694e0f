/** DragonFly's disklabels, which divide a slice or a whole disk into lettered partitions. */
import { bytes, over, type Page, struct, u16, u32, u64, u8 } from "../codec/struct.ts";
import { crc32 } from "../codec/wasm.ts";
import type { BlockDevice } from "../device/device.ts";
import { MiB } from "../base/size.ts";
import { typeOfUuid } from "./gpt.ts";
import { hexByte, peek, SECTOR_SIZES, type Table, type TableEntry } from "./table.ts";

const LABEL_AT = 512;
const LABEL_BYTES = 2048;
const MAGIC_64 = 0xc446_4c59;
const MAGIC_32 = 0x8256_4557;
const LETTERS = "abcdefghijklmnop";
/** In a 32-bit label, partition c stands for the whole slice. */
const WHOLE_SLICE = 2;
/** Installers start the first slice no further in than this. */
const FIRST_SLICE_LIMIT = 2 * MiB;

const TYPES: Readonly<Record<number, string>> = {
  0: "unused",
  1: "swap",
  7: "4.2BSD",
  8: "MSDOS",
  22: "HAMMER",
  23: "HAMMER2",
};

class Label64 extends struct(200, {
  d_magic: u32,
  d_crc: u32,
  d_align: u32,
  d_npartitions: u32,
  d_stor_uuid: bytes(16),
  d_total_size: u64,
  d_bbase: u64,
  d_pbase: u64,
  d_pstop: u64,
  d_abase: u64,
  d_packname: bytes(64),
  d_reserved: bytes(64),
}) {}

class Partition64 extends struct(64, {
  p_boffset: u64,
  p_bsize: u64,
  p_fstype: u8,
  p_unused: bytes(15),
  p_type_uuid: bytes(16),
  p_stor_uuid: bytes(16),
}) {}

class Label32 extends struct(148, {
  d_magic: u32,
  drive: bytes(128),
  d_secsize: over("drive", 36, u32),
  d_magic2: u32,
  d_checksum: u16,
  d_npartitions: u16,
  d_bbsize: u32,
  d_sbsize: u32,
}) {}

class Partition32 extends struct(16, {
  p_size: u32,
  p_offset: u32,
  p_fsize: u32,
  p_fstype: u8,
  p_frag: u8,
  p_cpg: u16,
}) {}

/** Whether the first kibibyte of a device has the magic number of a disklabel. */
export function hasLabelMagic(start: Page): boolean {
  return [MAGIC_64, MAGIC_32].includes(start.view.getUint32(LABEL_AT, true));
}

/** A label that fails its checksum is still returned, with a doubt: it may be all there is. */
export function readDisklabel(slice: BlockDevice): Table | undefined {
  const page = peek(slice, LABEL_AT, LABEL_BYTES);
  if (new Label64(page).d_magic === MAGIC_64) return readLabel64(new Label64(page));
  // The older label is in the second sector, whatever size that has.
  const labels = SECTOR_SIZES.map((size) => new Label32(peek(slice, size, LABEL_BYTES)));
  const label = labels.find(({ d_magic, d_magic2 }) =>
    d_magic === MAGIC_32 && d_magic2 === d_magic
  );
  return label && SECTOR_SIZES.includes(label.d_secsize) ? readLabel32(label) : undefined;
}

/** Looks for the first slice of a disk whose table is gone, by the disklabel64 at its start. */
export function findLostSlice(disk: BlockDevice): TableEntry | undefined {
  const start = peek(disk, 0, Math.min(disk.size, FIRST_SLICE_LIMIT + LABEL_AT) + LABEL_BYTES);
  for (let at = 2 * LABEL_AT; at + LABEL_BYTES <= start.bytes.length; at += LABEL_AT) {
    const label = new Label64(start, at);
    if (label.d_magic !== MAGIC_64 || readLabel64(label).doubt) continue;
    return { id: "1", offset: at - LABEL_AT, size: label.d_total_size, type: "DragonFly" };
  }
  return undefined;
}

function readLabel64(label: Label64): Table {
  const count = Math.min(label.d_npartitions, LETTERS.length);
  const covered = label.slice(0, Label64.SIZE + count * Partition64.SIZE).slice();
  covered.fill(0, Label64.OFFSET.d_crc, Label64.OFFSET.d_align);
  const entries = Array.from({ length: count }, (_, i): TableEntry => {
    const row = new Partition64(label.page, label.at + Label64.SIZE + i * Partition64.SIZE);
    const type = TYPES[row.p_fstype] ?? typeOfUuid(row.p_type_uuid) ?? hexByte(row.p_fstype);
    return { id: LETTERS[i], offset: row.p_boffset, size: row.p_bsize, type };
  });
  return tableOf("disklabel64", 512, entries, crc32(covered) === label.d_crc);
}

function readLabel32(label: Label32): Table {
  const { d_secsize: sector, page } = label;
  const count = Math.min(label.d_npartitions, LETTERS.length);
  const rowAt = (i: number): Partition32 =>
    new Partition32(page, Label32.SIZE + i * Partition32.SIZE);
  let sum = 0;
  for (let at = 0; at < rowAt(count).at; at += 2) sum ^= page.view.getUint16(at, true);
  // Offsets count from the start of the disk or of the slice. Partition c shows which.
  const base = rowAt(WHOLE_SLICE).p_offset;
  const entries = Array.from({ length: count }, (_, i): TableEntry => {
    const { p_offset, p_size, p_fstype } = rowAt(i);
    const type = TYPES[p_fstype] ?? hexByte(p_fstype);
    return { id: LETTERS[i], offset: (p_offset - base) * sector, size: p_size * sector, type };
  });
  return tableOf("disklabel32", sector, entries.toSpliced(WHOLE_SLICE, 1), sum === 0);
}

function tableOf(
  type: Table["type"],
  sectorSize: number,
  entries: TableEntry[],
  isSound: boolean,
): Table {
  return {
    type,
    sectorSize,
    entries: entries.filter(({ offset, size }) => offset >= 0 && size > 0),
    doubt: isSound ? undefined : "is in a disklabel that fails its checksum",
  };
}
