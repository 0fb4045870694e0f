/**
 * Numbers, times and names, written the way DragonFly's tools write them.
 *
 * @module
 */
import { BlockType, nameOf } from "../../core/hammer2/ondisk/layout.ts";
import { KiB } from "../../core/base/size.ts";

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
/** The calendar repeats every 400 years. */
const CYCLE_SECONDS = 146_097 * 86_400;

/** Hexadecimal digits without a prefix, padded with zeros. */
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

/** A number of bytes, such as `  1.50MB`. */
export function sizeText(bytes: number): string {
  const power = scaleOf(bytes);
  return `${fixed(bytes / KiB ** power, 2)}${["", "K", "M", "G", "T"][power]}B`;
}

/** A count, which is abbreviated from half a million on. */
export function countText(count: number): string {
  const power = scaleOf(count);
  return power < 2 ? `${count}` : `${fixed(count / KiB ** power, 2)}${"MGT"[power - 2]}`;
}

/** A time since 1970 as a local date and time. It may lie far beyond the range of a `Date`. */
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

/** The name of a type of HAMMER2 block. */
export function blockTypeText(type: number): string {
  return nameOf(BlockType, type) ?? "unknown";
}

/** One row of a list of HAMMER2's PFSs, the separate trees of a volume. */
export function pfsLine(pfs: { type: string; clusterId: string; name: string }): string {
  return `${pfs.type.padEnd(11)} ${pfs.clusterId} ${pfs.name}`;
}
