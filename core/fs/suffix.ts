/**
 * The `@@` suffixes by which a name on HAMMER stands for a PFS (a pseudo file system, one of a
 * volume's separate trees) or for the past. Such a name is fine in a path that a user typed. One
 * that comes from a tree, an archive or a stream must never be resolved, for it can lead anywhere.
 */
import type { DirectoryEntry, FileSystem } from "./filesystem.ts";

/** The TID (transaction id) that stands for the present. */
const PRESENT = 0xffff_ffff_ffff_ffffn;
/** The kernel reads the PFS with strtoul, so its five characters may hold blanks and a sign. */
const KERNEL_SUFFIX = /^(-1|0[xX][0-9a-fA-F]{16})(?::(?=.{5}$)[ \t-\r]*([+-]?\d+))?$/s;
/** The kernel expands this only as a symlink's whole target. hammerfs also takes it in a path. */
const PFS_LINK = /^@@PFS(\d{5})$/;

/** A name with a suffix that chooses a moment, a PFS or both. */
export interface Suffixed {
  stem: string;
  /** Undefined for the present. */
  tid: bigint | undefined;
  /** Undefined for the PFS that the name is looked up in. */
  pfs: number | undefined;
}

/**
 * Reads `name@@0x…`, `@@0x…:00001`, `@@-1:00001` and `@@PFS00001`. As in DragonFly's kernel, only
 * the first `@@` counts, a PFS's number wraps at 16 bits, and a PFS after a stem is ignored.
 */
export function parseSuffix(name: string): Suffixed | undefined {
  const at = name.indexOf("@@");
  if (at < 0) return undefined;
  const linked = PFS_LINK.exec(name)?.[1];
  const match = KERNEL_SUFFIX.exec(linked ? `-1:${linked}` : name.slice(at + 2));
  if (!match) return undefined;
  const tid = BigInt.asUintN(64, BigInt(match[1]));
  return {
    stem: name.slice(0, at),
    tid: tid === PRESENT ? undefined : tid,
    pfs: match[2] === undefined || at > 0 ? undefined : Number(match[2]) & 0xffff,
  };
}

/** What a file system has if some names mean more than an entry to it. */
export interface SpecialNames {
  /** Whether `lookup` may read the name as a PFS or a time. No new entry can be given it. */
  isSpecialName(name: string): boolean;
  /** As `lookup`, but finds only an entry that `readdir` lists. */
  lookupStored(directory: number, name: string): DirectoryEntry | undefined;
}

type AnyFileSystem = Pick<FileSystem, "lookup"> & Partial<SpecialNames>;

/** Whether this file system reads the name as a PFS or a time. Always false on HAMMER2. */
export function isSpecialName(fs: AnyFileSystem, name: string): boolean {
  return fs.isSpecialName?.(name) ?? false;
}

/** Looks a name up as only a name, on either format. */
export function lookupStored(
  fs: AnyFileSystem,
  directory: number,
  name: string,
): DirectoryEntry | undefined {
  return fs.lookupStored ? fs.lookupStored(directory, name) : fs.lookup(directory, name);
}
