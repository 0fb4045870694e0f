/** What must hold within one inode, entry or data block. Each function names the first violation. */
import { equalBytes } from "../../codec/struct.ts";
import { isZero } from "../../codec/wasm.ts";
import { KERNEL_TARGET_BYTES } from "../../fs/limits.ts";
import { decodeName } from "../../fs/names.ts";
import { totalsOf } from "../ondisk/blockref.ts";
import { plainBytes } from "../ondisk/data_codec.ts";
import { BOOT_PFS, indexName, nameHash } from "../ondisk/names.ts";
import {
  type Blockref,
  BREF_PFSROOT,
  COLLISION_BITS,
  Compression,
  DIRECT_BYTES,
  FILE_TYPES,
  FIRST_INUM,
  Inode,
  MAX_LEAF_COUNT,
  OBJECT_TYPE,
  OP_PFSROOT,
  PfsSubtype,
  PfsType,
  ROOT_INUM,
} from "../ondisk/layout.ts";

export type Violation = [kind: string, message: string, severity?: "warning"] | undefined;

export function holdsBytes({ type }: Inode): boolean {
  return type === OBJECT_TYPE.file || type === OBJECT_TYPE.symlink;
}

export function inodeViolation(ref: Blockref, inode: Inode, pfsInum: number): Violation {
  const { inum, size } = inode;
  if (inum !== ref.key) return ["inode", `is inode ${inum}, indexed as ${ref.key}`];
  if (inum < FIRST_INUM) return ["inode", `has the reserved inode number ${inum}`];
  if (inum > pfsInum) return ["inode-number", `has inode ${inum}, above pfs_inum ${pfsInum}`];
  if (inode.name_key !== inum || !equalBytes(inode.nameBytes, indexName(inum))) {
    return ["inode", "is not named by its inode number"];
  }
  if (!FILE_TYPES[inode.type]) return ["inode", `has file type ${inode.type}`];
  if (size >= 2 ** 63) return ["file-size", "has a negative size"];
  if (!inode.isDirect) return undefined;
  if (!holdsBytes(inode)) return ["inode", "is no file, and has data in its inode"];
  if (size > DIRECT_BYTES) return ["file-size", `claims ${size} bytes inside its inode`];
  const tail = inode.slice(Inode.OFFSET.u + size, DIRECT_BYTES - size);
  if (isZero(tail)) return undefined;
  // The kernel leaves them when it truncates a file to nothing.
  return [
    "file-size",
    "has bytes past its end, inside its inode",
    size === 0 ? "warning" : undefined,
  ];
}

export function pfsViolation(ref: Blockref, inode: Inode): Violation {
  if (!(ref.flags & BREF_PFSROOT && inode.op_flags & OP_PFSROOT)) {
    return ["pfs", "is not flagged as the root of a PFS"];
  }
  if (inode.type !== OBJECT_TYPE.directory || inode.isDirect || inode.inum !== ROOT_INUM) {
    return ["pfs", "has a root that is not directory 1"];
  }
  if (inode.pfs_subtype !== PfsSubtype.NONE && inode.pfs_lsnap_tid === 0) {
    return ["snapshot", "is a snapshot without a pfs_lsnap_tid"];
  }
  return nameViolation(ref, inode.nameBytes);
}

export function nameViolation(ref: Blockref, name: Uint8Array): Violation {
  const isDots = name.length <= 2 && name.every((byte) => byte === 0x2e);
  if (isDots || name.includes(0x2f) || name.includes(0)) return ["name", "has an illegal name"];
  const [high, low] = nameHash(name);
  if (ref.keybits === 0 && ref.sharesRange(high, low, COLLISION_BITS)) return undefined;
  return ["name-hash", "has a key that is not its name's hash, so no lookup finds it"];
}

/** What is sound in a PFS's root, and yet stops DragonFly. `repair` mends both. */
export function pfsObstacles(ref: Blockref, inode: Inode): Violation[] {
  return [
    isMisplacedBoot(ref, inode)
      ? ["boot-key", "is not at the key where the boot loader looks; `repair` moves it", "warning"]
      : undefined,
    hasOldContestMark(inode)
      ? [
        "quorum",
        "is marked as contested by pfs_nmasters, which hangs DragonFly; `repair` moves the mark",
        "warning",
      ]
      : undefined,
  ];
}

export function isMisplacedBoot(ref: Blockref, inode: Inode): boolean {
  if (decodeName(inode.nameBytes) !== BOOT_PFS) return false;
  const [high, low] = nameHash(inode.nameBytes);
  return ref.keyHigh !== high || ref.keyLow !== low;
}

/** DragonFly's own tools never store a `pfs_nmasters`. */
export function hasOldContestMark(inode: Inode): boolean {
  return inode.pfs_type === PfsType.MASTER && inode.pfs_nmasters === 2;
}

export function symlinkViolation({ type, size }: Inode): Violation {
  if (type !== OBJECT_TYPE.symlink || size <= KERNEL_TARGET_BYTES) return undefined;
  const problem = `has a target of ${size} bytes; DragonFly follows at most ${KERNEL_TARGET_BYTES}`;
  return ["symlink", problem, "warning"];
}

/** `plain` is the block's content, once decompressed. */
export function lastBlockViolation(ref: Blockref, plain: Uint8Array, size: number): Violation {
  const used = size - ref.key;
  const expected = plainBytes(size, ref.key);
  const { blockBytes } = ref;
  if (ref.compression === Compression.none ? blockBytes !== expected : blockBytes > expected) {
    return ["block-size", `has a last block of ${blockBytes} bytes where ${expected} belong`];
  }
  // A program that maps the file can leave them, and the kernel clears them when the file grows.
  return isZero(plain.subarray(used))
    ? undefined
    : ["file-size", "has bytes past its end", "warning"];
}

/** A saturated leaf_count stays saturated when leaves go, so it is always right. */
export function countViolation(
  ref: Blockref,
  children: Blockref[],
  withLeaves: boolean,
): Violation {
  const { dataCount, inodeCount, leafCount } = totalsOf(children);
  const wrong = (field: string, found: number, expected: number): Violation => [
    "counts",
    `${field} is ${found} where ${expected} lie below (block 0x${ref.offset.toString(16)})`,
  ];
  if (ref.data_count !== dataCount) return wrong("data_count", ref.data_count, dataCount);
  if (ref.inode_count !== inodeCount) return wrong("inode_count", ref.inode_count, inodeCount);
  if (!withLeaves || ref.leaf_count === MAX_LEAF_COUNT) return undefined;
  return ref.leaf_count === leafCount ? undefined : wrong("leaf_count", ref.leaf_count, leafCount);
}
