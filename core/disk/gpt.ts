/** The GUID partition table: a header and its entries at each end of the disk. */
import { bytes, Page, struct, u32, u64 } from "../codec/struct.ts";
import { crc32 } from "../codec/wasm.ts";
import type { BlockDevice, Extent } from "../device/device.ts";
import { KiB } from "../base/size.ts";
import { decodeUuid, encodeUuid } from "../base/uuid.ts";
import { protectiveMbr } from "./mbr.ts";
import { hasMark, peek, SECTOR_SIZES, type Table, type TableEntry } from "./table.ts";

const SIGNATURE = "EFI PART";
const REVISION = 0x1_0000;
const USUAL_ENTRIES = 128;
const MAX_ENTRY_BYTES = 64 * KiB;
const UNUSED = "00000000-0000-0000-0000-000000000000";

export const GPT_TYPES = {
  "HAMMER": "61dc63ac-6e38-11dc-8513-01301bb8a9f5",
  "HAMMER2": "5cbb9ad1-862d-11dc-a94d-01301bb8a9f5",
  "DragonFly": "3d48ce54-1d16-11dc-8696-01301bb8a9f5",
  "DragonFly disklabel32": "9d087404-1ca5-11dc-8817-01301bb8a9f5",
  "DragonFly swap": "9d58fdbd-1ca5-11dc-8817-01301bb8a9f5",
  "DragonFly UFS": "9d94ce7c-1ca5-11dc-8817-01301bb8a9f5",
  "EFI": "c12a7328-f81f-11d2-ba4b-00a0c93ec93b",
  "BIOS boot": "21686148-6449-6e6f-744e-656564454649",
  "Linux": "0fc63daf-8483-4772-8e79-3d69d8477de4",
  "Linux swap": "0657fd6d-a4ab-43c4-84e5-0933c84b4f4f",
  "Linux LVM": "e6d6d379-f507-44c2-a23c-238f2a3df928",
  "Linux RAID": "a19d880f-05fc-4d3b-a006-743f0f84911e",
  "Microsoft data": "ebd0a0a2-b9e5-4433-87c0-68b6b72699c7",
  "FreeBSD": "516e7cb4-6ecf-11d6-8ff8-00022d09712b",
  "FreeBSD UFS": "516e7cb6-6ecf-11d6-8ff8-00022d09712b",
} as const;

class Header extends struct(92, {
  signature: bytes(8),
  revision: u32,
  headerBytes: u32,
  crc: u32,
  reserved: u32,
  self: u64,
  other: u64,
  firstUsable: u64,
  lastUsable: u64,
  uuid: bytes(16),
  entriesAt: u64,
  entryCount: u32,
  entryBytes: u32,
  entriesCrc: u32,
}) {}

class Entry extends struct(128, {
  type: bytes(16),
  uuid: bytes(16),
  first: u64,
  last: u64,
  attributes: u64,
  name: bytes(72),
}) {}

/** The name of a partition type, or else its UUID. Undefined for the UUID of all zeros. */
export function typeOfUuid(stored: Uint8Array): string | undefined {
  const uuid = decodeUuid(stored);
  if (uuid === UNUSED) return undefined;
  return Object.entries(GPT_TYPES).find(([, known]) => known === uuid)?.[0] ?? uuid;
}

/** The first copy that passes its CRCs, whichever the sector size. */
export function readGpt(device: BlockDevice): Table | undefined {
  for (const isBackup of [false, true]) {
    for (const sectorSize of SECTOR_SIZES) {
      const sector = isBackup ? Math.floor(device.size / sectorSize) - 1 : 1;
      const entries = readCopy(device, sector, sectorSize);
      if (!entries) continue;
      const warning = isBackup ? "the GPT is damaged; using its backup" : undefined;
      return { type: "gpt", sectorSize, entries, warning };
    }
  }
  return undefined;
}

function readCopy(device: BlockDevice, sector: number, size: number): TableEntry[] | undefined {
  const header = new Header(peek(device, sector * size, size));
  const { crc, headerBytes, entryCount, entryBytes } = header;
  if (!hasMark(header.signature, 0, SIGNATURE) || header.self !== sector) return undefined;
  if (headerBytes < Header.SIZE || headerBytes > size) return undefined;
  header.crc = 0;
  if (crc32(header.slice(0, headerBytes)) !== crc) return undefined;
  if (entryBytes < Entry.SIZE || entryCount * entryBytes > MAX_ENTRY_BYTES) return undefined;
  const array = peek(device, header.entriesAt * size, entryCount * entryBytes);
  if (crc32(array.bytes) !== header.entriesCrc) return undefined;
  return Array.from({ length: entryCount }, (_, slot): TableEntry[] => {
    const entry = new Entry(array, slot * entryBytes);
    const { first, last } = entry;
    const type = typeOfUuid(entry.type);
    if (!type || first === 0 || last < first) return [];
    const label = new TextDecoder("utf-16le").decode(entry.name).split("\0")[0] || undefined;
    return [{
      id: `${slot + 1}`,
      offset: first * size,
      size: (last + 1 - first) * size,
      type,
      label,
    }];
  }).flat();
}

export interface NewGpt {
  sectorSize: number;
  uuid: string;
  partition: Extent & { type: keyof typeof GPT_TYPES; uuid: string; label: string };
}

/** Writes a table of one partition, which must leave 64 KiB free at each end of the disk. */
export function writeGpt(device: BlockDevice, { sectorSize, uuid, partition }: NewGpt): void {
  const array = new Page(new Uint8Array(USUAL_ENTRIES * Entry.SIZE));
  Object.assign(new Entry(array), {
    type: encodeUuid(GPT_TYPES[partition.type]),
    uuid: encodeUuid(partition.uuid),
    first: partition.offset / sectorSize,
    last: (partition.offset + partition.length) / sectorSize - 1,
  });
  const name = partition.label.slice(0, 36).toWellFormed();
  for (let i = 0; i < name.length; i++) {
    array.view.setUint16(Entry.OFFSET.name + 2 * i, name.charCodeAt(i), true);
  }
  const last = Math.floor(device.size / sectorSize) - 1;
  const arraySectors = array.bytes.length / sectorSize;
  for (const [self, other, entriesAt] of [[last, 1, last - arraySectors], [1, last, 2]]) {
    const header = Object.assign(new Header(new Page(new Uint8Array(sectorSize))), {
      signature: new TextEncoder().encode(SIGNATURE),
      revision: REVISION,
      headerBytes: Header.SIZE,
      self,
      other,
      firstUsable: 2 + arraySectors,
      lastUsable: last - arraySectors - 1,
      uuid: encodeUuid(uuid),
      entriesAt,
      entryCount: USUAL_ENTRIES,
      entryBytes: Entry.SIZE,
      entriesCrc: crc32(array.bytes),
    });
    header.crc = crc32(header.slice(0, Header.SIZE));
    device.write(entriesAt * sectorSize, array.bytes);
    device.write(self * sectorSize, header.page.bytes);
  }
  device.write(0, protectiveMbr(last + 1));
}
