/**
 * The arguments and results that pass between a mount's server and its callers. They travel as JSON
 * in which an object with the key `$` stands for a value that JSON lacks. Bytes travel beside it.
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
}

type Tagged =
  | Handle
  | { $: "undefined" }
  | { $: "bigint" | "number"; text: string }
  | { $: "bytes"; start: number; end: number }
  | { $: "error"; fields: unknown };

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
    if (keep && (typeof item === "function" || item instanceof AbortSignal)) {
      return { $: typeof item === "function" ? "callback" : "signal", id: keep(item), key };
    }
    if (item instanceof Uint8Array) {
      pieces.push(item);
      return { $: "bytes", start: length, end: length += item.length };
    }
    if (item instanceof Error) return { $: "error", fields: convert(fieldsOf(item)) };
    if (Array.isArray(item)) return item.map((one) => convert(one));
    if (item === null || (typeof item !== "object" && typeof item !== "function")) return item;
    if (Object.getPrototypeOf(item) !== Object.prototype || "$" in item) {
      throw new TypeError(
        `${key || "a value"} is not plain data, and cannot pass to or from a mount`,
      );
    }
    return Object.fromEntries(Object.entries(item).map(([key, one]) => [key, convert(one, key)]));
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
      case "error":
        return errorOf(convert(tagged.fields) as HammerfsError);
      default:
        return standIn?.(tagged);
    }
  };
  return convert(json);
}

function fieldsOf(error: Error): object {
  if (!(error instanceof HammerfsError)) {
    return fieldsOf(new FsError("EIO", `the mount's server has a fault: ${error}`));
  }
  const cause = error.cause instanceof HammerfsError ? error.cause : undefined;
  const kind = ERROR_CLASSES.findLastIndex((one) => error instanceof one);
  return { ...error, message: error.message, cause, kind };
}

/** The error has the class and every field of the original, and the stack of this process. */
function errorOf({ kind = -1, ...fields }: HammerfsError & { kind?: number }): HammerfsError {
  const { prototype } = ERROR_CLASSES[kind] ?? HammerfsError;
  return Object.assign(Object.setPrototypeOf(new Error(fields.message), prototype), fields);
}
