/** Sizes in bytes: the units, rounding, and the forms that people read and type. */
import { InputError } from "../fs/errors.ts";

export const KiB = 1024;
export const MiB: number = 1024 * KiB;
export const GiB: number = 1024 * MiB;

const PREFIXES = "kmgtp";

export function roundDown(value: number, unit: number): number {
  return Math.floor(value / unit) * unit;
}

export function roundUp(value: number, unit: number): number {
  return Math.ceil(value / unit) * unit;
}

/** Reads `4096`, `512m`, `1G`, `1.5GiB` or `2 GB`. Every unit is a power of 1024. */
export function parseSize(size: number | string): number {
  let bytes = size;
  if (typeof size === "string") {
    const match = /^\s*(\d+\.?\d*|\.\d+)\s*(?:([kmgtp])(?:i?b?)|b)?\s*$/i.exec(size);
    const power = match?.[2] ? PREFIXES.indexOf(match[2].toLowerCase()) + 1 : 0;
    bytes = match ? Math.round(Number(match[1]) * KiB ** power) : NaN;
  }
  if (Number.isSafeInteger(bytes) && (bytes as number) >= 0) return bytes as number;
  throw new InputError(`'${size}' is not a size below 8 PiB; write one like 512m, 1G or 1.5GiB`);
}

/** Writes a size for people, such as `1.5 GiB`. */
export function formatSize(bytes: number): string {
  let power = 0;
  while (power < PREFIXES.length && bytes >= KiB ** (power + 1)) power++;
  if (power === 0) return `${bytes} B`;
  return `${Number((bytes / KiB ** power).toFixed(1))} ${PREFIXES[power - 1].toUpperCase()}iB`;
}
