/** Finding and adding directory entries, each of which is a blockref keyed by its name's hash. */
import { equalBytes } from "../../codec/struct.ts";
import { FsError, UnsupportedError } from "../../fs/errors.ts";
import type { DirectoryEntry } from "../../fs/filesystem.ts";
import { decodeName, isPlainName } from "../../fs/names.ts";
import { BlockError } from "../ondisk/block.ts";
import { type Chain, newChain } from "./chain.ts";
import {
  BlockType,
  COLLISION_BITS,
  FILE_TYPES,
  INLINE_NAME_BYTES,
  MIN_BLOCK_BYTES,
} from "../ondisk/layout.ts";
import type { Media } from "../ondisk/media.ts";
import { metadataCheck } from "../ondisk/modes.ts";
import type { Transaction } from "./transaction.ts";
import type { BlockTree } from "./tree.ts";
import { type HashedName, storedName } from "../ondisk/names.ts";

/** The lower half of the first unused key that is at least `first` above the name's hash. */
export function freeKey(
  tree: BlockTree,
  directory: Chain,
  { high, low }: HashedName,
  first = 1,
): number {
  let next = low + first;
  tree.scan(directory, high, next, COLLISION_BITS, (entry) => {
    if (entry.keyLow !== next) return true;
    next++;
    return false;
  });
  if (next - low < 1 << COLLISION_BITS) return next;
  throw new FsError("ENOSPC", "too many names in this directory have the same hash");
}

function nameIn(media: Media, entry: Chain): Uint8Array {
  if (entry.type === BlockType.dirent) {
    return entry.data?.subarray(0, entry.namlen) ?? storedName(media, entry);
  }
  if (entry.type !== BlockType.inode) {
    throw new BlockError("block-type", entry, "is in a directory");
  }
  throw new UnsupportedError("a directory holds inodes, as HAMMER2's did before its first release");
}

export function findEntry(txn: Transaction, directory: Chain, name: HashedName): Chain | undefined {
  const waiting = txn.tree.backlog?.find(directory, name);
  if (waiting) return newEntry(name, name.low, ...waiting);
  let found: Chain | undefined;
  txn.tree.scan(directory, name.high, name.low, COLLISION_BITS, (entry) => {
    if (equalBytes(nameIn(txn.media, entry), name.bytes)) found = entry;
    return found !== undefined;
  });
  return found;
}

export function describeEntry(media: Media, entry: Chain, name?: string): DirectoryEntry {
  name ??= decodeName(nameIn(media, entry));
  const type = FILE_TYPES[entry.objectType];
  if (!isPlainName(name)) throw new BlockError("name", entry, `has the illegal name '${name}'`);
  if (!type) throw new BlockError("entry", entry, `'${name}' has file type ${entry.objectType}`);
  return { name, ino: entry.inum, type };
}

/** Adds an entry to a draft directory. */
export function addEntry(
  txn: Transaction,
  directory: Chain,
  name: HashedName,
  inum: number,
  objectType: number,
): void {
  if (txn.tree.backlog?.offer(directory, name, inum, objectType)) return;
  storeEntry(txn, directory, name, inum, objectType);
}

export function storeEntry(
  txn: Transaction,
  directory: Chain,
  name: HashedName,
  inum: number,
  objectType: number,
): void {
  const entry = newEntry(name, freeKey(txn.tree, directory, name), inum, objectType);
  entry.methods = metadataCheck(txn.tree.inode(directory).check_algo) << 4;
  txn.writer.stamp(entry);
  if (entry.data) txn.tree.adopt(entry, MIN_BLOCK_BYTES);
  txn.tree.put(directory, entry);
}

function newEntry(name: HashedName, keyLow: number, inum: number, objectType: number): Chain {
  const entry = newChain(BlockType.dirent, name.high, keyLow, 0);
  entry.inum = inum;
  entry.namlen = name.bytes.length;
  entry.objectType = objectType;
  if (name.bytes.length <= INLINE_NAME_BYTES) {
    entry.check = name.bytes;
  } else {
    entry.data = new Uint8Array(MIN_BLOCK_BYTES);
    entry.data.set(name.bytes);
  }
  return entry;
}
