/** The copies of the volume header: which one to trust, and making the others like it. */
import { crc32c } from "../../codec/wasm.ts";
import { type BlockDevice, ForwardingDevice } from "../../device/device.ts";
import {
  HEADER_CRCS,
  type HeaderCopy,
  isUsable,
  newHeader,
  readHeader,
  readHeaderCopies,
  sealHeader,
  slotCount,
} from "../ondisk/header.ts";
import { BLOCK_BYTES, Blockref, HEADER_SPACING, MAGIC, VolumeHeader } from "../ondisk/layout.ts";
import { journalHeader } from "../ondisk/reserved.ts";

/** Shows a device with one of its header copies replaced. It is only read. */
export class Resealed extends ForwardingDevice {
  readonly slot: number;
  readonly #header: VolumeHeader;

  constructor(device: BlockDevice, slot: number, header: VolumeHeader) {
    super(device);
    this.slot = slot;
    this.#header = header;
  }

  override read(offset: number, into: Uint8Array): void {
    const at = offset - this.slot * HEADER_SPACING;
    if (at < 0 || at + into.length > BLOCK_BYTES) return super.read(offset, into);
    into.set(this.#header.page.bytes.subarray(at, at + into.length));
  }
}

/**
 * A header's first two sectors have CRCs of their own, and hold the geometry and the root of the
 * tree. If a copy that is damaged only further on is the newest, its commit need not be lost.
 */
export function salvageHeader(device: BlockDevice): BlockDevice {
  const copies = readHeaderCopies(device);
  const [newest] = copies.filter((copy) => isUsable(copy) || hasSoundStart(copy))
    .sort((a, b) => b.header.mirror_tid - a.header.mirror_tid || +isUsable(b) - +isUsable(a));
  if (!newest || isUsable(newest)) return device;
  const header = newHeader(newest.header);
  // A power cut may have left the two sectors from different commits.
  const root = new Blockref(header.page, VolumeHeader.OFFSET.sroot_blockset);
  const isStale = copies.some((other) =>
    isUsable(other) &&
    new Blockref(other.header.page, root.at).mirror_tid > root.mirror_tid
  );
  if (isStale) return device;
  const rest = VolumeHeader.OFFSET.sector2;
  const model = copies.find(isUsable)?.header;
  if (model) header.page.bytes.set(model.page.bytes.subarray(rest), rest);
  sealHeader(header);
  return new Resealed(device, newest.slot, header);
}

function hasSoundStart({ header }: HeaderCopy): boolean {
  return header.exact(VolumeHeader.OFFSET.magic) === MAGIC &&
    HEADER_CRCS.slice(0, 2).every(([field, start, end]) =>
      header[field] === crc32c(header.page.bytes, start, end)
    );
}

/** Writes a header to some slots. A write that a power cut tears can be finished from the journal. */
export function writeCopies(device: BlockDevice, header: VolumeHeader, slots: number[]): void {
  const copies = readHeaderCopies(device);
  // The journal is about to be overwritten, and a torn copy depends on it.
  for (const copy of copies.filter(({ state }) => state === "torn")) {
    device.write(copy.slot * HEADER_SPACING, copy.header.page.bytes);
    device.flush();
  }
  for (const slot of slots) {
    if (slot >= slotCount(header.volu_size)) device.zero(slot * HEADER_SPACING, BLOCK_BYTES);
    else {
      // A copy that cannot be read is no worse for being torn, and writing may heal its sectors.
      if (!copies[slot].failure) {
        journalHeader(device, slot, readHeader(device, slot).page.bytes, header.page.bytes);
        device.flush();
      }
      device.write(slot * HEADER_SPACING, header.page.bytes);
    }
    device.flush();
  }
}
