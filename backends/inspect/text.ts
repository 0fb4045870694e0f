/** Numbers, times and names, written the way DragonFly's tools write them. */
import { BlockType, nameOf, PfsSubtype, PfsType } from "../../core/hammer2/ondisk/layout.ts";
import { decodeTerminated, encodeName } from "../../core/fs/names.ts";
import { KiB } from "../../core/base/size.ts";

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
/** The calendar repeats every 400 years. */
const CYCLE_SECONDS = 146_097 * 86_400;

const OBJECT_TYPES: Readonly<Record<number, string>> = {
  0: "UNKNOWN",
  1: "DIR",
  2: "FILE",
  4: "FIFO",
  5: "CDEV",
  6: "BDEV",
  7: "SOFTLINK",
  9: "SOCKET",
  10: "WHITEOUT",
};

export function hex(value: number | bigint, digits = 16): string {
  return value.toString(16).padStart(digits, "0");
}

/** C's `%6.Nf`, which rounds a tie to the even digit where `toFixed` rounds it up. */
export function fixed(value: number, digits: number): string {
  const scaled = value * 10 ** digits;
  const rounded = scaled % 2 === 0.5 ? Math.floor(scaled) / 10 ** digits : value;
  return rounded.toFixed(digits).padStart(6);
}

/** The power of 1024 to show an amount in: each takes over at half of its value. */
function scaleOf(amount: number): number {
  let power = 0;
  while (power < 4 && amount >= KiB ** (power + 1) / 2) power++;
  return power;
}

export function sizeText(bytes: number): string {
  const power = scaleOf(bytes);
  return `${fixed(bytes / KiB ** power, 2)}${["", "K", "M", "G", "T"][power]}B`;
}

export function countText(count: number): string {
  const power = scaleOf(count);
  return power < 2 ? `${count}` : `${fixed(count / KiB ** power, 2)}${"MGT"[power - 2]}`;
}

/** Local time. The field is read as unsigned, and so reaches far beyond a Date. */
export function timeText(microseconds: bigint): string {
  const seconds = Number(microseconds / 1_000_000n);
  const cycles = Math.max(0, Math.floor(seconds / CYCLE_SECONDS) - 1);
  const date = new Date((seconds - cycles * CYCLE_SECONDS) * 1000);
  const [day, ...clock] = [date.getDate(), date.getHours(), date.getMinutes(), date.getSeconds()]
    .map((part) => `${part}`.padStart(2, "0"));
  return `${day}-${MONTHS[date.getMonth()]}-${date.getFullYear() + 400 * cycles} ${
    clock.join(":")
  }`;
}

/** A name field of `length` bytes. If a zero byte cuts it short, spaces in front make up for it. */
export function nameText(field: Uint8Array, length: number): string {
  const bytes = field.subarray(0, length);
  const end = bytes.indexOf(0);
  return " ".repeat(length - (end < 0 ? bytes.length : end)) + decodeTerminated(bytes);
}

/** Pads to a width in bytes, as C does. */
export function padBytes(text: string, width: number): string {
  return text + " ".repeat(Math.max(0, width - encodeName(text).length));
}

export function widestBytes(texts: readonly string[]): number {
  return texts.reduce((width, text) => Math.max(width, encodeName(text).length), 0);
}

export function blockTypeText(type: number): string {
  return nameOf(BlockType, type) ?? "unknown";
}

export function objectTypeText(type: number): string {
  return OBJECT_TYPES[type] ?? "ILLEGAL";
}

export function pfsTypeText(type: number): string {
  return nameOf(PfsType, type) ?? "ILLEGAL";
}

export function pfsSubtypeText(subtype: number): string {
  return nameOf(PfsSubtype, subtype) ?? "ILLEGAL";
}

/** One row of a list of PFSs. */
export function pfsLine(pfs: { type: string; clusterId: string; name: string }): string {
  return `${pfs.type.padEnd(11)} ${pfs.clusterId} ${pfs.name}`;
}
