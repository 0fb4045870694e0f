/**
 * Values that pass to another thread, or between a mount's server and its callers. They travel as
 * JSON in which an object with the key `$` stands for a value that JSON lacks. Bytes travel beside it.
 */
import {
  CorruptionError,
  DeviceError,
  FsError,
  HammerfsError,
  InputError,
  UnsupportedError,
} from "../../core/fs/errors.ts";

export interface Encoded {
  json: unknown;
  bytes: Uint8Array;
}

/** A callback or an abort signal, which stays in the caller and is known by a number elsewhere. */
export interface Handle {
  $: "callback" | "signal";
  id: number;
  /** The name of the option that holds it. */
  key: string;
  /** For a signal: whether it was aborted before the call. */
  aborted?: boolean;
}

type Tagged =
  | Handle
  | { $: "undefined" }
  | { $: "bigint" | "number"; text: string }
  | { $: "bytes"; start: number; end: number }
  | { $: "escaped"; entries: unknown }
  | { $: "error"; classIndex: number; fields: unknown };

const ERROR_CLASSES = [FsError, DeviceError, CorruptionError, UnsupportedError, InputError];

/** `keep` is given each function and abort signal, and returns the number that it will go by. */
export function encode(value: unknown, keep?: (kept: object) => number): Encoded {
  const pieces: Uint8Array[] = [];
  let length = 0;
  const convert = (item: unknown, key = ""): unknown => {
    if (item === undefined) return { $: "undefined" };
    if (typeof item === "bigint" || (typeof item === "number" && !Number.isFinite(item))) {
      return { $: typeof item, text: `${item}` };
    }
    if (keep && typeof item === "function") return { $: "callback", id: keep(item), key };
    if (keep && item instanceof AbortSignal) {
      return { $: "signal", id: keep(item), key, aborted: item.aborted };
    }
    if (item instanceof Uint8Array) {
      pieces.push(item);
      return { $: "bytes", start: length, end: length += item.length };
    }
    if (item instanceof HammerfsError) {
      const classIndex = ERROR_CLASSES.findLastIndex((one) => item instanceof one);
      const cause = item.cause instanceof HammerfsError ? item.cause : undefined;
      return { $: "error", classIndex, fields: convert({ ...item, message: item.message, cause }) };
    }
    if (item instanceof Error) return convert(asFault(item));
    if (Array.isArray(item)) return item.map((one) => convert(one));
    if (item === null || (typeof item !== "object" && typeof item !== "function")) return item;
    if (Object.getPrototypeOf(item) !== Object.prototype) {
      throw new TypeError(
        `${key || "a value"} is not plain data, and cannot pass to or from a mount`,
      );
    }
    const entries = Object.entries(item).map(([key, one]) => [key, convert(one, key)]);
    return "$" in item ? { $: "escaped", entries } : Object.fromEntries(entries);
  };
  const json = convert(value);
  if (pieces.length === 1) return { json, bytes: pieces[0] };
  const bytes = new Uint8Array(length);
  pieces.reduce((at, piece) => (bytes.set(piece, at), at + piece.length), 0);
  return { json, bytes };
}

/** `standIn` makes what takes the place of a callback or an abort signal. */
export function decode({ json, bytes }: Encoded, standIn?: (handle: Handle) => unknown): unknown {
  const convert = (item: unknown): unknown => {
    if (Array.isArray(item)) return item.map(convert);
    if (item === null || typeof item !== "object") return item;
    if (!("$" in item)) {
      return Object.fromEntries(Object.entries(item).map(([key, one]) => [key, convert(one)]));
    }
    const tagged = item as Tagged;
    switch (tagged.$) {
      case "undefined":
        return undefined;
      case "bigint":
        return BigInt(tagged.text);
      case "number":
        return Number(tagged.text);
      case "bytes":
        return bytes.subarray(tagged.start, tagged.end);
      case "escaped":
        return Object.fromEntries(convert(tagged.entries) as [string, unknown][]);
      case "error":
        return errorOf(tagged.classIndex, convert(tagged.fields) as HammerfsError);
      default:
        return standIn?.(tagged);
    }
  };
  return convert(json);
}

/** What a caller is told of an error that hammerfs did not foresee. */
export function asFault(error: unknown): FsError {
  return new FsError("EIO", `the mount's server has a fault: ${error}`);
}

/** The error has the class and every field of the original, and the stack of this process. */
function errorOf(classIndex: number, { message, cause, ...fields }: HammerfsError): HammerfsError {
  const { prototype } = ERROR_CLASSES[Number(classIndex)] ?? HammerfsError;
  const error = new Error(message, cause === undefined ? {} : { cause });
  return Object.assign(Object.setPrototypeOf(error, prototype), fields);
}
