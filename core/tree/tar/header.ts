/** The 512-byte header that every tar dialect shares, and pax's records. */
import { InputError } from "../../fs/errors.ts";
import { checkPathLimits } from "../../fs/limits.ts";
import type { FileType } from "../../fs/filesystem.ts";
import { decodeName, encodeName } from "../../fs/names.ts";

export const BLOCK_BYTES = 512;

export type Field = readonly [offset: number, length: number];

export const Header = {
  name: [0, 100],
  mode: [100, 8],
  uid: [108, 8],
  gid: [116, 8],
  size: [124, 12],
  mtime: [136, 12],
  checksum: [148, 8],
  typeflag: [156, 1],
  linkname: [157, 100],
  magic: [257, 6],
  version: [263, 2],
  devmajor: [329, 8],
  devminor: [337, 8],
  prefix: [345, 155],
  /** GNU's, where ustar has the prefix. */
  realsize: [483, 12],
} as const satisfies Record<string, Field>;

export const HARD_LINK = "1";

export const TYPEFLAGS: Readonly<Partial<Record<FileType, string>>> = {
  file: "0",
  symlink: "2",
  character: "3",
  block: "4",
  directory: "5",
  fifo: "6",
};

/** The zeros that follow `length` bytes to fill a block. */
export function paddingAfter(length: number): number {
  return (BLOCK_BYTES - length % BLOCK_BYTES) % BLOCK_BYTES;
}

export function readText(header: Uint8Array, [offset, length]: Field): string {
  let end = offset;
  while (end < offset + length && header[end] !== 0) end++;
  return decodeName(header, offset, end);
}

/** Reads octal, or GNU's signed base 256. NaN if the field is neither. */
export function readNumber(header: Uint8Array, field: Field): number {
  const [offset, length] = field;
  if (header[offset] & 0x80) {
    let value = header[offset] << 25 >> 25;
    for (let at = offset + 1; at < offset + length; at++) value = value * 256 + header[at];
    return Number.isSafeInteger(value) ? value : NaN;
  }
  let [at, value] = [offset, 0];
  for (; at < offset + length && header[at] >> 3 === 6; at++) value = value * 8 + (header[at] & 7);
  if (at === offset + length || header[at] === 0) return value;
  const digits = readText(header, field).trim();
  return /^[0-7]*$/.test(digits) ? parseInt(digits || "0", 8) : NaN;
}

export function fitsOctal([, length]: Field, value: number): boolean {
  return value >= 0 && value < 8 ** (length - 1);
}

/** Writes a number that is not negative, in octal if it fits and else in base 256. */
export function writeNumber(header: Uint8Array, field: Field, value: number): void {
  const [offset, length] = field;
  const octal = fitsOctal(field, value);
  const base = octal ? 8 : 256;
  for (let at = offset + length - (octal ? 2 : 1); at >= offset; at--) {
    header[at] = octal ? 0x30 + (value & 7) : value & 0xff;
    value = Math.floor(value / base);
  }
  if (!octal) header[offset] |= 0x80;
}

/** The sum of the bytes, with the checksum's own as spaces. Some old tars took them as signed. */
export function checksumOf(header: Uint8Array, signed = false): number {
  const [offset, length] = Header.checksum;
  let sum = 0x20 * length;
  const mask = signed ? -1 : 0xff;
  for (let at = 0; at < BLOCK_BYTES; at++) sum += header[at] << 24 >> 24 & mask;
  for (let at = offset; at < offset + length; at++) sum -= header[at] << 24 >> 24 & mask;
  return sum;
}

export function isHeader(block: Uint8Array): boolean {
  if (block.length < BLOCK_BYTES) return false;
  const stored = readNumber(block, Header.checksum);
  return stored === checksumOf(block) || stored === checksumOf(block, true);
}

export type PaxRecord = [key: string, value: string];

/** Splits `LENGTH KEY=VALUE\n` records. Undefined if they are malformed. */
export function decodeRecords(bytes: Uint8Array): PaxRecord[] | undefined {
  const records: PaxRecord[] = [];
  for (let at = 0; at < bytes.length && bytes[at] !== 0;) {
    const space = bytes.indexOf(0x20, at);
    const end = at + parseDecimal(decodeName(bytes, at, Math.min(space, at + 20)));
    const equals = bytes.indexOf(0x3d, at);
    if (!(space < equals && equals < end && bytes[end - 1] === 0x0a)) return undefined;
    records.push([decodeName(bytes, space + 1, equals), decodeName(bytes, equals + 1, end - 1)]);
    at = end;
  }
  return records;
}

export function encodeRecords(records: PaxRecord[]): Uint8Array {
  return encodeName(
    records.map(([key, value]) => {
      const rest = ` ${key}=${value}\n`;
      const length = encodeName(rest).length;
      // The length counts its own digits.
      return `${length + `${length + `${length}`.length}`.length}${rest}`;
    }).join(""),
  );
}

/** NaN unless the text is a whole number that is not negative. */
export function parseDecimal(text: string): number {
  return /^\d+$/.test(text) && Number.isSafeInteger(Number(text)) ? Number(text) : NaN;
}

/** Reads pax's decimal seconds into microseconds, rounding down. NaN if they are malformed. */
export function parseTime(text: string): number {
  const match = /^(-?)(\d+)(?:\.(\d{0,6})(\d*))?$/.exec(text);
  if (!match) return NaN;
  const [, minus, seconds, micro = "", finer = ""] = match;
  const magnitude = Number(seconds + micro.padEnd(6, "0"));
  return minus ? 0 - magnitude - Number(/[1-9]/.test(finer)) : magnitude;
}

export function formatTime(timeUs: number): string {
  const digits = `${BigInt(Math.abs(timeUs))}`.padStart(7, "0");
  const fraction = `.${digits.slice(-6)}`.replace(/\.?0*$/, "");
  return `${timeUs < 0 ? "-" : ""}${digits.slice(0, -6)}${fraction}`;
}

/** A member's name as a tree's path. `where` begins the complaint about one that leaves the top. */
export function treePath(name: string, where: string): string {
  const parts = name.split("/").filter((part) => part !== "" && part !== ".");
  if (parts.includes("..")) throw new InputError(`${where}: '${name}' has '..' in its path`);
  if (name.includes("\0")) throw new InputError(`${where}: '${name}' has a zero byte in its path`);
  const path = parts.join("/");
  checkPathLimits(path);
  return path;
}
