/** The options and the cycle file of the mirror directives. */
import { Page } from "../../core/codec/struct.ts";
import { hasCode, InputError } from "../../core/fs/errors.ts";
import { Element, MAX_TID } from "../../core/hammer/ondisk/layout.ts";
import type { SendOptions } from "../../core/hammer/mirror/send.ts";
import { boundsOf } from "../../core/hammer/mirror/walk.ts";
import { KEY_BYTES } from "../../core/hammer/mirror/wire.ts";
import { parseSize } from "../../core/base/size.ts";
import type { Call } from "../../cli/framework/command.ts";
import { invocation } from "../../cli/invocation.ts";

/** As DragonFly has it: the key to go on from, and a TID. A mirror always starts at the first key. */
const CYCLE_BYTES = KEY_BYTES + 8;

export function sendOptions(call: Call, follow: boolean): SendOptions {
  const split = size(call, "split");
  return {
    follow,
    splitBytes: call.has("bulk") ? Infinity : split,
    intervalSeconds: seconds(call, "interval"),
    timeoutSeconds: seconds(call, "timeout"),
  };
}

export function size(call: Call, option: string): number | undefined {
  const text = call.value(option);
  return text === undefined ? undefined : parseSize(text);
}

function seconds(call: Call, option: string): number | undefined {
  const text = call.value(option);
  if (text === undefined) return undefined;
  if (/^\d{1,9}(\.\d+)?$/.test(text)) return Number(text);
  throw new InputError(`'${text}' is not a number of seconds`);
}

export function parseBeginTid(text: string): bigint {
  if (/^(0x[\da-f]+|\d+)$/i.test(text) && BigInt(text) <= MAX_TID) return BigInt(text);
  throw new InputError(`'${text}' is not a transaction id, such as 0x0000000100008020`);
}

/** The TID that the target is known to have reached. Undefined without a file. */
export async function readCycleFile(call: Call): Promise<bigint | undefined> {
  const path = call.value("cycle-file");
  if (path === undefined) return undefined;
  try {
    const bytes = await invocation().readFile(path);
    if (bytes.length === CYCLE_BYTES) return new Page(bytes).view.getBigUint64(KEY_BYTES, true);
    if (bytes.length === 0) return undefined;
  } catch (error) {
    if (hasCode(error, "ENOENT")) return undefined;
    throw error;
  }
  throw new InputError(`${path} is not a mirror's cycle file`);
}

/** Returns the function that notes each TID that the target confirms. It overwrites no other file. */
export async function cycleKeeper(call: Call): Promise<(tid: bigint) => Promise<void>> {
  const path = call.value("cycle-file");
  let noted = await readCycleFile(call);
  return async (tid) => {
    if (path === undefined || tid === noted) return;
    const page = new Page(new Uint8Array(CYCLE_BYTES));
    boundsOf(0)[0].store(new Element(page));
    page.view.setBigUint64(KEY_BYTES, noted = tid, true);
    await invocation().writeFile(path, page.bytes, "replace");
  };
}
