/** Passes a stream through unpadded RSA. This is for debugging keys, and protects nothing. */
import { blockBytesOf, rawRsa } from "../../core/dmsg/rsa.ts";
import { InputError } from "../../core/fs/errors.ts";
import { joinPath } from "../../core/fs/names.ts";
import { configDirectory, readKey } from "./config.ts";
import type { PeerOptions } from "./remote.ts";

/** The options of `filterRsa`. */
export interface RsaFilterOptions extends PeerOptions {
  /** The paths of .pub and .prv files, to apply in turn. Default: one of this node's own keys. */
  keys?: readonly string[];
  /** Reads some of the input. Gives the number of bytes, which is 0 at the end. */
  read: (into: Uint8Array) => Promise<number>;
  /** Gets the output, a block at a time. */
  onData: (block: Uint8Array) => void;
}

/**
 * Puts each block of the input, the last filled with zeros, through each key. Encrypting and
 * decrypting are one operation. They differ only in the default key, which is the public one for
 * encrypting.
 */
export async function filterRsa(
  direction: "encrypt" | "decrypt",
  options: RsaFilterOptions,
): Promise<void> {
  const ownKey = direction === "encrypt" ? "rsa.pub" : "rsa.prv";
  const paths = options.keys?.length
    ? options.keys
    : [joinPath(configDirectory(options.config), ownKey)];
  const keys = paths.map((path) => {
    if (!/\.(pub|prv)$/.test(path)) throw new InputError(`${path}: a key ends in .pub or .prv`);
    return readKey(path, path.endsWith(".pub") ? "public" : "private");
  });
  const size = blockBytesOf(keys[0]);
  const odd = keys.findIndex((key) => blockBytesOf(key) !== size);
  if (odd >= 0) throw new InputError(`${paths[0]} and ${paths[odd]} differ in size`);
  for (let offset = 0, filled = size; filled === size; offset += size) {
    const block = new Uint8Array(size);
    filled = 0;
    for (let count = 1; count > 0 && filled < size; filled += count) {
      count = await options.read(block.subarray(filled));
    }
    if (filled === 0) return;
    options.onData(keys.reduce((bytes: Uint8Array, key, i) => {
      const result = rawRsa(key, bytes);
      if (result) return result;
      throw new InputError(`the block at byte ${offset} is too large a number for ${paths[i]}`);
    }, block));
  }
}
