/** An inode's fields as the rest of hammerfs sees them. */
import { allocate } from "../../codec/struct.ts";
import { UnsupportedError } from "../../fs/errors.ts";
import type { InodeStat } from "../../fs/filesystem.ts";
import type { InodeChanges } from "../../fs/namespace.ts";
import { BlockError } from "../ondisk/block.ts";
import { asInode, type Chain, type InodeChain, newChain, usageBelow } from "./chain.ts";
import { BlockType, FILE_TYPES, Inode, ROOT_INUM } from "../ondisk/layout.ts";
import { metadataCheck } from "../ondisk/modes.ts";

const NO_UUID = new Uint8Array(0);

/** A chain, not yet a draft, for an inode with one link, no blocks and the given key and name. */
export function newInode(
  high: number,
  low: number,
  name: Uint8Array,
  objectType: number,
  modes: { comp_algo: number; check_algo: number },
  now: number,
): InodeChain {
  const chain = newChain(BlockType.inode, high, low, 0);
  const inode = chain.inode = allocate(Inode);
  chain.children = [];
  chain.methods = metadataCheck(modes.check_algo) << 4;
  inode.version = 1;
  inode.type = objectType;
  inode.nlinks = 1;
  inode.ctime = inode.mtime = inode.btime = now;
  inode.comp_algo = modes.comp_algo;
  inode.check_algo = modes.check_algo;
  setName(inode, high, low, name);
  return asInode(chain);
}

export function setName(inode: Inode, high: number, low: number, name: Uint8Array): void {
  inode.nameKeyHigh = high;
  inode.nameKeyLow = low;
  inode.name_len = name.length;
  inode.filename = name;
}

export function statOf(chain: Chain, inode: Inode): InodeStat {
  const type = FILE_TYPES[inode.type];
  const { inum, size, mtime } = inode;
  if (!type) throw new BlockError("inode", chain, `${inum} has file type ${inode.type}`);
  if (size > Number.MAX_SAFE_INTEGER) throw new UnsupportedError(`inode ${inum} exceeds 8 PiB`);
  return {
    ino: inum,
    type,
    mode: inode.mode & 0o7777,
    uid: inode.unixUid,
    gid: inode.unixGid,
    flags: inode.uflags,
    nlink: inode.nlinks,
    size,
    allocated: type === "directory" ? 0 : usageBelow(chain).dataCount,
    major: inode.rmajor,
    minor: inode.rminor,
    parent: inum === ROOT_INUM ? ROOT_INUM : inode.iparent,
    // DragonFly keeps no access time, and reports the modification time in its place.
    atimeUs: inode.atime || mtime,
    mtimeUs: mtime,
    ctimeUs: inode.ctime,
    birthtimeUs: inode.btime,
  };
}

export function applyChanges(inode: Inode, changes: InodeChanges): void {
  const { mode, uid, gid, flags, atimeUs, mtimeUs, ctimeUs, birthtimeUs, nlink, parent } = changes;
  if (mode !== undefined) inode.mode = mode;
  if (uid !== undefined && uid !== inode.unixUid) {
    inode.uid = NO_UUID;
    inode.unixUid = uid;
  }
  if (gid !== undefined && gid !== inode.unixGid) {
    inode.gid = NO_UUID;
    inode.unixGid = gid;
  }
  if (flags !== undefined) inode.uflags = flags;
  if (atimeUs !== undefined) inode.atime = atimeUs;
  if (mtimeUs !== undefined) inode.mtime = mtimeUs;
  if (ctimeUs !== undefined) inode.ctime = ctimeUs;
  if (birthtimeUs !== undefined) inode.btime = birthtimeUs;
  if (nlink !== undefined) inode.nlinks = nlink;
  if (parent !== undefined) inode.iparent = parent;
}
