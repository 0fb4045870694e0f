/**
 * Acts on single HAMMER2 files. An image file that is stored in a mount counts here as a file of
 * that mount, and not as the root of the file system that it holds.
 */
import { joinPath } from "../../../core/fs/names.ts";
import type { StorageModes } from "../../../core/hammer2/api.ts";
import type { Chain } from "../../../core/hammer2/engine/chain.ts";
import { descendants } from "../../../core/hammer2/inspect/descendants.ts";
import {
  type BlockrefRecord,
  blockrefRecord,
  inodeName,
  type InodeRecord,
  inodeRecord,
} from "../../../core/hammer2/inspect/records.ts";
import { Inode } from "../../../core/hammer2/ondisk/layout.ts";
import { formatCheck, formatCompression } from "../../../core/hammer2/ondisk/modes.ts";
import type { AccessOptions } from "../../images/access.ts";
import { mountOfFile as mountOf } from "../../images/location.ts";
import { type EachOptions, type Located, withEachTarget, withTarget } from "./targets.ts";

const CHAIN_MODIFIED = 0x1;

/** The options of `setStorageModes`. */
export interface SetModesOptions extends AccessOptions {
  /** Also change everything below a directory. */
  recursive?: boolean;
  /** Gets the location of each file that was changed. */
  onChange?: (location: string) => void;
}

/**
 * Sets how data written from now on is compressed and checked. New files take their directory's.
 */
export async function setStorageModes(
  locations: string | readonly string[],
  modes: Partial<StorageModes>,
  options: SetModesOptions = {},
): Promise<void> {
  const args = [locations, modes, options] as const;
  await withEachTarget({ name: "hammer2.setStorageModes", args, mountOf }, "write", (target) => {
    const { fs, ino, type } = target.file();
    const { images, location: { text } } = target;
    fs.setModes(ino, modes);
    options.onChange?.(text);
    if (!options.recursive || type !== "directory") return {};
    const fail = (error: unknown, path: string): void => images.report(error, joinPath(text, path));
    for (const below of descendants(fs, ino, fail)) {
      try {
        fs.setModes(below.ino, modes);
        options.onChange?.(joinPath(text, below.path));
      } catch (error) {
        fail(error, below.path);
      }
    }
    return {};
  });
}

/** How one file is stored. The counts cover the blocks below its inode. */
export interface StorageStat extends Located, StorageModes {
  /** The number of copies that the inode asks for. */
  copies: number;
  /** The bytes of data. */
  dataCount: number;
  /** The number of inodes. For the root of a PFS, that is all that it holds. */
  inodeCount: number;
  /** The limit on bytes, or 0. */
  dataQuota: number;
  /** The limit on inodes, or 0. */
  inodeQuota: number;
}

/** Gives the space, the storage modes and the quotas of each file. */
export function statStorage(
  locations: string | readonly string[],
  options: EachOptions<StorageStat> = {},
): Promise<StorageStat[]> {
  const args = [locations, options] as const;
  return withEachTarget({ name: "hammer2.statStorage", args, mountOf }, "read", (target) => {
    const { fs, ino } = target.file();
    const { inode, dataCount, inodeCount } = fs.inspect(ino);
    return {
      copies: inode.ncopies,
      dataCount,
      inodeCount,
      compress: formatCompression(inode.comp_algo),
      check: formatCheck(inode.check_algo),
      dataQuota: inode.data_quota,
      inodeQuota: inode.inode_quota,
    };
  });
}

/** Gives every field of a file's inode, and the bytes in which those fields are stored. */
export function readInode(
  location: string,
  options: AccessOptions = {},
): Promise<{ fields: InodeRecord; bytes: Uint8Array }> {
  const args = [location, options] as const;
  return withTarget({ name: "hammer2.readInode", args, mountOf }, "read", (target) => {
    const { fs, ino } = target.file();
    const { inode } = fs.inspect(ino);
    return { fields: inodeRecord(inode), bytes: inode.slice(0, Inode.OFFSET.filename).slice() };
  });
}

/** A chain is a node of a PFS's block tree, as it is held in memory. */
export interface ChainReport {
  /** The reference to its block. */
  blockref: BlockrefRecord;
  /** Its place among its parent's children. */
  index: number;
  /** 0x1 if it has been modified since the last commit. */
  flags: number;
  /** The name that is stored in an inode. */
  name?: string;
  /** Those of its children that are in memory. */
  children: ChainReport[];
}

/** The options of `listChains`. */
export interface ListChainsOptions extends AccessOptions {
  /** Below the root, list only the chains that have one of these flags. */
  flags?: number;
}

/** Gives the part of a PFS's block tree that is in memory once the location has been looked up. */
export function listChains(
  location: string,
  options: ListChainsOptions = {},
): Promise<ChainReport> {
  const describe = (chain: Chain, index: number): ChainReport => ({
    blockref: blockrefRecord(chain),
    index,
    flags: chain.owner ? CHAIN_MODIFIED : 0,
    name: chain.inode && inodeName(chain.inode),
    children: (chain.children ?? [])
      .flatMap((child, i) => child.inode || child.children ? [describe(child, i)] : [])
      .filter(({ flags }) => options.flags === undefined || flags & options.flags),
  });
  return withTarget({ name: "hammer2.listChains", args: [location, options] }, "read", (target) => {
    const { fs, ino } = target.file();
    fs.inspect(ino);
    return describe(fs.chains(), 0);
  });
}

/** Removes directory entries without touching their inodes, which may be damaged or gone. */
export function destroyEntries(
  locations: string | readonly string[],
  options: EachOptions<Located> = {},
): Promise<Located[]> {
  const args = [locations, options] as const;
  return withEachTarget({ name: "hammer2.destroyEntries", args, mountOf }, "write", (target) => {
    const { fs, directory, name } = target.entry();
    fs.destroyEntry(directory, name);
    fs.commit();
    return {};
  });
}

/** The options of `destroyInodes`. */
export interface DestroyInodesOptions extends AccessOptions {
  /** Called once the PFS is open, before the first inode is removed. */
  onStart?: () => void;
  /** Gets the number of each inode once it is removed. */
  onDestroy?: (ino: number) => void;
}

/** Removes inodes from the location's PFS without touching the entries that name them. */
export function destroyInodes(
  location: string,
  numbers: readonly number[],
  options: DestroyInodesOptions = {},
): Promise<void> {
  const args = [location, numbers, options] as const;
  return withTarget({ name: "hammer2.destroyInodes", args }, "write", (target) => {
    const { fs } = target.file();
    options.onStart?.();
    for (const ino of numbers) {
      try {
        fs.destroyInode(ino);
      } catch (error) {
        target.images.report(error, `inode ${ino}`);
        continue;
      }
      fs.commit();
      options.onDestroy?.(ino);
    }
  });
}
