/** Finds what formatting a device would destroy, and erases the old signatures (marks) on it. */
import { isZero } from "../codec/wasm.ts";
import { type BlockDevice, type Extent, ForwardingDevice } from "../device/device.ts";
import { FsError } from "../fs/errors.ts";
import { BLOCK_BYTES, HEADER_SLOTS, HEADER_SPACING } from "../hammer2/ondisk/layout.ts";
import { KiB, MiB } from "../base/size.ts";
import { readDisk } from "./disk.ts";

/** Partition tables and the marks of file systems lie this near to an end of a disk. */
const END_BYTES = 8 * MiB;
const TABLE_NOUNS = {
  mbr: "an MBR partition table",
  gpt: "a GPT partition table",
  disklabel64: "a disklabel",
  disklabel32: "a disklabel",
};

/** Where the marks of whatever fills a range may be. */
function markedRanges({ offset, length }: Extent): Extent[] {
  const end = Math.min(length, END_BYTES);
  const ranges = [{ offset, length: end }, { offset: offset + length - end, length: end }];
  for (let slot = 1; slot < HEADER_SLOTS && slot * HEADER_SPACING < length; slot++) {
    const at = slot * HEADER_SPACING;
    ranges.push({ offset: offset + at, length: Math.min(BLOCK_BYTES, length - at) });
  }
  return ranges;
}

/**
 * Completes "It holds …", or is undefined for a blank device. Bytes that bear no known mark count
 * too, since encrypted volumes look like that; `extents` says where to look for them.
 */
export function occupantOf(
  device: BlockDevice,
  extents: Iterable<Extent> = markedRanges({ offset: 0, length: device.size }),
): string | undefined {
  const { table, partitions, content } = readDisk(device, (error) => {
    throw error;
  });
  if (table) {
    const count = partitions.filter((partition) => !partition.table).length;
    return `${TABLE_NOUNS[table]} with ${count} partition${count === 1 ? "" : "s"}`;
  }
  if (content) return /^an? /.test(content.noun) ? content.noun : `data (${content.noun})`;
  const buffer = new Uint8Array(64 * KiB);
  for (const { offset, length } of extents) {
    for (let done = 0; done < length; done += buffer.length) {
      const piece = buffer.subarray(0, length - done);
      device.read(offset + done, piece);
      if (!isZero(piece)) return "data";
    }
  }
  return undefined;
}

/** The refusal to overwrite what `occupantOf` found. */
export function occupied(name: string, occupant: string, flag = "--force"): FsError {
  return new FsError("EEXIST", `${name} holds ${occupant}; use ${flag} to replace it`);
}

/**
 * A device that is about to be formatted. Its old marks go just before the first change, so a
 * format that refuses its options has destroyed nothing.
 */
export class ErasingDevice extends ForwardingDevice {
  #pending: "marks" | "all" | undefined;

  /** Erase "all" where that is cheap: then not even a rescue can come upon the old files. */
  constructor(inner: BlockDevice, what: "marks" | "all" = "marks") {
    super(inner);
    this.#pending = what;
  }

  override write(offset: number, bytes: Uint8Array): void {
    if (this.#pending) this.#erase();
    this.inner.write(offset, bytes);
  }

  override zero(offset: number, length: number): void {
    if (this.#pending) this.#erase();
    this.inner.zero(offset, length);
  }

  #erase(): void {
    const [first] = this.extents();
    if (first) { for (const { offset, length } of this.#ranges()) this.inner.zero(offset, length); }
    this.#pending = undefined;
  }

  #ranges(): Extent[] {
    const whole = { offset: 0, length: this.size };
    if (this.#pending === "all") return [whole];
    // Making the same partitions again must not bring their file systems back.
    return [
      ...readDisk(this.inner).partitions.map(({ offset, size }) => ({ offset, length: size })),
      whole,
    ].flatMap(markedRanges);
  }
}
