/** The CRCs of HAMMER's structures. Version 7 writes CRC32C, and still accepts the older CRC32. */
import type { Struct } from "../../codec/struct.ts";
import { crc32, crc32c } from "../../codec/wasm.ts";
import {
  Blockmap,
  FifoHead,
  InodeData,
  Layer1,
  Layer2,
  NODE_BYTES,
  RecordType,
  Version,
  VolumeHeader,
} from "./layout.ts";

export function crcOf(version: number, bytes: Uint8Array): number {
  return version >= Version.CRC32C ? crc32c(bytes) : crc32(bytes);
}

/** The CRC of a record's data. An inode's leaves out the two times that change in place. */
export function dataCrc(version: number, recordType: number, data: Uint8Array): number {
  const isInode = recordType === RecordType.INODE;
  return crcOf(version, isInode ? data.subarray(0, InodeData.OFFSET.mtime) : data);
}

export function dataMatches(
  version: number,
  recordType: number,
  data: Uint8Array,
  crc: number,
): boolean {
  return crc === dataCrc(version, recordType, data) ||
    (version >= Version.CRC32C && crc === dataCrc(Version.FIRST, recordType, data));
}

/**
 * The CRC that a structure holds of itself: that of the bytes before the CRC's field, XOR that of
 * the bytes after it. A structure whose CRC is right is called *sealed*.
 */
export class Seal {
  readonly #at: number;
  readonly #sizeOf: (struct: Struct) => number;

  constructor(at: number, size: number | ((struct: Struct) => number)) {
    this.#at = at;
    this.#sizeOf = typeof size === "number" ? (): number => size : size;
  }

  compute(version: number, struct: Struct): number {
    const after = this.#sizeOf(struct) - this.#at - 4;
    const first = this.#at > 0 ? crcOf(version, struct.slice(0, this.#at)) : 0;
    return after > 0 ? (first ^ crcOf(version, struct.slice(this.#at + 4, after))) >>> 0 : first;
  }

  set(version: number, struct: Struct): void {
    struct.page.view.setUint32(struct.at + this.#at, this.compute(version, struct), true);
  }

  matches(version: number, struct: Struct): boolean {
    const stored = struct.page.view.getUint32(struct.at + this.#at, true);
    return stored === this.compute(version, struct) ||
      (version >= Version.CRC32C && stored === this.compute(Version.FIRST, struct));
  }
}

/** newfs_hammer leaves this one 0, and the kernel writes it but never reads it. */
export const headerSeal: Seal = new Seal(VolumeHeader.OFFSET.vol_crc, VolumeHeader.SIZE);
export const blockmapSeal: Seal = new Seal(Blockmap.OFFSET.entry_crc, Blockmap.SIZE);
export const layer1Seal: Seal = new Seal(Layer1.OFFSET.layer1_crc, Layer1.SIZE);
export const layer2Seal: Seal = new Seal(Layer2.OFFSET.entry_crc, Layer2.SIZE);
export const nodeSeal: Seal = new Seal(0, NODE_BYTES);
export const fifoSeal: Seal = new Seal(
  FifoHead.OFFSET.hdr_crc,
  (record) => (record as FifoHead).hdr_size,
);
