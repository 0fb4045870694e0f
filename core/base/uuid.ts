/** UUIDs as text and as DragonFly stores them, random or derived from a seed. */
import { builtin } from "./builtin.ts";
import { InputError } from "../fs/errors.ts";

/** Where each byte of the text is stored: DragonFly keeps the first three fields little-endian. */
const STORED_ORDER = [3, 2, 1, 0, 5, 4, 7, 6, 8, 9, 10, 11, 12, 13, 14, 15];

function hyphenate(hex: string): string {
  return hex.replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

export function decodeUuid(stored: Uint8Array): string {
  return hyphenate(STORED_ORDER.map((at) => stored[at].toString(16).padStart(2, "0")).join(""));
}

export function encodeUuid(uuid: string): Uint8Array {
  if (!/^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i.test(uuid)) {
    throw new InputError(`'${uuid}' is not a UUID like 123e4567-e89b-42d3-a456-426614174000`);
  }
  const hex = uuid.replaceAll("-", "");
  return Uint8Array.from(STORED_ORDER, (at) => parseInt(hex.slice(at * 2, at * 2 + 2), 16));
}

/** Gives the UUID for one purpose, such as "the cluster id of DATA". */
export type UuidSource = (purpose: string) => string;

export function randomUuid(): string {
  return crypto.randomUUID();
}

/** UUIDs (version 8) that depend on nothing but `seed` and their purpose. */
export function derivedUuids(seed: string): UuidSource {
  return (purpose: string): string => {
    const hex = builtin("node:crypto").createHash("sha256").update(`${seed}\0${purpose}`)
      .digest("hex");
    return hyphenate(`${hex.slice(0, 12)}8${hex.slice(13, 16)}a${hex.slice(17, 32)}`);
  };
}
