/**
 * File names are bytes. hammerfs carries them as strings without loss: valid UTF-8 is decoded, and
 * each other byte becomes the lone surrogate U+DC00 + byte, as in Python's `surrogateescape`.
 */
import { allocateBytes } from "../codec/struct.ts";
import { FsError } from "./errors.ts";

export const MAX_NAME_BYTES = 255;

const ESCAPED_BYTE = /([\udc80-\udcff])/u;
const encoder = new TextEncoder();
const strictDecoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/** The bytes that a name or path stands for. */
export function encodeName(name: string): Uint8Array {
  return encodeIn(new Uint8Array(name.length), name);
}

/** `encodeName` for bytes that are soon dropped. It is several times as fast. */
export function encodeBriefly(name: string): Uint8Array {
  return encodeIn(allocateBytes(name.length), name);
}

function encodeIn(ascii: Uint8Array, name: string): Uint8Array {
  for (let i = 0; i < name.length; i++) {
    const code = name.charCodeAt(i);
    if (code >= 0x80) return encodeWide(name);
    ascii[i] = code;
  }
  return ascii;
}

function encodeWide(name: string): Uint8Array {
  const parts = name.split(ESCAPED_BYTE);
  if (parts.length === 1) return encoder.encode(name);
  return Uint8Array.from(
    parts.flatMap((part, i) => i % 2 ? [part.charCodeAt(0) & 0xff] : [...encoder.encode(part)]),
  );
}

/** The string that stands for a name's bytes. */
export function decodeName(bytes: Uint8Array, start = 0, end: number = bytes.length): string {
  if (end - start > MAX_NAME_BYTES) return decodeWide(bytes.subarray(start, end));
  // A string that is built a character at a time is a chain of them, at 32 bytes each.
  const codes: number[] = new Array(Math.max(end - start, 0));
  for (let at = start; at < end; at++) {
    if ((codes[at - start] = bytes[at]) >= 0x80) return decodeWide(bytes.subarray(start, end));
  }
  return String.fromCharCode.apply(null, codes);
}

function decodeWide(bytes: Uint8Array): string {
  const whole = tryDecode(bytes);
  if (whole !== undefined) return whole;
  let name = "";
  for (let at = 0; at < bytes.length;) {
    const lead = bytes[at];
    const length = lead < 0xc0 ? 1 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
    const character = tryDecode(bytes.subarray(at, at + length));
    name += character ?? String.fromCharCode(0xdc00 + lead);
    at += character === undefined ? 1 : length;
  }
  return name;
}

function tryDecode(bytes: Uint8Array): string | undefined {
  try {
    return strictDecoder.decode(bytes);
  } catch {
    return undefined;
  }
}

/** Decodes a field that a zero byte ends, unless the text fills it. */
export function decodeTerminated(field: Uint8Array): string {
  const end = field.indexOf(0);
  return decodeName(field, 0, end < 0 ? field.length : end);
}

/** Whether a directory entry may have this name, its length aside. */
export function isPlainName(name: string): boolean {
  return name !== "" && name !== "." && name !== ".." && !name.includes("/") &&
    !name.includes("\0");
}

/** Throws unless a directory entry may have this name. */
export function checkName(name: string): void {
  if (!isPlainName(name)) throw new FsError("EINVAL", `'${name}' is not a valid file name`);
  if (isTooLong(name)) throw new FsError("ENAMETOOLONG");
}

/** Whether a name has more bytes than either format can store. */
export function isTooLong(name: string): boolean {
  return name.length * 3 > MAX_NAME_BYTES && encodeName(name).length > MAX_NAME_BYTES;
}

/** An order that depends on no locale. */
export function compareNames(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

/** Appends a name to a path; either may be empty. */
export function joinPath(directory: string, name: string): string {
  if (directory === "" || name === "") return directory + name;
  return directory.endsWith("/") ? directory + name : `${directory}/${name}`;
}

/** Splits a path without a trailing slash into its directory (or "") and its last name. */
export function splitPath(path: string): [directory: string, name: string] {
  const slash = path.lastIndexOf("/");
  return [slash === 0 ? "/" : path.slice(0, Math.max(slash, 0)), path.slice(slash + 1)];
}

/** Writes in octal each byte that is not UTF-8 or that could control a terminal. */
export function escapeName(name: string): string {
  return name.replace(
    /[\p{Cc}\p{Cs}\u2028-\u202e\u2066-\u2069]/gu,
    (found) => [...encodeName(found)].map((b) => `\\${b.toString(8).padStart(3, "0")}`).join(""),
  );
}
