/**
 * The two records that hammerfs keeps in the first reserved segment, in blocks that HAMMER2 leaves
 * unused and DragonFly never reads. docs/format_hammer2.md gives their layout.
 *
 * A header is 64 KiB and is overwritten in place, and a volume of up to 2 GiB has only one. So
 * before each header write, the sectors that will change are journalled, old and new. A header
 * whose sectors are each one or the other was torn by a power cut, and can be finished.
 */
import { bytes, equalBytes, Page, struct, u32 } from "../../codec/struct.ts";
import type { BlockDevice } from "../../device/device.ts";
import { encodeName } from "../../fs/names.ts";
import { BLOCK_BYTES } from "./layout.ts";

const SECTOR_BYTES = 512;
const SECTORS = BLOCK_BYTES / SECTOR_BYTES;
const EMERGENCY_OFFSET = 60 * BLOCK_BYTES;
const JOURNAL_OFFSET = 61 * BLOCK_BYTES;
const EMERGENCY_MAGIC = encodeName("hammerfs emerg 1");
const JOURNAL_MAGIC = encodeName("hammerfs jrnl 1\0");

class Journal extends struct(SECTOR_BYTES, {
  magic: bytes(16),
  slot: u32,
  count: u32,
  /** Which sectors follow, each as its old bytes and then its new ones. */
  sectors: bytes(SECTORS),
  unused: bytes(360),
}) {}

function sector(block: Uint8Array, index: number): Uint8Array {
  return block.subarray(index * SECTOR_BYTES, (index + 1) * SECTOR_BYTES);
}

/** Must be durable before the header write starts. */
export function journalHeader(
  device: BlockDevice,
  slot: number,
  before: Uint8Array,
  after: Uint8Array,
): void {
  const changed = Array.from({ length: SECTORS }, (_, index) => index)
    .filter((index) => !equalBytes(sector(before, index), sector(after, index)));
  const record = new Uint8Array((1 + 2 * changed.length) * SECTOR_BYTES);
  const journal = new Journal(new Page(record));
  journal.magic = JOURNAL_MAGIC;
  journal.slot = slot;
  journal.count = changed.length;
  journal.sectors = Uint8Array.from(changed);
  changed.forEach((index, i) => {
    sector(record, 1 + 2 * i).set(sector(before, index));
    sector(record, 2 + 2 * i).set(sector(after, index));
  });
  device.write(JOURNAL_OFFSET, record);
}

/** Completes the journalled write in `header`, if that is what it holds part of. */
export function finishTornHeader(device: BlockDevice, slot: number, header: Uint8Array): boolean {
  const record = new Uint8Array((1 + 2 * SECTORS) * SECTOR_BYTES);
  if (device.size < JOURNAL_OFFSET + record.length) return false;
  device.read(JOURNAL_OFFSET, record);
  const journal = new Journal(new Page(record));
  if (!equalBytes(journal.magic, JOURNAL_MAGIC) || journal.slot !== slot) return false;
  return journal.sectors.subarray(0, journal.count).every((index, i) => {
    const found = sector(header, index);
    const after = sector(record, 2 + 2 * i);
    if (equalBytes(found, sector(record, 1 + 2 * i))) found.set(after);
    return equalBytes(found, after);
  });
}

export function readEmergencyMode(device: BlockDevice): boolean {
  const mark = new Uint8Array(EMERGENCY_MAGIC.length);
  device.read(EMERGENCY_OFFSET, mark);
  return equalBytes(mark, EMERGENCY_MAGIC);
}

export function writeEmergencyMode(device: BlockDevice, enabled: boolean): void {
  device.write(
    EMERGENCY_OFFSET,
    enabled ? EMERGENCY_MAGIC : new Uint8Array(EMERGENCY_MAGIC.length),
  );
}
