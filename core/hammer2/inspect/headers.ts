/** Volume headers as they lie on the medium, whether or not they are fit to use. */
import { crc32c } from "../../codec/wasm.ts";
import { HEADER_CRCS, readHeader, slotCount } from "../ondisk/header.ts";
import { HEADER_SPACING, MAGIC, VolumeHeader } from "../ondisk/layout.ts";
import type { Member } from "../ondisk/media.ts";

export type HeaderCrc = typeof HEADER_CRCS[number][0];

export interface RawHeader {
  /** Which of the four copies it is. */
  slot: number;
  header: VolumeHeader;
  /** False for a place past the end of the volume, on a device that is larger than it. */
  inVolume: boolean;
  /** The first test that it fails. */
  fault: "magic" | HeaderCrc | undefined;
}

const TEST_ORDER: readonly HeaderCrc[] = ["icrcSector0", "icrcSector1", "icrc_volheader"];

export function computeCrc(header: VolumeHeader, crc: HeaderCrc): number {
  const [, start, end] = HEADER_CRCS.find(([field]) => field === crc)!;
  return crc32c(header.page.bytes, start, end);
}

/** Reads every place on the device where a copy of the header can be. */
export function readRawHeaders({ device, size }: Member): RawHeader[] {
  return Array.from({ length: slotCount(device.size) }, (_, slot): RawHeader => {
    const header = readHeader(device, slot);
    const fault = header.exact(VolumeHeader.OFFSET.magic) === MAGIC
      ? TEST_ORDER.find((crc) => header[crc] !== computeCrc(header, crc))
      : "magic";
    return { slot, header, inVolume: slot * HEADER_SPACING < size, fault };
  });
}

/** The copy that claims the latest transaction, even if its CRCs fail. */
export function latestHeader(copies: readonly RawHeader[]): RawHeader {
  const marked = copies.filter(({ inVolume, fault }) => inVolume && fault !== "magic");
  return marked.sort((a, b) => b.header.mirror_tid - a.header.mirror_tid)[0] ?? copies[0];
}
