/** The names of compression modes and check codes, and their bytes in an inode. */
import { InputError } from "../../fs/errors.ts";
import { Check, Compression, nameOf } from "./layout.ts";

const COMPRESSIONS = new Map<string, number>([
  ...Object.entries(Compression),
  ["default", Compression.lz4],
  ["disabled", Compression.autozero],
]);

const CHECKS = new Map<string, number>([
  ...Object.entries(Check).filter(([name]) => name !== "freemap"),
  ["default", Check.xxhash64],
  ["iscsi32", Check.crc32],
]);

function codeOf(table: Map<string, number>, text: string): number | undefined {
  return table.get(text.toLowerCase()) ?? [...table.values()].find((code) => `${code}` === text);
}

/** Reads `MODE[:LEVEL]` into a `comp_algo`. */
export function parseCompression(text: string): number {
  const [name, level = "default", ...rest] = text.split(":");
  const mode = codeOf(COMPRESSIONS, name);
  if (mode === undefined || rest.length > 0) {
    throw new InputError(`unknown compression '${text}'; use none, autozero, lz4 or zlib[:LEVEL]`);
  }
  if (level === "default" || level === "0") return mode;
  if (mode !== Compression.zlib) throw new InputError(`'${text}': only zlib takes a level`);
  if (!/^[1-9]$/.test(level)) throw new InputError(`'${text}': zlib's levels are 1 to 9`);
  return mode | Number(level) << 4;
}

/** Reads a name into a `check_algo`. */
export function parseCheck(text: string): number {
  const code = codeOf(CHECKS, text);
  if (code !== undefined) return code;
  throw new InputError(`unknown check code '${text}'; use disabled, crc32, xxhash64 or sha192`);
}

export function formatCompression(algo: number): string {
  return `${nameOf(Compression, algo & 0x0f) ?? `unknown(${algo & 0x0f})`}:${
    algo >> 4 || "default"
  }`;
}

export function formatCheck(algo: number): string {
  return nameOf(Check, algo) ?? `unknown(${algo})`;
}

/** Metadata always has a check code, even where a file's data has none. */
export function metadataCheck(algo: number): number {
  return algo === Check.crc32 || algo === Check.sha192 ? algo : Check.xxhash64;
}
