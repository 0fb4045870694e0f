/** Checks and converts arguments as node:fs does. */
import { Buffer } from "node:buffer";
import { decodeName, encodeName } from "../fs/names.ts";
import { constants } from "./constants.ts";
import { aborted, coded, invalidType, invalidValue, outOfRange } from "./errors.ts";

export type Options = Readonly<Record<string, unknown>>;
export type Encoding = Parameters<typeof Buffer.byteLength>[1] & string;

export const MAX_UINT32 = 0xffff_ffff;
export const MAX_INT32 = 0x7fff_ffff;
const NO_OPTIONS: Options = Object.freeze({});
const NUL_OR_SURROGATE = /[\0\ud800-\udfff]/;

const { O_RDONLY, O_WRONLY, O_RDWR, O_CREAT, O_EXCL, O_TRUNC, O_APPEND, O_SYNC } = constants;
const OPEN_FLAGS = new Map<unknown, number>();
for (
  const [spellings, flags] of [
    ["r", O_RDONLY],
    ["rs sr", O_SYNC],
    ["w", O_WRONLY | O_CREAT | O_TRUNC],
    ["wx xw", O_WRONLY | O_CREAT | O_TRUNC | O_EXCL],
    ["a", O_WRONLY | O_CREAT | O_APPEND],
    ["ax xa", O_WRONLY | O_CREAT | O_APPEND | O_EXCL],
    ["as sa", O_WRONLY | O_CREAT | O_APPEND | O_SYNC],
  ] as const
) {
  for (const spelling of spellings.split(" ")) {
    OPEN_FLAGS.set(spelling, flags).set(`${spelling}+`, flags & ~O_WRONLY | O_RDWR);
  }
}

/** A string, bytes or a file: URL, as the one string that stands for its bytes. */
export function toPath(value: unknown, name = "path"): string {
  if (typeof value === "string" && !NUL_OR_SURROGATE.test(value)) return value;
  const bytes = typeof value === "string"
    ? encodeName(value)
    : isUrl(value)
    ? urlBytes(value)
    : value;
  if (!isView(bytes)) {
    throw invalidType(name, "of type string or an instance of Buffer or URL", value);
  }
  const path = decodeName(viewBytes(bytes));
  if (!path.includes("\0")) return path;
  throw invalidValue(name, path, "must be a string, Uint8Array, or URL without null bytes");
}

/** Not `instanceof`: test runners bring their own URL class. */
function isUrl(value: unknown): value is URL {
  return typeof value === "object" && value !== null && "href" in value && "protocol" in value;
}

function urlBytes({ protocol, hostname, pathname }: URL): Uint8Array {
  const refuse = (code: string, message: string) => coded(code, new TypeError(message));
  if (protocol !== "file:") {
    throw refuse("ERR_INVALID_URL_SCHEME", "The URL must be of scheme file");
  }
  if (hostname !== "") {
    throw refuse("ERR_INVALID_FILE_URL_HOST", 'File URL host must be "localhost" or empty');
  }
  if (/%2f/i.test(pathname)) {
    throw refuse(
      "ERR_INVALID_FILE_URL_PATH",
      "File URL path must not include encoded / characters",
    );
  }
  return encodeName(decodeURIComponent(pathname));
}

/** A name or path in the encoding that the caller asked for. */
export function fromPath(path: string, encoding: unknown): string | Buffer {
  if (!encoding || encoding === "utf8" || encoding === "utf-8") return path;
  return fromBytes(Buffer.from(encodeName(path)), encoding);
}

export function asksForText(encoding: unknown): boolean {
  return !!encoding && encoding !== "buffer";
}

export function fromBytes(bytes: Buffer, encoding: unknown): string | Buffer {
  return asksForText(encoding) ? bytes.toString(encoding as Encoding) : bytes;
}

export const isView: (value: unknown) => value is ArrayBufferView = ArrayBuffer.isView;

/** The bytes under any typed array or DataView, not copied. */
export function viewBytes(value: unknown, name = "buffer"): Uint8Array {
  if (value instanceof Uint8Array) return value;
  if (isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  throw invalidType(name, "an instance of Buffer, TypedArray, or DataView", value);
}

export function toBytes(data: unknown, encoding: unknown, name = "data"): Uint8Array {
  if (typeof data === "string") return Buffer.from(data, (encoding || "utf8") as Encoding);
  if (isView(data)) return viewBytes(data);
  throw invalidType(name, "of type string or an instance of Buffer, TypedArray, or DataView", data);
}

export function toOptions(value: unknown): Options {
  if (value === undefined || value === null) return NO_OPTIONS;
  if (typeof value === "object") return value as Options;
  throw invalidType("options", "of type object", value);
}

/** Options that may be given as just an encoding. */
export function toEncodingOptions(value: unknown): Options {
  const options = typeof value === "string" ? { encoding: value } : toOptions(value);
  const { encoding, signal } = options;
  if (asksForText(encoding) && !Buffer.isEncoding(encoding as string)) {
    throw invalidValue("encoding", encoding, "is invalid encoding");
  }
  if (signal !== undefined && !(typeof signal === "object" && signal && "aborted" in signal)) {
    throw invalidType("options.signal", "an instance of AbortSignal", signal);
  }
  return options;
}

export function checkSignal({ signal }: Options): void {
  if ((signal as AbortSignal | undefined)?.aborted) throw aborted(signal as AbortSignal);
}

export function toBoolean(value: unknown, name: string, fallback = false): boolean {
  if (value === undefined) return fallback;
  if (typeof value === "boolean") return value;
  throw invalidType(name, "of type boolean", value);
}

export function toInteger(
  value: unknown,
  name: string,
  min = 0,
  max: number = Number.MAX_SAFE_INTEGER,
): number {
  if (typeof value !== "number") throw invalidType(name, "of type number", value);
  if (!Number.isInteger(value)) throw outOfRange(name, "an integer", value);
  if (value < min || value > max) throw outOfRange(name, `>= ${min} && <= ${max}`, value);
  return value;
}

export function toFlags(value: unknown): number {
  if (typeof value === "number") return toInteger(value, "flags", ~MAX_INT32, MAX_INT32);
  const flags = OPEN_FLAGS.get(value ?? "r");
  if (flags === undefined) throw invalidValue("flags", value);
  return flags;
}

export function toMode(value: unknown): number {
  if (typeof value !== "string") return toInteger(value, "mode", 0, MAX_UINT32);
  if (/^[0-7]+$/.test(value)) return toMode(parseInt(value, 8));
  throw invalidValue("mode", value, "must be a 32-bit unsigned integer or an octal string");
}

/** A uid or gid; undefined for the -1 that leaves one unchanged. */
export function toId(value: unknown, name: string): number | undefined {
  const id = toInteger(value, name, -1, MAX_UINT32) >>> 0;
  return id === MAX_UINT32 ? undefined : id;
}

/** A length to truncate to. A negative one means 0. */
export function toLength(value: unknown = 0): number {
  return Math.max(0, toInteger(value, "len", Number.MIN_SAFE_INTEGER));
}

/** A position in a file; undefined for the descriptor's own. */
export function toPosition(value: unknown): number | undefined {
  const position = toInteger(
    typeof value === "bigint" ? Number(value) : value ?? -1,
    "position",
    -1,
  );
  return position < 0 ? undefined : position;
}

/** A Date or seconds, in microseconds. A negative number means `now`. */
export function toTime(value: unknown, now: number): number {
  if (Object.prototype.toString.call(value) === "[object Date]") return Number(value) * 1000;
  if (typeof value === "number" || typeof value === "string") {
    if (Number.isFinite(+value)) {
      return value === +value && value < 0 ? now : Math.round(+value * 1e6);
    }
  }
  throw invalidType("time", "an instance of Date or a time in seconds", value);
}

export function toFunction(value: unknown, name: string): (...values: unknown[]) => unknown {
  if (typeof value === "function") return value as (...values: unknown[]) => unknown;
  throw invalidType(name, "of type function", value);
}
