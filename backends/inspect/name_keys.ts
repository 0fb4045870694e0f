/** The `hash` and `dhash` directives. */
import { InputError } from "../../core/fs/errors.ts";
import { blockHash } from "../../core/hammer2/ondisk/block.ts";
import { nameHash } from "../../core/hammer2/ondisk/names.ts";
import { BLOCK_BYTES, MIN_BLOCK_BYTES } from "../../core/hammer2/ondisk/layout.ts";
import { encodeName } from "../../core/fs/names.ts";
import type { Call } from "../../cli/framework/command.ts";
import { print, printJson, shown } from "../../cli/framework/output.ts";
import { hex } from "../../cli/framework/columns.ts";

export function directoryHash(call: Call): void {
  printHashes(call, (name) => {
    if (name.length > BLOCK_BYTES) throw new InputError("a name of over 64 KiB cannot be hashed");
    return nameHash(name);
  });
}

/** The check code of the block that would hold the name, with a zero byte after it. */
export function dataHash(call: Call): void {
  printHashes(call, (name) => {
    const block = new Uint8Array(MIN_BLOCK_BYTES);
    block.set(name.subarray(0, block.length - 1));
    const [low, high] = blockHash(block);
    return [high, low];
  });
}

function printHashes(call: Call, hashOf: (name: Uint8Array) => [high: number, low: number]): void {
  const rows = call.operands.map((name) => {
    return { name, hash: hashOf(encodeName(name)).map((half) => hex(half, 8)).join("") };
  });
  if (call.has("json")) printJson(rows);
  else for (const { name, hash } of rows) print(`${hash} ${shown(name)}`);
}
