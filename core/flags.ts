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
  arch: 0x1_0000,
  schg: 0x2_0000,
  sappnd: 0x4_0000,
  sunlnk: 0x10_0000,
  noshistory: 0x40_0000,
  noscache: 0x80_0000,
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
  ["none", 0],
]);

export function formatFlags(flags: number): string {
  return Object.entries(FileFlag).filter(([, bit]) => flags & bit).map(([name]) => name).join(",");
}

/** Reads a list such as `uchg,nodump`. A name that DragonFly lacks goes to `unknown`, or throws. */
export function parseFlags(list: string, unknown?: (name: string) => void): number {
  let flags = 0;
  for (const name of list.toLowerCase().split(/[\s,]+/).filter(Boolean)) {
    const bit = BITS.get(name);
    if (bit !== undefined) flags |= bit;
    else if (unknown) unknown(name);
    else throw new InputError(`unknown file flag '${name}'`);
  }
  return flags;
}
