/** What the readers of partition tables have in common. */
import { Page } from "../codec/struct.ts";
import type { BlockDevice } from "../device/device.ts";

/** The kinds of partition table: the PC's two, and DragonFly's two disklabels. */
export type TableType = "mbr" | "gpt" | "disklabel64" | "disklabel32";

export const SECTOR_SIZES: readonly number[] = [512, 4096];

/** One row of a table, as it is written: it may lie anywhere. */
export interface TableEntry {
  /** A number from 1, or in a disklabel a letter. */
  id: string;
  /** In bytes from the start of whatever holds the table. */
  offset: number;
  size: number;
  type: string;
  label?: string;
}

export interface Table {
  type: TableType;
  sectorSize: number;
  entries: TableEntry[];
  /** Damage that a sound copy made up for. */
  warning?: string;
  /** Why the entries may be wrong. */
  doubt?: string;
}

/** The bytes at `offset`, with zeros for whatever lies outside the device. */
export function peek(device: BlockDevice, offset: number, length: number): Page {
  const bytes = new Uint8Array(length);
  if (offset >= 0 && offset < device.size) {
    device.read(offset, bytes.subarray(0, device.size - offset));
  }
  return new Page(bytes);
}

/** Whether `bytes` holds `mark`, which has one character for each byte, at `at`. */
export function hasMark(bytes: Uint8Array, at: number, mark: string): boolean {
  for (let i = 0; i < mark.length; i++) if (bytes[at + i] !== mark.charCodeAt(i)) return false;
  return true;
}

export function hexByte(value: number): string {
  return `0x${value.toString(16).padStart(2, "0")}`;
}
