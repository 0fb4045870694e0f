/** Volume headers as they lie on the medium, whether or not they are fit to use. */
import { crc32c } from "../../codec/wasm.ts";
import { HEADER_CRCS, readHeader, slotCount } from "../ondisk/header.ts";
import { HEADER_SPACING, MAGIC, VolumeHeader } from "../ondisk/layout.ts";
import type { Member } from "../ondisk/media.ts";

export type HeaderCrc = typeof HEADER_CRCS[number][0];

export interface RawHeader {
  slot: number;
  header: VolumeHeader;
  /** A device can be larger than its volume. What lies in the rest is no header. */
  inVolume: boolean;
  /** The first test that it fails. */
  fault: "magic" | HeaderCrc | undefined;
}

const TEST_ORDER: readonly HeaderCrc[] = ["icrcSector0", "icrcSector1", "icrc_volheader"];

export function computeCrc(header: VolumeHeader, crc: HeaderCrc): number {
  const [, start, end] = HEADER_CRCS.find(([field]) => field === crc)!;
  return crc32c(header.page.bytes, start, end);
}

/** What lies at each place on the device where a header can. */
export function readRawHeaders({ device, size }: Member): RawHeader[] {
  return Array.from({ length: slotCount(device.size) }, (_, slot): RawHeader => {
    const header = readHeader(device, slot);
    const fault = header.exact(VolumeHeader.OFFSET.magic) === MAGIC
      ? TEST_ORDER.find((crc) => header[crc] !== computeCrc(header, crc))
      : "magic";
    return { slot, header, inVolume: slot * HEADER_SPACING < size, fault };
  });
}

/** The copy that claims the latest transaction, even if its CRCs fail: the one worth looking at. */
export function latestHeader(copies: readonly RawHeader[]): RawHeader {
  const marked = copies.filter(({ inVolume, fault }) => inVolume && fault !== "magic");
  return marked.sort((a, b) => b.header.mirror_tid - a.header.mirror_tid)[0] ?? copies[0];
}
