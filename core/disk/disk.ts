/**
 * Reads a whole disk: its table, the disklabels in its slices, and what each partition holds. Old
 * signatures survive reformatting, so where there are several, `layoutOf` decides which to trust.
 */
import { type BlockDevice, ForwardingDevice } from "../device/device.ts";
import { DeviceError } from "../fs/errors.ts";
import { WatchedDevice } from "../device/watched_device.ts";
import { type Content, contentAtStart, contentOf, isOurs } from "./content.ts";
import { findLostSlice, readDisklabel } from "./disklabel.ts";
import { readGpt } from "./gpt.ts";
import { protectsGpt, readMbr } from "./mbr.ts";
import { PartitionDevice } from "./partition_device.ts";
import { SECTOR_SIZES, type Table, type TableEntry, type TableType } from "./table.ts";

/** One partition of a disk. */
export interface Partition {
  /** The number that sfdisk gives it, a disklabel's letter, or both: "2", "d", "1d". */
  id: string;
  /** Where it starts on the disk, in bytes. */
  offset: number;
  /** Its size in bytes, cut to what the disk has. */
  size: number;
  /** What the table calls it: a name such as "HAMMER2" or "EFI", or else the code or UUID. */
  type: string;
  /** Its name in a GPT. */
  label?: string;
  /** The disklabel that divides it. Those partitions follow it in the list. */
  table?: TableType;
  /** What it holds, if that is recognized. */
  content?: Content;
  /** Why it may be read but not written, such as "overlaps another". */
  problem?: string;
}

/** A disk's partition table and contents, as `readDisk` finds them. */
export interface Disk {
  /** The size of the whole disk, in bytes. */
  size: number;
  /** Absent if the device is not partitioned. */
  table?: TableType;
  /** The size of the sectors that the table counts in. */
  sectorSize?: number;
  /** Every partition, those within disklabels included. */
  partitions: Partition[];
  /** What a device without a table holds. */
  content?: Content;
  /** Damage that was met, in a line each. */
  warnings: string[];
}

type Layout = Omit<Disk, "size">;

/**
 * Reads a disk's partitions, and never writes. An unreadable sector gives a warning and a call of
 * `onError`.
 */
export function readDisk(device: BlockDevice, onError?: (error: DeviceError) => void): Disk {
  const failures = new Set<string>();
  const disk = new TolerantDevice(new WatchedDevice(device), (error) => {
    onError?.(error);
    failures.add(error.reason);
  });
  const layout = layoutOf(disk, device.sectorSize);
  const warnings = layout.warnings.map((warning) => `${device.name}: ${warning}`);
  return { size: device.size, ...layout, warnings: [...failures, ...warnings] };
}

function layoutOf(disk: BlockDevice, sectorSize: number | undefined): Layout {
  const atStart = contentAtStart(disk);
  // Partitioning tools leave most of the first sector alone, and a FAT looks much like an MBR.
  const outranksStart = (layout: Layout | undefined): layout is Layout =>
    !!layout && (!atStart || countFound(layout) > 0);

  const isGpt = protectsGpt(disk);
  const gpt = readGpt(disk);
  if (isGpt && gpt) return expand(disk, gpt);
  const mbr = likeliestMbr(disk, sectorSize);
  if (outranksStart(mbr)) return mbr;
  const label = readDisklabel(disk);
  if (label && !(label.doubt && atStart)) return expand(disk, label);

  const content = contentOf(disk);
  const whole: Layout = { partitions: [], content, warnings: [] };
  if (atStart) return whole;
  const slice = gpt ? undefined : findLostSlice(disk);
  const remains: Table | undefined = slice
    ? { type: "mbr", sectorSize: 512, entries: [slice], doubt: "is in no table" }
    : gpt && { ...gpt, doubt: "is in a GPT that the first sector does not announce" };
  const found = remains && expand(disk, remains);
  if (found && (!content || found.partitions.some(({ content }) => isOurs(content)))) return found;
  if (isGpt) whole.warnings.push("both copies of the GPT are damaged");
  return whole;
}

function countFound({ partitions }: Layout): number {
  return partitions.filter(({ content, table }) => content || table).length;
}

/** An image has no sector size, and a USB enclosure may report another than the disk was given. */
function likeliestMbr(disk: BlockDevice, reported: number | undefined): Layout | undefined {
  const tables = SECTOR_SIZES.map((size) => readMbr(disk, size));
  if (!tables[0] || !tables[1]) return undefined;
  const [small, large] = [expand(disk, tables[0]), expand(disk, tables[1])];
  const end = Math.max(0, ...tables[1].entries.map(({ offset, size }) => offset + size));
  const prefersLarge = reported ? reported > 512 : end <= disk.size && end > 0.9 * disk.size;
  const lead = countFound(large) - countFound(small);
  return lead > 0 || (lead === 0 && prefersLarge) ? large : small;
}

function expand(disk: BlockDevice, table: Table): Layout {
  const whole = { id: "", offset: 0, size: disk.size, type: "" };
  const partitions = partitionsOf(disk, whole, table);
  const warnings = table.warning ? [table.warning] : [];
  return { table: table.type, sectorSize: table.sectorSize, partitions, warnings };
}

function partitionsOf(disk: BlockDevice, parent: Partition, table: Table): Partition[] {
  return table.entries.flatMap((entry) => {
    const start = Math.min(entry.offset, parent.size);
    const size = Math.min(entry.size, parent.size - start);
    const partition: Partition = {
      ...entry,
      id: parent.id + entry.id,
      offset: parent.offset + start,
      size,
      problem: table.doubt ?? problemOf(entry, size, table) ?? parent.problem,
    };
    const device = new PartitionDevice(disk, { offset: partition.offset, length: size });
    const label = table.type.startsWith("disklabel") ? undefined : readDisklabel(device);
    if (!label || (label.doubt && contentAtStart(device))) {
      return [{ ...partition, content: contentOf(device) }];
    }
    return [{ ...partition, table: label.type }, ...partitionsOf(disk, partition, label)];
  });
}

function problemOf(entry: TableEntry, size: number, { type, entries }: Table): string | undefined {
  if (size < entry.size) return "runs past the end of what holds it";
  if (entry.offset === 0 && type === "disklabel64") return "covers its own disklabel";
  const overlaps = entries.some((other) =>
    other !== entry && other.offset < entry.offset + size &&
    entry.offset < other.offset + other.size
  );
  return overlaps ? "overlaps another" : undefined;
}

/** Reads zeros in place of the sectors that fail. */
class TolerantDevice extends ForwardingDevice {
  readonly #onError: (error: DeviceError) => void;
  /** A failing disk takes seconds over each attempt, so none is repeated. */
  readonly #bad = new Set<number>();

  constructor(inner: BlockDevice, onError: (error: DeviceError) => void) {
    super(inner);
    this.#onError = onError;
  }

  override read(offset: number, into: Uint8Array): void {
    const end = offset + into.length;
    const isSuspect = [...this.#bad].some((at) => at >= offset && at < end);
    if (!isSuspect && this.#attempt(offset, into)) return;
    for (let at = offset, failed = 0; at < end; at += 512) {
      const sector = into.subarray(at - offset, at - offset + 512);
      if (failed < 16 && !this.#bad.has(at) && this.#attempt(at, sector)) continue;
      if (failed++ < 16) this.#bad.add(at);
      sector.fill(0);
    }
  }

  #attempt(offset: number, into: Uint8Array): boolean {
    try {
      this.inner.read(offset, into);
      return true;
    } catch (error) {
      if (!(error instanceof DeviceError)) throw error;
      this.#onError(error);
      return false;
    }
  }
}
