/** What `show` prints of a record's data. */
import type { Page } from "../../../core/codec/struct.ts";
import {
  BUFFER_BYTES,
  type Element,
  EntryData,
  InodeData,
  PfsData,
  RecordType,
  SnapshotData,
  SYMLINK_KEY,
} from "../../../core/hammer/ondisk/layout.ts";
import { decodeTerminated, encodeName } from "../../../core/fs/names.ts";
import { decodeUuid } from "../../../core/base/uuid.ts";
import { hex } from "../text.ts";
import { form, type Printer } from "./printer.ts";

const MARGIN = " ".repeat(17);
const DUMP_MARGIN = "\t\t  ";
const DUMP_COLUMNS = 16;
const ENTRY = form(`${MARGIN}dir-entry objid={obj_id} lo={localization:4}`, EntryData.OFFSET);
const [INODE_START, INODE_END, TIMES] = [
  `${MARGIN}inode size=`,
  " uflags={uflags:4} caps={cap_flags:1} pobjid={parent_obj_id} ot={obj_type:1}\n",
  `${MARGIN}      ctime={ctime} mtime={mtime} atime={atime}`,
].map((text) => form(text, InodeData.OFFSET));

export interface RecordStyle {
  verbosity: number;
  /** Whether to print the names in directories. */
  names: boolean;
}

export function printRecord(
  out: Printer,
  element: Element,
  data: Page,
  indent: string,
  { verbosity, names }: RecordStyle,
): void {
  const { bytes } = data;
  const length = element.data_len;
  switch (element.rec_type) {
    case RecordType.INODE:
      return printInode(out, new InodeData(data), indent);
    case RecordType.DIRENTRY: {
      out.text("\n").text(indent).fill(ENTRY, new EntryData(data));
      if (names) printName(out, bytes, EntryData.SIZE, length);
      return;
    }
    case RecordType.FIX:
      if (element.key !== BigInt(SYMLINK_KEY)) return;
      return printName(newLine(out, indent).text("fix-symlink"), bytes, 0, length);
    case RecordType.PFS:
      return printPfs(newLine(out, indent), new PfsData(data));
    case RecordType.SNAPSHOT: {
      const { tid, label } = new SnapshotData(data);
      return quoted(newLine(out, indent).text(`snapshot tid=${hex(tid)} label=`), label);
    }
    case RecordType.CONFIG:
      if (verbosity > 2) printConfig(out, bytes.subarray(0, length), indent);
      return;
    case RecordType.DATA:
    case RecordType.EXT:
    case RecordType.DB:
      if (verbosity > (element.rec_type === RecordType.DATA ? 3 : 2)) {
        printBytes(out, bytes, length);
      }
      return;
    default:
      newLine(out, indent).text("unknown");
  }
}

function newLine(out: Printer, indent: string): Printer {
  return out.text("\n").text(indent).text(MARGIN);
}

function quoted(out: Printer, text: Uint8Array): void {
  out.text('"').name(text, 0, text.length).text('"');
}

/** If a zero byte cuts the name short, spaces in front make up for it. */
function printName(out: Printer, bytes: Uint8Array, start: number, end: number): void {
  let stop = start;
  while (stop < end && bytes[stop] !== 0) stop++;
  out.text(' name="');
  for (let i = stop; i < end; i++) out.text(" ");
  out.name(bytes, start, stop).text('"');
}

function printInode(out: Printer, inode: InodeData, indent: string): void {
  const at = InodeData.OFFSET;
  const { size, nlinks, mode } = inode;
  out.text("\n").text(indent).fill(INODE_START);
  if (Number.isSafeInteger(size) && Number.isSafeInteger(nlinks)) {
    out.decimal(size).text(" nlinks=").decimal(nlinks);
  } else {
    const [bytes, links] = [at.size, at.nlinks].map((field) =>
      BigInt.asIntN(64, inode.exact(field))
    );
    out.text(`${bytes} nlinks=${links}`);
  }
  out.text(mode >> 15 ? " mode=1" : " mode=");
  for (let shift = 12; shift >= 0; shift -= 3) out.byte(0x30 + (mode >> shift & 7));
  out.fill(INODE_END, inode).text(indent).fill(TIMES, inode);
  // As on DragonFly, a target that fills its field runs on into the times.
  if (inode.page.bytes[at.symlink] === 0) return;
  quoted(out.text(" symlink="), inode.slice(at.symlink, InodeData.SIZE - at.symlink));
}

function printPfs(out: Printer, pfs: PfsData): void {
  out.text(`pfs sync_beg_tid=${hex(pfs.sync_beg_tid)} sync_end_tid=${hex(pfs.sync_end_tid)}`);
  newLine(out, "").text(`    shared_uuid=${decodeUuid(pfs.shared_uuid)}`);
  newLine(out, "").text(`    unique_uuid=${decodeUuid(pfs.unique_uuid)}`);
  quoted(newLine(out, "").text(`    mirror_flags=${hex(pfs.mirror_flags, 8)} label=`), pfs.label);
  if (pfs.snapshots[0] !== 0) quoted(out.text(" snapshots="), pfs.snapshots);
}

function printConfig(out: Printer, text: Uint8Array, indent: string): void {
  const margin = " ".repeat(12);
  newLine(out, indent).text('config text="');
  for (const line of decodeTerminated(text).split(/[\r\n]/).filter(Boolean).map(encodeName)) {
    newLine(out, indent).text(margin).name(line, 0, line.length);
  }
  newLine(out, indent).text(margin).text('"');
}

/** At most one buffer's worth, in hexadecimal and as text. */
function printBytes(out: Printer, bytes: Uint8Array, length: number): void {
  const end = Math.min(length, BUFFER_BYTES);
  out.text("\n");
  for (let row = 0; row < end; row += DUMP_COLUMNS) {
    out.text(`${DUMP_MARGIN}${hex(row, 4)}  `);
    for (let at = row; at < row + DUMP_COLUMNS; at++) {
      out.text(at < end ? ` ${hex(bytes[at], 2)}` : "   ");
    }
    out.text("  |");
    for (let at = row; at < row + DUMP_COLUMNS; at++) {
      out.byte(at >= end ? 0x20 : bytes[at] >= 0x20 && bytes[at] < 0x7f ? bytes[at] : 0x2e);
    }
    out.text("|\n");
  }
  if (length > end) out.text(`${DUMP_MARGIN}....\n`);
}
