/** The hashes by which the two formats file a name in a directory. */
import { KiB } from "../../core/base/size.ts";
import { InputError } from "../../core/fs/errors.ts";
import { encodeName } from "../../core/fs/names.ts";
import { namekey1, namekey2, namekey32 } from "../../core/hammer/ondisk/name_key.ts";
import { nameHash } from "../../core/hammer2/ondisk/names.ts";
import { blockHash } from "../../core/hammer2/ondisk/block.ts";
import { MIN_BLOCK_BYTES } from "../../core/hammer2/ondisk/layout.ts";

/**
 * A name's key on HAMMER. `namekey1` is that of a directory made before version 6, `namekey32` its
 * high half, and `namekey2` a hash that no released version stores.
 */
export function hammerNameKey(name: string, hash: "namekey1" | "namekey2" | "namekey32"): bigint {
  return BigInt({ namekey1, namekey2, namekey32 }[hash](hashable(name)));
}

/** The key under which a HAMMER2 directory files a name. */
export function hammer2NameKey(name: string): bigint {
  const [high, low] = nameHash(hashable(name));
  return BigInt(high) << 32n | BigInt(low);
}

/** The check code of the HAMMER2 block that would hold a long name, with a zero byte after it. */
export function hammer2NameCheck(name: string): bigint {
  const block = new Uint8Array(MIN_BLOCK_BYTES);
  block.set(encodeName(name).subarray(0, block.length - 1));
  const [low, high] = blockHash(block);
  return BigInt(high) << 32n | BigInt(low);
}

function hashable(name: string): Uint8Array {
  const bytes = encodeName(name);
  if (bytes.length > 64 * KiB) throw new InputError("a name of over 64 KiB cannot be hashed");
  return bytes;
}
