/** File flags as chflags(1) knows them: their bits, and their names in text. */
import { InputError } from "./errors.ts";

/** DragonFly's file flags, by their chflags(1) names. */
export const FileFlag = {
  nodump: 0x1,
  uchg: 0x2,
  uappnd: 0x4,
  opaque: 0x8,
  uunlnk: 0x10,
  nohistory: 0x40,
  cache: 0x80,
  xlink: 0x100,
  arch: 0x1_0000,
  schg: 0x2_0000,
  sappnd: 0x4_0000,
  sunlnk: 0x10_0000,
  noshistory: 0x40_0000,
  noscache: 0x80_0000,
  sxlink: 0x100_0000,
} as const;

export const IMMUTABLE: number = FileFlag.uchg | FileFlag.schg;
export const APPEND_ONLY: number = FileFlag.uappnd | FileFlag.sappnd;
export const UNDELETABLE: number = FileFlag.uunlnk | FileFlag.sunlnk;
/** The flags that only the superuser may change. */
export const SYSTEM_FLAGS = 0xffff_0000;

const BITS = new Map<string, number>([
  ...Object.entries(FileFlag),
  ["uchange", FileFlag.uchg],
  ["uimmutable", FileFlag.uchg],
  ["uappend", FileFlag.uappnd],
  ["uunlink", FileFlag.uunlnk],
  ["archived", FileFlag.arch],
  ["schange", FileFlag.schg],
  ["simmutable", FileFlag.schg],
  ["sappend", FileFlag.sappnd],
  ["sunlink", FileFlag.sunlnk],
  ["nouhistory", FileFlag.nohistory],
  ["ucache", FileFlag.cache],
  ["uxlink", FileFlag.xlink],
  // These are no negations: DragonFly's libc reads and writes the two flags under these names.
  ["nouunlnk", FileFlag.uunlnk],
  ["nouunlink", FileFlag.uunlnk],
  ["nosunlnk", FileFlag.sunlnk],
  ["nosunlink", FileFlag.sunlnk],
]);

export function formatFlags(flags: number): string {
  return Object.entries(FileFlag).filter(([, bit]) => flags & bit).map(([name]) => name).join(",");
}

/**
 * Reads a list such as `uchg,nodump,noschg` into the flags that it sets and those that it clears. A
 * name is negated by adding `no`, or by dropping it. One that DragonFly lacks goes to `unknown`, or
 * throws.
 */
export function parseFlagChanges(
  list: string,
  unknown?: (name: string) => void,
): { set: number; clear: number } {
  let [set, clear] = [0, 0];
  for (const name of list.toLowerCase().split(/[\s,]+/)) {
    if (name === "" || name === "none") continue;
    const bit = BITS.get(name);
    const negated = BITS.get(/^no(?!no)/.test(name) ? name.slice(2) : `no${name}`);
    if (bit !== undefined) set |= bit;
    else if (negated !== undefined) clear |= negated;
    else if (unknown) unknown(name);
    else throw new InputError(`unknown file flag '${name}'`);
  }
  return { set: set & ~clear, clear };
}

/** The flags of a file that has just those in the list. */
export function parseFlags(list: string, unknown?: (name: string) => void): number {
  return parseFlagChanges(list, unknown).set;
}
