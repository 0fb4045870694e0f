/** The copies of the volume header: sealing, verifying, and choosing the one in force. */
import { Page } from "../../codec/struct.ts";
import { crc32c, isZero } from "../../codec/wasm.ts";
import type { BlockDevice } from "../../device/device.ts";
import { CorruptionError, DeviceError, InputError, UnsupportedError } from "../../fs/errors.ts";
import { formatSize } from "../../base/size.ts";
import {
  BLOCK_BYTES,
  HEADER_SLOTS,
  HEADER_SPACING,
  MAGIC,
  NEWEST_VERSION,
  SWAPPED_MAGIC,
  VolumeHeader,
} from "./layout.ts";
import { finishTornHeader } from "./reserved.ts";

const { OFFSET } = VolumeHeader;

export interface HeaderCopy {
  slot: number;
  header: VolumeHeader;
  /** "torn" is a write that a power cut left half done; `header` holds what it was writing. */
  state: "valid" | "torn" | "blank" | "damaged";
  problem?: string;
  /** Why the device did not deliver it. */
  failure?: DeviceError;
}

/** The header's three CRCs as they should be, in the order in which they must be stored. */
export const HEADER_CRCS = [
  ["icrcSector1", OFFSET.sroot_blockset, OFFSET.sector2],
  ["icrcSector0", 0, OFFSET.icrcSector0],
  ["icrc_volheader", 0, OFFSET.icrc_volheader],
] as const;

export function newHeader(original?: VolumeHeader): VolumeHeader {
  return new VolumeHeader(new Page(original?.page.bytes.slice() ?? new Uint8Array(BLOCK_BYTES)));
}

export function sealHeader(header: VolumeHeader): void {
  for (const [field, start, end] of HEADER_CRCS) {
    header[field] = crc32c(header.page.bytes, start, end);
  }
}

export function headerProblem(header: VolumeHeader): string | undefined {
  if (header.exact(OFFSET.magic) !== MAGIC) return "has a bad magic number";
  const bad = HEADER_CRCS.some(([field, start, end]) =>
    header[field] !== crc32c(header.page.bytes, start, end)
  );
  return bad ? "fails its CRC" : undefined;
}

/** The number of header copies that lie within `size` bytes. */
export function slotCount(size: number): number {
  return Math.min(HEADER_SLOTS, Math.floor((size - BLOCK_BYTES) / HEADER_SPACING) + 1);
}

export function readHeader(device: BlockDevice, slot: number): VolumeHeader {
  const header = newHeader();
  device.read(slot * HEADER_SPACING, header.page.bytes);
  return header;
}

/** Whether any slot starts with the magic number, in either byte order. */
export function hasMagic(device: BlockDevice): boolean {
  const page = new Page(new Uint8Array(8));
  let failure: DeviceError | undefined;
  for (let slot = 0; slot < HEADER_SLOTS && slot * HEADER_SPACING + 8 <= device.size; slot++) {
    try {
      device.read(slot * HEADER_SPACING, page.bytes);
      if ([MAGIC, SWAPPED_MAGIC].includes(page.view.getBigUint64(0, true))) return true;
    } catch (error) {
      if (!(error instanceof DeviceError)) throw error;
      failure ??= error;
    }
  }
  if (failure) throw failure;
  return false;
}

export function readHeaderCopies(device: BlockDevice): HeaderCopy[] {
  return Array.from({ length: slotCount(device.size) }, (_, slot): HeaderCopy => {
    try {
      return readHeaderCopy(device, slot);
    } catch (error) {
      if (!(error instanceof DeviceError)) throw error;
      const problem = "cannot be read";
      return { slot, header: newHeader(), state: "damaged", problem, failure: error };
    }
  });
}

function readHeaderCopy(device: BlockDevice, slot: number): HeaderCopy {
  const header = readHeader(device, slot);
  const problem = headerProblem(header);
  if (!problem) return { slot, header, state: "valid" };
  // Growing a file system brings slots into it that stay blank until their turn comes.
  if (slot > 0 && isZero(header.page.bytes)) return { slot, header, state: "blank" };
  const finished = newHeader(header);
  if (finishTornHeader(device, slot, finished.page.bytes) && !headerProblem(finished)) {
    return { slot, header: finished, state: "torn" };
  }
  return { slot, header, state: "damaged", problem };
}

export function isUsable({ state }: HeaderCopy): boolean {
  return state === "valid" || state === "torn";
}

/** The usable copies, from the highest mirror_tid down; the first of equals comes first. */
export function newestFirst(copies: readonly HeaderCopy[]): HeaderCopy[] {
  return copies.filter(isUsable).sort((a, b) => b.header.mirror_tid - a.header.mirror_tid);
}

/** The copy in `slot` or, without one, the newest that is usable. */
export function chooseHeader(
  device: BlockDevice,
  copies: readonly HeaderCopy[],
  slot?: number,
): HeaderCopy {
  const usable = newestFirst(copies);
  if (usable.length === 0) throw whyUnusable(device, copies);
  const best = slot === undefined ? usable[0] : usable.find((copy) => copy.slot === slot);
  if (!best) {
    const slots = usable.map((copy) => copy.slot).join(", ");
    throw new InputError(
      `${device.name} has no valid volume header ${slot}; from the newest, it has ${slots}`,
    );
  }
  const { version, volu_size } = best.header;
  if (version < 1 || version > NEWEST_VERSION) {
    throw new UnsupportedError(
      `${device.name} is HAMMER2 version ${version}; hammerfs knows versions 1 and 2`,
    );
  }
  if (volu_size > device.size) {
    throw new DeviceError(
      `${device.name} is truncated: it has ${formatSize(device.size)} (${device.size} bytes) ` +
        `of a ${formatSize(volu_size)} volume`,
    );
  }
  return best;
}

function whyUnusable(device: BlockDevice, copies: readonly HeaderCopy[]): Error {
  const failure = copies.find((copy) => copy.failure)?.failure;
  if (failure) return failure;
  if (!hasMagic(device)) return new InputError(`${device.name} is not a HAMMER2 file system`);
  if (copies.length === 0) {
    return new DeviceError(`${device.name} is truncated: it ends within its volume header`);
  }
  if (copies[0].header.exact(OFFSET.magic) === SWAPPED_MAGIC) {
    return new UnsupportedError(`${device.name} was written by a big-endian machine`);
  }
  return new CorruptionError(
    `${device.name} has no valid volume header: the first ${copies[0].problem}; ` +
      "'hammerfs rescue' can copy out what is left",
  );
}
