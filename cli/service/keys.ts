/** The directives for RSA keys. */
import { initKeys, readKey } from "../../backends/cluster/config.ts";
import { blockBytesOf, rawRsa } from "../../core/dmsg/rsa.ts";
import { InputError } from "../../core/fs/errors.ts";
import { joinPath } from "../../core/fs/names.ts";
import type { Call, Handler } from "../framework/command.ts";
import { confirm } from "../hammer2/targets.ts";
import { invocation } from "../invocation.ts";
import { write } from "../framework/output.ts";
import { configOf } from "./options.ts";

export function init(call: Call): void {
  const directory = call.operands[0] ?? configOf(call);
  const written = initKeys(directory);
  for (const path of written) confirm(call, `hammer2 rsainit: created ${path}`);
  if (written.length === 0) confirm(call, "hammer2 rsainit: both keys already exist");
}

/** Encrypting and decrypting are one operation, and differ only in the key that is the default. */
export function filter(suffix: "pub" | "prv"): Handler {
  return async (call) => {
    const paths = call.operands.length > 0
      ? call.operands
      : [joinPath(configOf(call), `rsa.${suffix}`)];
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
        count = await invocation().read(block.subarray(filled));
      }
      if (filled === 0) return;
      write(keys.reduce((bytes: Uint8Array, key, i) => {
        const result = rawRsa(key, bytes);
        if (result) return result;
        throw new InputError(`the block at byte ${offset} is too large a number for ${paths[i]}`);
      }, block));
    }
  };
}
