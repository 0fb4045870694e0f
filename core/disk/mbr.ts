/** The master boot record, with the chain of logical partitions in an extended one. */
import { bytes, Page, struct, u32, u8 } from "../codec/struct.ts";
import type { BlockDevice } from "../device/device.ts";
import { hasMark, hexByte, peek, type Table, type TableEntry } from "./table.ts";

const RECORD_BYTES = 512;
const ENTRIES_AT = 446;
const SIGNATURE_AT = 510;
const PROTECTIVE = 0xee;
const EXTENDED = [0x05, 0x0f, 0x85];
const MAX_LOGICAL_PARTITIONS = 256;

const TYPES: Readonly<Record<number, string>> = {
  0x06: "FAT",
  0x07: "NTFS or exFAT",
  0x0b: "FAT",
  0x0c: "FAT",
  0x0e: "FAT",
  0x6c: "DragonFly",
  0x82: "Linux swap",
  0x83: "Linux",
  0x8e: "Linux LVM",
  0xa5: "BSD",
  0xef: "EFI",
  0xfd: "Linux RAID",
};

class Entry extends struct(16, {
  status: u8,
  firstChs: bytes(3),
  type: u8,
  lastChs: bytes(3),
  first: u32,
  sectors: u32,
}) {}

export function hasBootSignature(sector: Uint8Array): boolean {
  return hasMark(sector, SIGNATURE_AT, "\x55\xaa");
}

/** All four entries, or none if the sector is no boot record. */
function entriesOf(record: Page): Entry[] {
  const entries = [0, 1, 2, 3].map((slot) => new Entry(record, ENTRIES_AT + slot * Entry.SIZE));
  const isRecord = hasBootSignature(record.bytes) && entries.every(({ status }) => !(status & 127));
  return isRecord ? entries : [];
}

/** A BSD boot block has a dummy entry that starts at 0. */
function isUsed({ type, first, sectors }: Entry): boolean {
  return type !== 0 && first > 0 && sectors > 0;
}

/** Whether the boot record says that a GPT describes the disk. */
export function protectsGpt(device: BlockDevice): boolean {
  return entriesOf(peek(device, 0, RECORD_BYTES)).some(({ type }) => type === PROTECTIVE);
}

/** An MBR does not record its sector size, so this reads it as if that were `sectorSize`. */
export function readMbr(device: BlockDevice, sectorSize: number): Table | undefined {
  const table: Table = { type: "mbr", sectorSize, entries: [] };
  const primaries = entriesOf(peek(device, 0, RECORD_BYTES));
  const add = (id: number, base: number, { type, first, sectors }: Entry): void => {
    const entry: TableEntry = {
      id: `${id}`,
      offset: (base + first) * sectorSize,
      size: sectors * sectorSize,
      type: TYPES[type] ?? hexByte(type),
    };
    table.entries.push(entry);
  };
  const isLink = (entry: Entry): boolean => isUsed(entry) && EXTENDED.includes(entry.type);
  const isData = (entry: Entry): boolean =>
    isUsed(entry) && !isLink(entry) && entry.type !== PROTECTIVE;
  primaries.forEach((entry, slot) => isData(entry) && add(slot + 1, 0, entry));

  const extended = primaries.find(isLink);
  const seen = new Set<number>();
  for (let id = 5, at = extended?.first; at !== undefined;) {
    if (seen.has(at) || seen.size === MAX_LOGICAL_PARTITIONS) {
      table.warning = `the chain of logical partitions ${seen.has(at) ? "loops" : "is too long"}`;
      break;
    }
    seen.add(at);
    const entries = entriesOf(peek(device, at * sectorSize, RECORD_BYTES));
    if (entries.length === 0) table.warning = "the chain of logical partitions is broken";
    const [data, link] = [entries.find(isData), entries.find(isLink)];
    if (data) add(id++, at, data);
    at = link && extended && extended.first + link.first;
  }
  return table.entries.length > 0 || extended ? table : undefined;
}

/** The boot record that keeps tools which know no GPT off a disk of so many sectors. */
export function protectiveMbr(sectors: number): Uint8Array {
  const record = new Page(new Uint8Array(RECORD_BYTES));
  Object.assign(new Entry(record, ENTRIES_AT), {
    firstChs: Uint8Array.of(0, 2, 0),
    type: PROTECTIVE,
    lastChs: Uint8Array.of(0xff, 0xff, 0xff),
    first: 1,
    sectors: Math.min(sectors - 1, 0xffff_ffff),
  });
  record.bytes.set([0x55, 0xaa], SIGNATURE_AT);
  return record.bytes;
}
